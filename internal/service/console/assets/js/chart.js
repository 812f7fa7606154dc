// A chart of the last minutes, with the present values above it.
import { h, svg } from "./dom.js";
import { clock } from "./format.js";
import { historySpan } from "./monitor.js";
import { heading } from "./widgets.js";

const size = 100;
const shortestSpan = 30_000;

function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => step * unit >= value);
}

// Splits a series where it has no value, so that an outage shows as a gap.
function stretches(samples, key, x, y) {
  const all = [[]];
  for (const sample of samples) {
    if (sample[key] === undefined) all.push([]);
    else all.at(-1).push([x(sample.time).toFixed(2), y(sample[key]).toFixed(2)]);
  }
  return all.filter((points) => points.length);
}

// A series is {key, name, tone}. The scale reaches at least `floor`.
export function chart({ title, series, format, floor }, samples) {
  const end = samples.at(-1)?.time ?? Date.now();
  const span = Math.min(historySpan, Math.max(shortestSpan, end - (samples[0]?.time ?? end)));
  const top = ceiling(Math.max(floor, ...series.flatMap(({ key }) => samples.map((sample) => sample[key] ?? 0))));
  const x = (time) => size - ((end - time) / span) * size;
  const y = (value) => size - (value / top) * size;

  const curves = series.map(({ key, tone }) => {
    const parts = stretches(samples, key, x, y);
    return svg("g", { class: tone },
      svg("path", { class: "area", d: parts.map((p) => `M${p[0][0]},${size}L${p.join("L")}V${size}Z`).join("") }),
      svg("path", { class: "curve", d: parts.map((p) => `M${p.join("L")}h0`).join("") }));
  });
  const readings = series.map(({ key, name, tone }) =>
    h("div", { class: `reading ${tone}`, "data-series": key }, h("b", {}, format(samples.at(-1)?.[key])), h("span", {}, name)));

  return h("div", { class: "panel chart" }, heading(title, readings), h("div", { class: "plot", "aria-hidden": "true" },
    h("div", { class: "levels" }, [top, top / 2, 0].map((level) => h("span", {}, format(level)))),
    svg("svg", { viewBox: `0 0 ${size} ${size}`, preserveAspectRatio: "none" },
      svg("path", { class: "grid", d: [0, size / 2, size].map((level) => `M0,${level}H${size}`).join("") }), curves),
    h("div", { class: "times" }, [end - span, end - span / 2, end].map((time) => h("span", {}, clock(time))))));
}
