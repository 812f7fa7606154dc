# One node of a CLF on etcd. Every node runs this file, with its own SECANT_IDENTITY and SECANT_LISTEN.
# docs/cluster.md says how to start etcd and three nodes on one machine.

identity: node1.access.example
realm: access.example
listen: tcp://127.0.0.1:3871

peers:
  - identity: "*.ims.example"
  - identity: nacf.access.example
  - identity: dra.example           # the agent of front.yaml, if there is one
    origins: ["*.ims.example", nacf.access.example]

routes:
  # Notifications for an AF that has no link to this node.
  - {name: to-afs, match: {host: "*.ims.example"}, to: dra.example}

backends:
  - kind: clf
    identity: clf1.access.example   # the same on every node
    store: etcd://127.0.0.1:2379,127.0.0.1:22379,127.0.0.1:32379/secant/clf1
    lines: lines.csv                # every node needs the same file
    nacfs: nacf.access.example
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}
