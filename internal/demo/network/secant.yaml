# The network of `secant demo`, which adds `listen`.
identity: dra.example
realm: example

peers:
  - identity: "*.ims.example"
  - identity: "*.lcs.example"
  - identity: clf.access.example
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
    lines: clf1-lines.csv
    nacfs: "*.access.example"
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
  - {<<: *clf, identity: clf2.access.example, lines: clf2-lines.csv}

  - &nacf
    kind: nacf
    identity: nacf1.access.example
    address_realm: public
    bindings: nacf1.csv
    clf: {host: dra.example, realm: example}
    clfs: clf.access.example
  - {<<: *nacf, identity: nacf2.access.example, bindings: nacf2.csv}
  - {<<: *nacf, identity: nacf3.access.example, bindings: nacf3.csv}

  - &hss
    kind: hss
    identity: hss1.core.example
    subscribers: hss1.csv
    networks: lcs.example
    gmlc_address: 192.0.2.200
  - {<<: *hss, identity: hss2.core.example, subscribers: hss2.csv}
