// The parts that several views share.
import { h } from "./dom.js";
import { age, count, plural } from "./format.js";
import { sourceTone, storeCondition } from "./rates.js";

export const note = (...text) => h("p", { class: "note" }, text);
export const problem = (text) => h("p", { class: "problem", role: "alert" }, text);
export const state = (tone, text) => h("span", { class: `state ${tone}` }, text);
export const heading = (title, ...beside) => h("div", { class: "heading" }, h("h2", {}, title), beside);
export const panel = (title, ...content) => h("div", { class: "panel" }, heading(title), content);

// Names may differ in any label, as 3GPP's do in the first and in the MNC. So a long one wraps, and is never cut.
export const hostName = (name) => h("span", { class: "host" }, name.split(/(?=\.)/).map((label) => [label, h("wbr")]));

export function storeState(store, now) {
  const { tone, label } = storeCondition(store);
  const lasting = store.state !== "ok" && `, for ${age(store.since, now)}`;
  return [state(tone, label), ` in ${store.medium}`, lasting, store.cause && `: ${store.cause}`];
}

export function sourceState(source, now) {
  const figures = [
    plural(source.records, "record"), source.skipped > 0 && `${plural(source.skipped, "row")} skipped`,
    source.last_news ? `last news ${age(source.last_news, now)} ago` : "no news yet",
  ];
  return h("div", { title: source.file }, state(sourceTone(source), `${source.name} ${source.state}`),
    source.cause && `: ${source.cause}`, note(figures.filter(Boolean).join(", ")));
}

export function sessionHealth({ unconfirmed, expired, no_line, late_binds, late_unbinds }) {
  const doubts = [[unconfirmed, "unconfirmed"], [expired, "expired"], [no_line, "on no known line"]].filter(([n]) => n > 0);
  const late = late_binds + late_unbinds;
  return [
    doubts.length ? doubts.map(([n, what]) => h("div", {}, state("warn", `${count(n)} ${what}`))) : state("good", "none in doubt"),
    late > 0 && note(`${plural(late, "report")} refused as late`),
  ];
}

// Each pair is a name and a value. Those without a value are left out.
export const facts = (pairs) =>
  h("dl", { class: "facts" }, pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));

// A column is {title, cell(row), number, minor}. A narrow window leaves out the minor ones, and stacks the rest.
// keyOf names the rows of a table that is refreshed.
export function table(label, columns, rows, keyOf) {
  const align = (column) => ({ class: [column.number && "number", column.minor && "minor"].filter(Boolean).join(" ") });
  return h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, h("table", {},
    h("thead", {}, h("tr", {}, columns.map((c) => h("th", { scope: "col", ...align(c) }, c.title)))),
    h("tbody", {}, rows.map((row) => h("tr", { "data-key": keyOf?.(row) },
      columns.map((c) => h("td", { "data-title": c.title, ...align(c) }, c.cell(row))))))));
}
