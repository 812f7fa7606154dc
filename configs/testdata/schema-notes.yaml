# What the JSON Schema says of each key, beyond what the option structs tell: a description, or
# {text, default, required}. A default is needed only where the structs hold none. A section that
# occurs in several places has its notes under the first.

identity: The agent's Origin-Host. Required, unless SECANT_IDENTITY gives it.
realm: The agent's Origin-Realm. Required, unless SECANT_REALM gives it.
listen: Where to take links. An empty list listens nowhere.
host_ip_address: The addresses to give in CER and CEA, for an agent behind NAT. By default, those of each connection.
dictionaries: Files in go-diameter's XML, added to the built-in dictionary.
store: Where the changes made to tables through the admin API are kept.

tls: Our certificate, and whose we trust.
tls.cert: The PEM file of our certificate, then any intermediate ones. It must name the agent's identity.
tls.key: The PEM file of its private key. By default, the file of cert.
tls.ca: The PEM file of the authorities that may vouch for a peer. No others are trusted.
tls.mutual: Whether a peer that dials us must show a certificate. It must unless this is false.

sctp: The streams and timers of every SCTP association.
sctp.source: The local addresses to dial from. By default the routing table chooses.
sctp.streams: How many streams to ask for toward the peer.
sctp.heartbeat: The period at which an idle path is probed.
sctp.rto_initial: The first retransmission timeout.
sctp.rto_min: The shortest retransmission timeout. Keep it above the peer's SACK delay.
sctp.rto_max: The longest retransmission timeout.
sctp.sack_delay: The longest that an acknowledgement is put off.
sctp.path_retransmissions: How many timeouts in a row a path survives.
sctp.retransmissions: How many timeouts in a row, over all paths, the association survives.

limits: Bounds on what peers can make the agent hold.
limits.message_size: The longest message, up to 16 MiB.
limits.handshake_message_size: The longest CER or CEA.
limits.handshakes: How many accepted connections may await their CER.
limits.links: How many peers may have a link.
limits.queued_bytes: How much may wait to be written to one peer.
limits.pending_requests: How many requests may await one server's answers.
limits.pending_bytes: The total size of the requests that await one server's answers.
limits.backend_requests: How many requests one backend may hold.
limits.fanout_width: How many servers one request may be fanned out to.
limits.avp_nesting: How deep grouped AVPs may lie within each other, where a backend reads them.
limits.redirect_cache: How many followed redirects are remembered.

timers: Time limits for requests and links.
timers.answer: The limit for a whole request, which then gets 3002.
timers.attempt: One server's turn, when another remains.
timers.watchdog: The silence after which a link is probed.
timers.reconnect: The longest wait between attempts to dial a peer.
timers.handshake: The limit for connecting, and for the capabilities exchange.

peers: The nodes that may have a link. Any other is refused with 3010.
peers.identity: {text: "The peer's name, or a pattern.", required: true}
peers.realm: Its realm, so that it is known before the peer is.
peers.connect: URLs to dial, in order of preference. Without any, the peer dials us.
peers.source: The local address to dial it from, over TCP and TLS. By default the routing table chooses.
peers.host_ip_address: The addresses to give it in CER and CEA. By default, those of the top-level host_ip_address.
peers.via: The agent, itself a peer, behind which this one is.
peers.mate: It is an agent that takes the requests whose server this one cannot reach.
peers.from: The addresses or prefixes that it may dial from. By default, loopback and the hosts in connect.
peers.origins: The Origin-Host values that it may send besides its own. An agent in front of backends needs this.
peers.advertise: The applications that we offer it. By default, Relay, e2, Ne and SLh.
peers.tls: Whether it may do without TLS. By default it may not if every connect is tls://.
peers.max_pending: How many requests may await its answers. By default only limits.pending_requests applies.

groups: Named sets of servers that can stand in for each other.
groups.balance: {text: "How a member is chosen: in turn, or by a hash of the session or user.", default: turns}
groups.members: Peers and backends, each a name or a mapping.
groups.members.peer: {text: A peer or backend., required: true}
groups.members.priority: {text: The lowest number is tried first., default: 1}
groups.members.weight: {text: Its share among the members of one priority., default: 1}

tables: Named CSV files that say which server owns an address or a user.
tables.kind: {text: What the table is keyed by., required: true}
tables.file: {text: The CSV file., required: true}
tables.max_shrink: The same as max_shrink under file.
tables.file.file: {text: The name of the CSV file., required: true}
tables.file.max_shrink: {text: The share of its rows that a file of 100 or more may lose in one reload or restart; or off., default: 50%}

