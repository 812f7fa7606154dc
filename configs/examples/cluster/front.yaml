# An agent in front of two shards. Each is a CLF with its own etcd cluster, and its own nodes that run
# node.yaml with that CLF's `identity` and `store`. This agent keeps no state, so run as many as you need.

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868

timers:
  attempt: 1500ms   # above the nodes' etcd.timeout; a silent node costs a request this long

peers:
  - identity: "*.ims.example"
  - identity: nacf.access.example
  - {identity: node1.access.example, mate: true, connect: tcp://127.0.0.1:3871}
  - {identity: node2.access.example, mate: true, connect: tcp://127.0.0.1:3872}
  - {identity: node4.access.example, mate: true, connect: tcp://127.0.0.1:3874}
  - {identity: node5.access.example, mate: true, connect: tcp://127.0.0.1:3875}
  # For the fan-outs, which must ask each shard once. While its `via` is down, the mates are tried in order.
  - {identity: clf1.access.example, via: node1.access.example}
  - {identity: clf2.access.example, via: node4.access.example}

groups:
  shard1: [node1.access.example, node2.access.example]
  shard2: [node4.access.example, node5.access.example]
  clfs: [clf1.access.example, clf2.access.example]

tables:
  shards: {kind: address, file: shards.csv}

routes:
  - {name: by-address, match: {application: [e2, ne]}, lookup: shards}
  - {name: by-user, match: {application: e2, command: UDR}, to: clfs, action: fanout, mode: unique}
  - {name: subscribe, match: {application: e2, command: SNR}, to: clfs, action: fanout, mode: all}
