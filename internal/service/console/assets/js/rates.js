// Turns two readings of the agent's counters into rates.

// Reads a quantile from a histogram as Prometheus does: by a straight line within its bucket.
export function quantile(q, bounds, counts) {
  let rank = q * counts.reduce((sum, n) => sum + n, 0);
  if (rank === 0) return undefined;
  for (const [i, upper] of bounds.entries()) {
    const lower = bounds[i - 1] ?? 0;
    if (rank <= counts[i]) return lower + ((upper - lower) * rank) / counts[i];
    rank -= counts[i];
  }
  return bounds.at(-1);
}

// Returns a function that gives the growth of a counter in a second, or undefined if that is unknown.
function perSecond(before, after) {
  const seconds = before ? (Date.parse(after.now) - Date.parse(before.now)) / 1000 : 0;
  return (earlier = 0, later = 0) => (seconds > 0 ? Math.max(0, later - earlier) / seconds : undefined);
}

// One point of the charts.
export function sample(before, after) {
  const growth = perSecond(before, after);
  const [was, is] = [before.totals, after.totals];
  const counts = is.latency.counts.map((n, i) => Math.max(0, n - was.latency.counts[i]));
  return {
    time: Date.parse(after.now),
    requests: growth(was.requests, is.requests),
    errors: growth(was.errors, is.errors),
    median: quantile(0.5, is.latency.bounds_seconds, counts),
    tail: quantile(0.99, is.latency.bounds_seconds, counts),
  };
}

// The causes of closing that follow a Disconnect-Peer-Request.
const orderlyCauses = new Set([
  "peer_rebooting", "peer_busy", "peer_does_not_want_to_talk", "shutdown", "removed", "reconfigured", "disabled",
]);

const isIdle = (peer) => peer.role === "client" && (!peer.last_close || orderlyCauses.has(peer.last_close.cause));

const storeConditions = {
  ok: { tone: "good", label: "ok" }, stale: { tone: "warn", label: "stale" },
  read_only: { tone: "bad", label: "takes no writes" },
};

export const storeCondition = ({ state }) => storeConditions[state] ?? { tone: "bad", label: state };

// Returns the condition of the store that is in most trouble, if any is.
export function storeTrouble(stores) {
  const all = stores.map(storeCondition);
  const worst = all.find(({ tone }) => tone === "bad") ?? all.find(({ tone }) => tone === "warn");
  return worst && { ...worst, label: `store ${worst.label}` };
}

export const sourceTone = ({ state }) => ({ ok: "good", unread: "warn" })[state] ?? "bad";

// Returns the condition of the source that is in most trouble, if any is.
export function sourceTrouble(sources) {
  const worst = sources.find(({ state }) => state === "faulty") ?? sources.find(({ state }) => state !== "ok");
  return worst && { tone: sourceTone(worst), label: `source ${worst.state}` };
}

function condition(node, kept, sources) {
  const trouble = kept && storeTrouble([kept]);
  if (trouble) return trouble;
  const timingOut = node.timing_out && { tone: "bad", label: "timing out" };
  if (node.kind) return sourceTrouble(sources) ?? (timingOut || { tone: "good", label: "built in" });
  if (node.mode === "disabled") return { tone: "idle", label: "disabled" };
  const link = node.state === "open" && timingOut ? timingOut : { tone: linkTone(node), label: node.state };
  if (node.mode !== "draining") return link;
  return { tone: "warn", label: link.label === "open" ? node.mode : `${link.label}, ${node.mode}` };
}

function linkTone(peer) {
  if (peer.state === "closed") return isIdle(peer) ? "idle" : "bad";
  return { open: "good", indirect: "accent" }[peer.state] ?? "warn";
}

// Returns a function that gives the rate of one of an item's counters. It counts from the first reading that lists the
// item, since a client that returns brings its old counts with it.
function rateOf(earlier, after, list, keyOf) {
  const first = new Map(earlier.toReversed().flatMap((reading) => list(reading).map((was) => [keyOf(was), { reading, was }])));
  return (item, counter) => {
    const { reading, was } = first.get(keyOf(item)) ?? {};
    return was && perSecond(reading, after)(counter(was), counter(item));
  };
}

// Peers and backends, each with its condition and its rates as a client and as a server. A timeout is a server's error.
export function nodes(earlier, after) {
  const all = (status) => [...status.peers, ...status.backends];
  const rate = rateOf(earlier, after, all, (node) => node.identity);
  return all(after).map((node) => {
    const client = { requests: rate(node, (n) => n.as_client.requests), errors: rate(node, (n) => n.as_client.errors) };
    const server = {
      requests: rate(node, (n) => n.as_server.requests), errors: rate(node, (n) => n.as_server.errors + n.timeouts),
    };
    const kept = node.kind && after.stores.find((store) => store.name === node.identity);
    const sources = node.kind ? after.sources.filter(({ owner }) => owner === node.identity) : [];
    return { ...node, kept, sources, ...condition(node, kept, sources), client, server };
  });
}

export function routes(earlier, after) {
  const rate = rateOf(earlier, after, (status) => status.routes, (route) => route.name);
  return after.routes.map((route) => ({ ...route, rate: rate(route, ({ hits }) => hits) }));
}
