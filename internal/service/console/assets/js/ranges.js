// Which ranges of the address tables cover an address, and where they overlap.
import { addressNumber } from "./address.js";
import { get } from "./api.js";
import { h, svg } from "./dom.js";
import { plural } from "./format.js";
import { live } from "./monitor.js";
import { field, heading, queryForm, note, state, submit, table } from "./widgets.js";

// The least width of a bar, in percent, so that a single address within a /8 is still visible.
const narrowestBar = 0.4;

// Draws the ranges to one scale, over the stretches that they share.
function bars({ address, ranges, overlaps }) {
  const extreme = (key, isBeyond) =>
    ranges.map((r) => r[key]).reduce((a, b) => (isBeyond(addressNumber(b), addressNumber(a)) ? b : a));
  const [first, last] = [extreme("first", (a, b) => a < b), extreme("last", (a, b) => a > b)];
  const origin = addressNumber(first);
  const size = Number(addressNumber(last) - origin + 1n);
  const percent = (text, offset) => ((Number(addressNumber(text) - origin) + offset) / size) * 100;
  const extent = (stretch) => ({
    x: `${percent(stretch.first, 0)}%`, width: `${Math.max(narrowestBar, percent(stretch.last, 1) - percent(stretch.first, 0))}%`,
  });
  const marker = `${percent(address, 0.5)}%`;
  const shared = overlaps.length > 0 && extent({ first: overlaps[0].first, last: overlaps.at(-1).last });
  return h("div", { class: "bars" },
    ranges.map((range) => [
      h("div", {}, h("code", {}, range.range), note(range.target)),
      svg("svg", { "aria-hidden": "true" },
        shared && svg("rect", { class: "shared warn", height: "100%", ...shared }),
        svg("rect", { class: range.chosen ? "accent" : "idle", y: "25%", height: "50%", rx: 2, ...extent(range) }),
        svg("line", { x1: marker, x2: marker, y2: "100%" })),
    ]),
    h("div", { class: "ends" }, h("span", {}, first), h("span", {}, last)));
}

const rangeColumns = [
  { title: "Range", cell: (r) => r.range },
  { title: "Target", cell: (r) => r.target },
  { title: "Taken by", cell: (r) => (r.chosen ? "every action" : "fan-out only") },
  { title: "Address realm", cell: (r) => r.address_realm },
  { title: "From", cell: (r) => (r.line ? `${r.file}:${r.line}` : "the API") },
];

const overlapColumns = (ranges) => [
  { title: "Overlap", cell: (o) => `${o.first} – ${o.last}` },
  { title: "Shared by", cell: (o) => o.ranges.map((i) => ranges[i].target).join(", ") },
];

function coverage(found) {
  const { ranges, overlaps, omitted } = found;
  if (ranges.length === 0) {
    const hint = found.address_realm ? "" : " Without an address realm, only rows of realm * match.";
    return h("div", { class: "panel" }, heading(found.table), note(`No range covers ${found.address}.${hint}`));
  }
  return h("div", { class: "panel" },
    heading(`${found.table}: ${found.address} is in ${plural(ranges.length, "range")}`,
      state("accent", "chosen"), ranges.some((r) => !r.chosen) && state("idle", "fan-out only"),
      overlaps.length > 0 && state("warn", "overlap")),
    bars(found),
    table("Ranges", rangeColumns, ranges),
    omitted > 0 && note(`${plural(omitted, "wider range")} not shown.`),
    overlaps.length > 0 && table("Overlaps", overlapColumns(ranges), overlaps));
}

async function ask(query) {
  if (!live.status) throw live.failure ?? new Error("The agent has not answered yet.");
  const tables = live.status.tables.filter(({ kind }) => kind === "address");
  if (tables.length === 0) return note("This agent has no address table.");
  return (await Promise.all(tables.map(({ name }) => get(["tables", name, "coverage"], query)))).map(coverage);
}

export const rangesView = () => ({
  title: "Ranges",
  content: queryForm("Ranges that cover an address", "Looks in every address table. The upright line marks the address.",
    [field("Address", "address", { required: true }), field("Address realm", "address_realm"), submit("Look up")], ask),
});