routes: Where requests go. The first route that matches decides.
routes.name: Its name in logs, metrics and error messages. By default, route-N.
routes.match: Conditions that must all hold. Without any, every request matches.
routes.match.application: The application, by its usual name or its number.
routes.match.command: The command, by its abbreviation or its number.
routes.match.realm: Destination-Realm.
routes.match.host: Destination-Host.
routes.match.origin_host: Origin-Host.
routes.match.origin_realm: Origin-Realm.
routes.match.peer: The link, or backend, that the request came from.
routes.match.route_record: Any Route-Record, as the request arrived.
routes.match.has: "AVPs that must all be present: a name, CODE, CODE/VENDOR or Group.Member."
routes.lookup: A table, in place of to. The route matches only a request that holds a key for it.
routes.miss: {text: "For a key with no row: answer USER_UNKNOWN, or try the next route.", default: unknown}
routes.to: Peers, backends or groups, tried in this order.
routes.action: {text: What is done with the request., default: relay}
routes.mode: {text: "For fanout: how the servers are asked, and their answers joined.", default: parallel}
routes.cache: "For redirect: how long the client may remember it."
routes.result: "For reject: a code, a name such as UNABLE_TO_COMPLY, or CODE/VENDOR."
routes.follow_redirects: "For relay and proxy: follow a server's 3006 on the client's behalf."

etcd: How to reach etcd, for the store beside this key.
etcd.tls: Turns on TLS toward etcd.
etcd.tls.ca: The PEM file of the authorities that sign etcd's certificates.
etcd.tls.cert: The PEM file of our certificate, if etcd asks for one.
etcd.tls.key: The PEM file of its private key. By default, the file of cert.
etcd.user: An etcd user.
etcd.password_file: A file with that user's password on one line.
etcd.stale_reads: {text: How long a backend answers from its last copy once it has lost etcd. 0s is never., default: 5m}
etcd.timeout: {text: The limit for one operation on etcd., default: 1s}

policies: Screening, limits, priorities, edits and hiding. Every policy that matches applies.
policies.name: Its name in metrics and error messages. By default, policy-N.
policies.match: Conditions that must all hold. Without any, every request matches.
policies.route: Limits the policy to requests that take one of these routes.
policies.action: Of the matching policies that have an action, the first decides.
policies.result: The answer to a refused request. By default, 5003 for deny and 3004 for limits.
policies.rate: A token bucket. It may be written as its limit alone.
policies.rate.limit: {text: "Requests in a period, such as 100/s or 5/10s. A bare number is for each second.", required: true}
policies.rate.burst: How many requests may come at once after a rest. By default, the limit's number.
policies.rate.per: {text: Who has a bucket., default: peer}
policies.rate.keys: {text: How many buckets may be in use at once., default: 8192}
policies.in_flight: Refuses a request whose peer already has this many without an answer.
policies.priority: From 0, the most urgent, to 15. It overrides the request's DRMP.
policies.default_priority: The priority of requests without DRMP, which otherwise have 10.
policies.edit: Changes to AVPs.
policies.edit.request: Edits of the request, in order.
policies.edit.answer: Edits of its answer, in order.
policies.edit.request.set: The AVP to give the value. It is appended if there is none.
policies.edit.request.add: The AVP to append, even if there is one.
policies.edit.request.remove: The AVP to remove, wherever it matches any value or regex.
policies.edit.request.rewrite: The AVP whose matching values are replaced.
policies.edit.request.value: The value to set, add or remove.
policies.edit.request.from: "For rewrite: the value to replace, in which one * stands for any text."
policies.edit.request.regex: "For rewrite and remove: an RE2 expression."
policies.edit.request.to: "For rewrite: the new value, which may use * or ${1}."
policies.edit.request.type: How the value is encoded. By default the dictionary says.
policies.edit.request.mandatory: The M flag. By default a new AVP has the dictionary's, and a changed one keeps its own.
policies.overload: doic turns on overload control (RFC 7683), and off exempts from a later policy that does.
policies.hide: Topology hiding, in a policy with no other key but name.
policies.hide.peers: {text: The peers to hide from., required: true}
policies.hide.hosts: {text: "The inner hosts, backends included.", required: true}
policies.hide.key: {text: A file with a secret of 32 to 4096 bytes., required: true}
policies.hide.domain: The domain of every pseudonym. By default, that of the entry in hosts.

