# The server behind the relay of secant.yaml: a second agent that holds an HSS.

identity: edge.core.example
realm: core.example
listen: tcp://127.0.0.1:3901

peers:
  - identity: dra.example
    origins: "*.lcs.example"    # the HSS believes these Origin-Host values from the relay

backends:
  - kind: hss
    identity: hss1.core.example
    subscribers: subscribers.csv
    networks: lcs.example
