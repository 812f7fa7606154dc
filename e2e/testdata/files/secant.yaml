# One file of each kind. The address realm is not ASCII, so that a wrong encoding shows.
identity: dra.example
realm: example
listen: tcp://127.0.0.1:0
peers:
  - identity: "*.ims.example"
  - identity: "*.lcs.example"
  - identity: clf.access.example
tables:
  ranges: {kind: address, file: ranges.csv}
  users: {kind: identity, file: users.csv}
routes:
  - {name: bind-query, match: {application: ne, command: UDR}, to: nacf1.access.example}
  - {name: by-address, match: {application: [e2, ne]}, lookup: ranges, action: proxy}
  - {name: by-user, match: {application: slh}, lookup: users, action: proxy}
backends:
  - kind: clf
    identity: clf1.access.example
    store: file:clf
    lines: lines.csv
    nacfs: "*.access.example"
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
  - kind: nacf
    identity: nacf1.access.example
    store: file:nacf
    address_realm: réseau
    bindings: bindings.csv
    clf: {host: dra.example, realm: example}
    clfs: clf.access.example
  - kind: hss
    identity: hss1.core.example
    store: file:hss
    subscribers: subscribers.csv
    networks: lcs.example
store: file:tables
admin: {listen: "127.0.0.1:0"}
