identity: dra.example
realm: example
listen: tcp://127.0.0.1:0
admin: {listen: "127.0.0.1:0"}
store: file:tables
peers:
  - identity: af.ims.example
  - identity: gmlc.lcs.example
  - identity: clf9.access.example
  - identity: nacf9.access.example
tables:
  ranges: {kind: address, file: ranges.csv}
  users: {kind: identity, file: users.csv}
routes:
  - {name: by-address, match: {application: e2}, lookup: ranges, action: proxy}
  - {name: by-user, match: {application: slh}, lookup: users, action: proxy}
backends:
  - kind: clf
    identity: clf1.access.example
    store: file:clf
    lines: lines.csv
    nacfs: nacf9.access.example
    retry: {after: 100ms, count: 3000}
    afs:
      - {id: p-cscf, from: af.ims.example, items: all, events: all}
  - kind: nacf
    identity: nacf1.access.example
    store: file:nacf
    address_realm: public
    bindings: bindings.csv
    clf: {host: clf9.access.example, realm: access.example}
  - kind: hss
    identity: hss1.core.example
    store: file:hss
    subscribers: subscribers.csv
    networks: lcs.example
