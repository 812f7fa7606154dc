# The Ne fan-out. A CLF that knows nothing of an address sends a bind query. Three NACFs hand out
# addresses from overlapping ranges, so the agent asks each whose range covers it, and returns the
# answer of the one that has the binding.
#
#   secant run -c configs/examples/ne-fanout/secant.yaml
#
# In another terminal, ask as a CLF. All three NACFs cover this address, and one has it:
#
#   secant send bind-query --address 192.0.2.120 --address-realm public
#     -> 2001 from nacf3.access.example, with line-3
#
# Or ask as an AF. The CLF inside the agent starts empty, and recovers the binding in the same way:
#
#   secant send udr --address 192.0.2.70 --address-realm public
#     -> 2001 from clf1.access.example, with Antibes
#
# No NACF has this one:
#
#   secant send udr --address 192.0.2.121 --address-realm public
#     -> 5001 from clf1.access.example

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868

peers:
  - identity: clf.access.example
  - identity: "*.ims.example"

tables:
  nacf-ranges: {kind: address, file: nacf-ranges.csv}

routes:
  # `parallel` asks all at once and takes the first success; `sequential` asks the narrowest range
  # first. The answer is "unknown" only if every NACF says so.
  - name: bind-query
    match: {application: ne, command: UDR}
    lookup: nacf-ranges
    action: fanout
    mode: parallel
  - {name: queries, match: {application: e2}, to: clf1.access.example, action: proxy}

backends:
  - kind: clf
    identity: clf1.access.example
    store: memory
    lines: lines.csv
    nacfs: "*.access.example"
    recover: {realm: access.example}    # on a miss, send a bind query
    afs:
      - {id: p-cscf, from: "*.ims.example", items: all, events: all}

  - &nacf
    kind: nacf
    identity: nacf1.access.example
    address_realm: public
    bindings: nacf1.csv
    clfs: clf.access.example            # who may ask, besides the CLFs in this process
  - {<<: *nacf, identity: nacf2.access.example, bindings: nacf2.csv}
  - {<<: *nacf, identity: nacf3.access.example, bindings: nacf3.csv}