admin: The port of the API, console, metrics and health checks. It may be written as its listen alone.
admin.listen: HOST:PORT. A port alone is on 127.0.0.1. Without it the port is off.
admin.token_file: A file that holds the token. Required off loopback.
admin.tls: Makes the port take HTTPS only.
admin.tls.cert: The PEM file of the port's certificate.
admin.tls.key: The PEM file of its private key. By default, the file of cert.
admin.max_restore: {text: The largest backup that may be restored., default: 8GiB}
admin.profiling: Serves Go's profiles under /debug/pprof.

log: The log, on standard error.
log.format: How each line is written.
log.level: The least level that is logged.
audit: The record of who asked about whom.
audit.file: Where to write it. Without a file there is none.
tracing: OpenTelemetry spans, once the environment names a collector.
tracing.sample: The share of requests that get spans, from 0 to 1.

backends: Servers that run inside the agent.
backends.kind: Which server this is. Its other keys depend on this.
backends.identity: Its own Origin-Host.
backends.realm: Its own Origin-Realm. By default, its identity without the first label.

clf.store: Where sessions, subscriptions, unsent notifications and changed lines are kept.
clf.etcd: How to reach etcd, if the store is there.
clf.lines: The CSV file of access lines and their locations.
clf.nacfs: The hosts that may bind and unbind. By default, nobody.
clf.afs: Who may ask. The first entry whose id and from match applies. By default, nobody.
clf.afs.id: {text: Its AF-Application-Identifier., required: true}
clf.afs.from: {text: The hosts that it may come from., required: true}
clf.afs.items: What it may be told. By default, nothing.
clf.afs.events: What it may subscribe to. By default, nothing.
clf.afs.emergency: It is also told what a line marks private.
clf.afs.notify: Hosts that get the AF's events for every session, without subscribing.
clf.afs.notify.host: {text: The identity to send to., required: true}
clf.afs.notify.realm: Its realm. By default, the host without its first label.
clf.recover: On a miss, send a bind query. Off by default.
clf.recover.realm: The query's Destination-Realm. By default, the CLF's.
clf.recover.host: The query's Destination-Host. By default the agent's routes choose.
clf.recover.interface: The interface that the query is on.
clf.policy: The policy control that is told over e4 when a session ends or leaves its line.
clf.retry: How a notification that fails is sent again.
clf.retry.after: The pause before each further attempt.
clf.retry.count: How many further attempts are made.
clf.sessions: How long a session is believed, and how it is checked with its NACF.
clf.sessions.verify_after: A session with no expiry is checked after this long; or off.
clf.sessions.recovered_for: A session that only a bind query told of is checked after this long.
clf.sessions.grace: How long a session is still given out after its expiry.
clf.sessions.hold: How long the logoff of an expired session waits for its NACF's word.
clf.sessions.max_age: A session that is unconfirmed for this long ends; or off.
clf.sessions.check_rate: How many checks a second go to one NACF in the background, and as many again for queries.
clf.max_expiry: The longest subscription that is granted. By default there is no limit.
clf.max_subscriptions: How many subscriptions each AF may hold.
clf.max_notifications: How many notifications may wait for each AF on each host. Beyond it, the least important are dropped.

nacf.interface: The one interface that it serves and reports on.
nacf.address_realm: The address realm of leases, and of rows that name none.
nacf.bindings: The CSV file of bindings.
nacf.kea: Kea lease files to follow.
nacf.logical_access_id: How a lease's line is named, from {circuit_id}, {remote_id} and {subscriber_id}. By default, "{remote_id} {circuit_id}".
nacf.clf: Where binds and unbinds are reported. Off by default.
nacf.clf.host: The CLF, or the agent so that its routes choose. Required on a2.
nacf.clf.realm: Its realm. By default, the host without its first label.
nacf.clfs: Who may ask, besides clf.host and the CLFs in this process.
nacf.store: Where bindings, mobility parameters and unacknowledged reports are kept.
nacf.etcd: How to reach etcd, if the store is there.

hss.store: Where the changes made through the admin API are kept.
hss.etcd: How to reach etcd, if the store is there.
hss.subscribers: The CSV file of subscribers and their serving nodes.
hss.networks: The Origin-Realm values that may ask. By default, nobody.
hss.gmlc_address: The home GMLC's IP address, unless a subscriber has another.
