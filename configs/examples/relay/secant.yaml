# A plain relay. With no routes, a request of any application goes, unchanged, to an open peer in
# its Destination-Realm. server.yaml stands in for that peer. Run each in a terminal of its own:
#
#   secant run -c configs/examples/relay/server.yaml
#   secant run -c configs/examples/relay/secant.yaml
#
# In a third:
#
#   secant send rir --imsi 001010000000001 --realm core.example
#     -> 2001 from hss1.core.example, with mme2.core.example

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868    # tcp://0.0.0.0:3868 takes links from other machines too

timers:
  answer: 5s                    # then the client gets 3002
  attempt: 2s                   # one server's turn, when another remains
  watchdog: 30s

peers:
  # Clients dial us. Anyone who is not listed gets 3010.
  - identity: "*.lcs.example"
    from: 127.0.0.0/8

  # We dial servers, and keep redialling. List a second in the same realm to share load and fail over.
  - identity: edge.core.example
    realm: core.example
    connect: tcp://127.0.0.1:3901
