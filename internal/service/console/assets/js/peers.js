// Every peer and backend in a table, those in trouble first.
import { openDetailsFrom } from "./details.js";
import { h, refresh } from "./dom.js";
import { age, count, rate } from "./format.js";
import { filterBox } from "./forms.js";
import { live } from "./monitor.js";
import { byName, byUrgency, matching, countByState } from "./selection.js";
import { heading, hostName, note, state, table } from "./widgets.js";

const mostRows = 500;

const columns = [
  { title: "Identity", cell: (n) => h("button", { class: "link", "data-peer": n.identity }, hostName(n.identity)) },
  { title: "State", cell: (n) => state(n.tone, n.label) },
  { title: "For", cell: (n) => n.since && age(n.since, live.status.now), number: true },
  { title: "Role", cell: (n) => n.kind?.toUpperCase() ?? n.role, minor: true },
  { title: "Link", cell: (n) => [n.transport, n.address].join(" "), minor: true },
  { title: "From it", cell: (n) => rate(n.client.requests), number: true },
  { title: "To it", cell: (n) => rate(n.server.requests), number: true },
  { title: "Errors", number: true,
    cell: (n) => rate(n.client.errors === undefined ? undefined : n.client.errors + n.server.errors) },
  { title: "Pending", cell: (n) => count(n.pending), number: true },
  { title: "Last closed by", cell: (n) => (n.first_close ?? n.last_close)?.cause },
];

export function peersView() {
  const { box: filter, enter } = filterBox("Filter the peers", "Name, address or state", update);
  const summary = h("div", { class: "buttons" });
  const list = h("div", { onclick: openDetailsFrom });

  function update() {
    const nodes = matching(live.nodes, filter.value).sort((a, b) => byUrgency(a, b) || byName(a, b));
    refresh(summary, countByState(live.nodes));
    refresh(list, table("Peers", columns, nodes.slice(0, mostRows), (node) => node.identity),
      nodes.length === 0 && note("No peer matches."),
      nodes.length > mostRows && note(`${count(nodes.length - mostRows)} more: use the filter to find them.`));
  }
  const content = h("div", { class: "panel" }, heading("Peers and backends", summary, filter), list);
  return { title: "Peers", content, enter, update };
}
