# The CLF proxy. An AF asks one agent where a user is, and the agent picks the CLF that owns the
# user's IP address. Two CLFs and a NACF run inside the agent, so nothing else is needed.
#
#   secant run -c configs/examples/clf-proxy/secant.yaml
#
# In another terminal, ask for an address in each CLF's range:
#
#   secant send udr --address 192.0.2.10 --address-realm public
#     -> 2001 from clf1.access.example, with Nice
#   secant send udr --address 198.51.100.20 --address-realm public
#     -> 2001 from clf2.access.example, with Köln
#
# This one has no address, so both CLFs are asked:
#
#   secant send udr --user alice@isp.example
#     -> 2001 from clf1.access.example, with Nice
#
# Subscribe to an address. Add --follow to stay and see notifications.
#
#   secant send snr --address 192.0.2.10 --address-realm public
#     -> 2001 from clf1.access.example
#
# Bind a new address to a line, as a NACF would. Ask for it, release it, and ask again:
#
#   secant send bind --address 192.0.2.77 --address-realm public --logical-access-id line-2
#     -> 2001 from clf1.access.example
#   secant send udr --address 192.0.2.77 --address-realm public
#     -> 2001 from clf1.access.example, with Antibes
#   secant send unbind --address 192.0.2.77 --address-realm public
#     -> 2001 from clf1.access.example
#   secant send udr --address 192.0.2.77 --address-realm public
#     -> 5001 from clf1.access.example

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868

# Who may open a link. Without `from`, they may dial only from this machine.
peers:
  - identity: "*.ims.example"
  - identity: nacf.access.example

groups:
  clfs: [clf1.access.example, clf2.access.example]

tables:
  clf-ranges: {kind: address, file: clf-ranges.csv}

# The first route that matches decides. One with `lookup` matches only a request that holds an address.
routes:
  - {name: by-address, match: {application: [e2, ne]}, lookup: clf-ranges, action: proxy}
  - {name: by-user, match: {application: e2, command: UDR}, to: clfs, action: fanout, mode: unique}
  - {name: subscribe, match: {application: e2, command: SNR}, to: clfs, action: fanout, mode: all}

# To use a CLF on another machine, move its name to `peers` and give it a `connect`.
backends:
  - &clf
    kind: clf
    identity: clf1.access.example
    store: memory
    lines: clf1-lines.csv
    nacfs: "*.access.example"       # who may bind and unbind
    afs:                            # who may ask, and for what
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}

  - <<: *clf                        # the same settings, but for these two
    identity: clf2.access.example
    lines: clf2-lines.csv

  # Reports its bindings at the start. It names the agent as its CLF, so they are routed by address too.
  - kind: nacf
    identity: nacf1.access.example
    address_realm: public
    bindings: bindings.csv
    clf: {host: dra.example, realm: example}
