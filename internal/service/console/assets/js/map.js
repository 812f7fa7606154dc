// Clients on the left, the agent in the middle and servers on the right, joined by their links.
import { openDetailsFrom } from "./details.js";
import { h, refresh, svg } from "./dom.js";
import { count, rate } from "./format.js";
import { filterBox } from "./forms.js";
import { live } from "./monitor.js";
import { byName, byUrgency, matching, countByState } from "./selection.js";
import { heading, hostName, note } from "./widgets.js";

const mostOnASide = 14;
// A server that sends a few notifications is not shown as a client too.
const leastShare = 0.2;

function isOnSide(side, node) {
  if (node.kind && side === "server") return true;
  const total = node.as_client.requests + node.as_server.requests;
  if (total > 0) return node[`as_${side}`].requests >= total * leastShare;
  return side === (node.role === "client" ? "client" : "server");
}

function box(node, side) {
  const { requests, errors } = node[side];
  const isTroubled = node.tone !== "good";
  return h("button", {
    class: `node ${node.tone}`, "data-peer": node.identity, "data-key": node.identity,
    "data-rate": requests ?? 0, "data-tone": node.tone,
  },
  hostName(node.identity),
  isTroubled && h("span", { class: "trouble" }, node.label),
  errors > 0 && h("span", { class: "trouble warn" }, `${rate(errors)} err`),
  (!isTroubled || requests > 0) && h("span", { class: "rate" }, rate(requests)));
}

// Nodes in trouble and the busiest get a box. The boxes are not ordered by rate, so that they do not jump about.
function column(title, side, nodes) {
  const all = nodes.filter((node) => isOnSide(side, node)).sort((a, b) => byUrgency(a, b) || b[side].requests - a[side].requests);
  const shown = all.slice(0, mostOnASide).sort((a, b) => byUrgency(a, b) || byName(a, b));
  const rest = all.slice(mostOnASide);
  const restRate = rest.reduce((sum, node) => sum + (node[side].requests ?? 0), 0);
  return h("div", { class: `side ${side}s` }, h("h3", {}, `${title} · ${count(all.length)}`), h("div", { class: "nodes" },
    shown.map((node) => box(node, side)),
    all.length === 0 && note("None"),
    rest.length > 0 && h("a", { class: "more", href: "#/peers" }, `${count(rest.length)} more, at ${rate(restRate)}`)));
}

function wires(map) {
  const frame = map.getBoundingClientRect();
  const hub = map.querySelector(".hub").getBoundingClientRect();
  const boxes = [...map.querySelectorAll(".node")];
  const busiest = Math.max(1, ...boxes.map((each) => each.dataset.rate));
  return boxes.map((each) => {
    const at = each.getBoundingClientRect();
    const [x1, x2] = (at.left < hub.left ? [at.right, hub.left] : [at.left, hub.right]).map((x) => x - frame.left);
    const [y1, y2] = [at, hub].map(({ top, height }) => top + height / 2 - frame.top);
    const { tone, rate: load } = each.dataset;
    return svg("path", {
      class: tone === "good" ? (load > 0 ? "accent" : "idle") : `${tone} broken`,
      d: `M${x1},${y1}C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}`,
      "stroke-width": 1 + 3 * (load / busiest),
    });
  });
}

export function networkMap() {
  const { box: filter, enter } = filterBox("Filter the map", "Filter", update);
  const summary = h("div", { class: "buttons" });
  const [clients, servers] = [h("div", { class: "half" }), h("div", { class: "half" })];
  const hub = h("div", { class: "hub" });
  const canvas = svg("svg", { "aria-hidden": "true" });
  const map = h("div", { class: "map", onclick: openDetailsFrom }, canvas, clients, hub, servers);
  const drawWires = () => refresh(canvas, wires(map));
  new ResizeObserver(drawWires).observe(map);

  function update() {
    if (!live.status) return;
    const nodes = matching(live.nodes, filter.value);
    refresh(summary, countByState(live.nodes));
    refresh(clients, column("Clients", "client", nodes));
    refresh(servers, column("Servers", "server", nodes));
    refresh(hub, h("img", { src: "mark.svg", alt: "", width: 32, height: 32 }), h("b", {}, hostName(live.status.identity)),
      note(rate(live.samples.at(-1)?.requests)));
    drawWires();
  }
  return { element: h("div", { class: "panel network" }, heading("Network", summary, filter), map), enter, update };
}
