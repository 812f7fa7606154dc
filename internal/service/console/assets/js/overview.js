// The overview: charts, the map, routes and the agent itself.
import { chart } from "./chart.js";
import { h, refresh } from "./dom.js";
import { age, clock, count, duration, plural, rate } from "./format.js";
import { networkMap } from "./map.js";
import { live } from "./monitor.js";
import { facts, note, panel, sessionHealth, sourceState, storeState, table } from "./widgets.js";

const charts = [
  { title: "Requests", series: [{ key: "requests", tone: "accent" }], format: rate, floor: 2 },
  { title: "Error answers", series: [{ key: "errors", tone: "bad" }], format: rate, floor: 2 },
  {
    title: "Latency", format: duration, floor: 0.0002,
    series: [{ key: "median", name: "p50", tone: "accent" }, { key: "tail", name: "p99", tone: "second" }],
  },
];

const routeColumns = [
  { title: "Route", cell: (route) => route.name },
  { title: "Action", cell: (route) => route.action },
  { title: "Rate", cell: (route) => rate(route.rate), number: true },
  { title: "Hits", cell: (route) => count(route.hits), number: true },
];

function lastReload({ count: reloads, ok, at, error }) {
  if (!ok) return h("span", { class: "problem" }, `failed at ${clock(at)}: ${error}`);
  return reloads ? `succeeded at ${clock(at)}` : "none";
}

const about = (status) => facts([
  ["Realm", status.realm],
  ["Version", status.version],
  ["Up for", age(status.started, status.now)],
  ["Last reload", lastReload(status.reload)],
  ["Requests", `${count(status.totals.requests)}, with ${plural(status.totals.errors, "error")}`],
  ["Tables", status.tables.length > 0 && status.tables.map((t) => h("div", {}, `${t.name}: ${plural(t.rows, "row")}`))],
]);

// A store that is not in etcd is listed only while it is in trouble.
function stores({ stores: all, now }) {
  const listed = all.filter((store) => store.etcd || store.state !== "ok");
  return listed.length > 0 && panel("Stores", listed.map((store) =>
      h("div", { class: "source" }, h("b", {}, store.name), h("div", {}, storeState(store, now)))));
}

function sessions({ backends }) {
  const clfs = backends.filter((backend) => backend.sessions);
  return clfs.length > 0 && panel("Sessions", facts(clfs.map((clf) => [clf.identity, sessionHealth(clf.sessions)])));
}

// Only those that need a look are listed. A backend's details have all of its own.
function sources({ sources: all, now }) {
  const listed = all.filter(({ state, skipped }) => state !== "ok" || skipped > 0);
  const rest = all.length - listed.length;
  return all.length > 0 && panel("Sources",
    listed.map((source) => h("div", { class: "source" }, h("b", {}, source.owner), sourceState(source, now))),
    rest > 0 && note(`${plural(rest, listed.length ? "other source" : "source")} ${rest === 1 ? "is" : "are"} ok.`));
}

export function overviewView() {
  const graphs = h("div", { class: "charts" });
  const side = h("div", { class: "stack" });
  const map = networkMap();
  return {
    title: "Overview",
    content: [graphs, h("div", { class: "split" }, map.element, side)],
    enter: map.enter,
    update() {
      refresh(graphs, charts.map((each) => chart(each, live.samples)));
      refresh(side,
        panel("Routes",
          live.routes.length ? table("Routes", routeColumns, live.routes, ({ name }) => name) : note("None: requests go by their realm.")),
        sources(live.status),
        sessions(live.status),
        stores(live.status),
        panel("Agent", about(live.status)));
      map.update();
    },
  };
}
