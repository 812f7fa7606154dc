# The SLh redirect. A GMLC asks where a subscriber is served, and the agent tells it which of two
# HSSs holds that subscriber.
#
#   secant run -c configs/examples/slh-redirect/secant.yaml
#
# In another terminal, ask by IMSI or by telephone number:
#
#   secant send rir --imsi 001010000000002
#     -> 3006 from dra.example, with aaa://hss1.core.example
#   secant send rir --msisdn 15550200001
#     -> 3006 from dra.example, with aaa://hss2.core.example
#
# Then ask the HSS that was named. --follow-redirect takes both steps at once.
#
#   secant send rir --imsi 001010000000002 --host hss1.core.example --realm core.example
#     -> 2001 from hss1.core.example, with mme1.core.example
#
# No node serves this subscriber at present:
#
#   secant send rir --imsi 001010000000004 --host hss1.core.example --realm core.example
#     -> 4201 from hss1.core.example

identity: dra.example
realm: example
listen: tcp://127.0.0.1:3868

peers:
  - identity: "*.lcs.example"

tables:
  # An exact row wins, then the narrowest prefix or range.
  subscribers: {kind: identity, file: subscribers.csv}

routes:
  # With `action: proxy` and no `cache`, the agent would ask the HSS itself.
  - name: slf
    match: {application: slh}
    lookup: subscribers
    action: redirect
    cache: 10m                  # how long the GMLC may remember the answer

backends:
  - kind: hss
    identity: hss1.core.example
    subscribers: hss1.csv
    networks: lcs.example       # the realms that may ask
    gmlc_address: 192.0.2.200
  - kind: hss
    identity: hss2.core.example
    subscribers: hss2.csv
    networks: lcs.example
    gmlc_address: 192.0.2.200
