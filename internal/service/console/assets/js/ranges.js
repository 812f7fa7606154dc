// Which ranges of the address tables cover an address or overlap a prefix, and where they overlap.
import { addressNumber } from "./address.js";
import { coverages, otherRealms } from "./coverage.js";
import { h, svg } from "./dom.js";
import { plural } from "./format.js";
import { field, queryView, submit } from "./forms.js";
import { linkTo } from "./query.js";
import { heading, hostName, note, state, table } from "./widgets.js";

// The least width of a bar, in percent, so that a single address within a /8 is still visible.
const narrowestBar = 0.4;

// Draws the ranges to one scale, over the stretches that they share.
function bars({ address, last: end, ranges, overlaps }) {
  const extreme = (key, isBeyond) =>
    ranges.map((r) => r[key]).reduce((a, b) => (isBeyond(addressNumber(b), addressNumber(a)) ? b : a));
  const [first, last] = [extreme("first", (a, b) => a < b), extreme("last", (a, b) => a > b)];
  const origin = addressNumber(first);
  const size = Number(addressNumber(last) - origin + 1n);
  const percent = (text, offset) => ((Number(addressNumber(text) - origin) + offset) / size) * 100;
  const extent = (stretch) => ({
    x: `${percent(stretch.first, 0)}%`, width: `${Math.max(narrowestBar, percent(stretch.last, 1) - percent(stretch.first, 0))}%`,
  });
  const markers = (end ? [percent(address, 0), percent(end, 1)] : [percent(address, 0.5)]).filter((x) => x >= 0 && x <= 100);
  return h("div", { class: "bars" },
    ranges.map((range, i) => [
      h("div", {}, h("code", {}, range.range), note(hostName(range.target))),
      svg("svg", { "aria-hidden": "true" },
        overlaps.filter((o) => o.ranges.includes(i))
          .map((o) => svg("rect", { class: "shared warn", height: "100%", ...extent(o) })),
        svg("rect", { class: range.chosen ? "accent" : "idle", y: "25%", height: "50%", rx: 2, ...extent(range) }),
        markers.map((x) => svg("line", { x1: `${x}%`, x2: `${x}%`, y2: "100%" }))),
    ]),
    h("div", { class: "ends" }, h("span", {}, first), h("span", {}, last)));
}

const rangeColumns = [
  { title: "Range", cell: (r) => r.range },
  { title: "Target", cell: (r) => hostName(r.target) },
  { title: "Taken by", cell: (r) => (r.chosen ? "every action" : "fan-out only") },
  { title: "Address realm", cell: (r) => r.address_realm },
  { title: "From", cell: (r) => (r.line ? `${r.file}:${r.line}` : "the API") },
];

const overlapColumns = (ranges) => [
  { title: "Overlap", cell: (o) => `${o.first} – ${o.last}` },
  { title: "Shared by", cell: (o) => o.ranges.map((i) => ranges[i].target).join(", ") },
];

function coverage(found, { address }) {
  const { ranges, overlaps, omitted } = found;
  const realms = otherRealms([found], (address_realm) => linkTo("ranges", { address, address_realm }));
  if (ranges.length === 0) {
    const where = found.address_realm ? `of the address realm ${found.address_realm}` : "for every address realm";
    return h("div", { class: "panel" }, heading(found.table),
      note(`No range ${realms ? `${where} ` : ""}covers ${address}.`), realms);
  }
  return h("div", { class: "panel" },
    heading(`${found.table}: ${address} ${found.last ? "overlaps" : "is in"} ${plural(ranges.length + (omitted ?? 0), "range")}`,
      state("accent", "chosen"), ranges.some((r) => !r.chosen) && state("idle", "fan-out only"),
      overlaps.length > 0 && state("warn", "overlap")),
    realms,
    bars(found),
    table("Ranges", rangeColumns, ranges),
    omitted > 0 && note(`${plural(omitted, "more range")} not shown.`),
    overlaps.length > 0 && table("Overlaps", overlapColumns(ranges), overlaps));
}

async function ask(query) {
  const found = await coverages(query.address ?? "", query.address_realm);
  return found.length ? found.map((each) => coverage(each, query)) : note("This agent has no address table.");
}

export const rangesView = () => queryView({
  title: "Ranges", heading: "Ranges that cover an address", ask,
  hint: "Looks in every address table. Upright lines mark the address, or the ends of a prefix.",
  fields: [field("Address or prefix", "address", { required: true }), field("Address realm", "address_realm"), submit("Look up")],
});
