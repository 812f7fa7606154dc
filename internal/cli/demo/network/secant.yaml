# The network of `secant demo`, which adds `listen` and `admin`.
identity: dra.example
realm: example
store: file:data/tables

peers:
  - identity: "*.ims.example"
  - identity: "*.lcs.example"
  - identity: clf.access.example
  - identity: clf3.access.example
  - identity: nacf.access.example

groups:
  clfs: [clf1.access.example, clf2.access.example]

tables:
  clf-ranges: {kind: address, file: clf-ranges.csv}
  nacf-ranges: {kind: address, file: nacf-ranges.csv}
  subscribers: {kind: identity, file: subscribers.csv}

routes:
  - {name: bind-query, match: {application: ne, command: UDR}, lookup: nacf-ranges, action: fanout}
  - {name: by-address, match: {application: [e2, ne]}, lookup: clf-ranges, action: proxy}
  - {name: by-user, match: {application: e2, command: UDR}, to: clfs, action: fanout, mode: unique}
  - {name: subscribe, match: {application: e2, command: SNR}, to: clfs, action: fanout, mode: all}
  - {name: slf, match: {application: slh}, lookup: subscribers, action: redirect, cache: 10m}

backends:
  - &clf
    kind: clf
    identity: clf1.access.example
    store: file:data/clf1
    lines: clf1-lines.csv
    nacfs: "*.access.example"
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
  - {<<: *clf, identity: clf2.access.example, lines: clf2-lines.csv, store: "file:data/clf2"}

  - &nacf
    kind: nacf
    identity: nacf1.access.example
    address_realm: public
    bindings: nacf1.csv
    store: file:data/nacf1
    clf: {host: dra.example, realm: example}
    clfs: [clf.access.example, clf3.access.example]
  - {<<: *nacf, identity: nacf2.access.example, bindings: nacf2.csv, store: "file:data/nacf2"}
  - {<<: *nacf, identity: nacf3.access.example, bindings: nacf3.csv, store: "file:data/nacf3"}

  - &hss
    kind: hss
    identity: hss1.core.example
    subscribers: hss1.csv
    store: file:data/hss1
    networks: lcs.example
    gmlc_address: 192.0.2.200
  - {<<: *hss, identity: hss2.core.example, subscribers: hss2.csv, store: "file:data/hss2"}
