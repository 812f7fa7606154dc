identity: dra.example
realm: example
listen: tcp://127.0.0.1:0
admin: {listen: 127.0.0.1:0}
peers:
  - identity: gmlc.lcs.example
backends:
  - {kind: hss, identity: hss1.core.example, subscribers: subscribers.csv, networks: lcs.example}
