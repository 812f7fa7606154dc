// Finds sessions, lines, bindings and subscribers in the backends, and says where the tables send a request for them.
import { get } from "./api.js";
import { coverages, otherRealms } from "./coverage.js";
import { h } from "./dom.js";
import { clock } from "./format.js";
import { field, queryView, submit } from "./forms.js";
import { live } from "./monitor.js";
import { linkTo } from "./query.js";
import { recordsPanel } from "./records.js";
import { hostName, note, panel, problem, table } from "./widgets.js";

const pageSize = 24;

// The filters that each kind of text could be meant for. The agent refuses a text that does not suit one.
const sorts = {
  address: { title: "IP address", filters: ["address"] },
  number: { title: "IMSI or MSISDN", filters: ["imsi", "msisdn"] },
  name: { title: "User name or line", filters: ["user_name", "user", "logical_access_id", "physical_access_id"] },
};

const searchable = ({ backends, tables }) => [
  ...backends.flatMap(({ identity, datasets }) => {
    const sets = datasets.map((set) => ({ ...set, title: `${identity}: ${set.name}`, path: ["backends", identity, set.name] }));
    return sets.map((set) => ({ ...set, lines: sets.find(({ name }) => name === "lines") }));
  }),
  ...tables.map(({ name, dataset }) => ({ ...dataset, title: name, path: ["tables", name, "rows"], isTable: true })),
];

const lookUp = (filters, { text, address_realm }) => Promise.all(searchable(live.status).flatMap((set) =>
  filters.filter((filter) => set.filters?.includes(filter)).map(async (filter) => {
    const query = { [filter]: text, limit: pageSize };
    if (address_realm && set.filters.includes("address_realm")) query.address_realm = address_realm;
    return { set, filter, query, ...(await get(set.path, query).then((page) => ({ page }), (error) => ({ error }))) };
  })));

// A backend has no sets to search until its store opens.
const unopened = ({ backends, stores }) => backends.filter(({ datasets }) => datasets.length === 0).flatMap(({ identity }) =>
  stores.filter(({ name, state }) => name === identity && state === "unavailable")
    .map(({ cause }) => ({ set: { title: identity }, error: new Error(cause) })));

const unsuitable = ({ filter, error }) => error?.problems?.find(({ key }) => key === filter);

const routeColumns = [
  { title: "Table", cell: (row) => row.table },
  { title: "Row", cell: (row) => row.row },
  { title: "Sends it to", cell: (row) => hostName(row.target) },
];

// A table's row says where a request would go, and not that the subscriber exists.
async function routing(answered, query) {
  const byAddress = answered.some(({ filter }) => filter === "address");
  const canAsk = byAddress && answered.some(({ set }) => set.isTable);
  const found = canAsk ? await coverages(query.text, query.address_realm) : [];
  const all = byAddress
    ? found.flatMap(({ table: name, ranges }) =>
      ranges.filter(({ chosen }) => chosen).map((r) => ({ table: name, row: `${r.address_realm} ${r.range}`, target: r.target })))
    : answered.filter(({ set }) => set.isTable).flatMap(({ set, page }) =>
      page.records.map((r) => ({ table: set.name, row: `${r.type} ${r.match}`, target: r.target })));
  const rows = [...new Map(all.map((row) => [JSON.stringify(row), row])).values()];
  const realms = otherRealms(found, (address_realm) => linkTo("search", { ...query, address_realm }));
  return (rows.length > 0 || realms) &&
    panel("Where a request for it would be routed", rows.length > 0 && table("Table rows", routeColumns, rows), realms);
}

// A set that could not be searched must not look like one with no match.
const failures = (failed) => [...Map.groupBy(failed, ({ error }) => error.message)]
  .map(([message, group]) => problem(`Could not search ${titles(group)}: ${message}`));

const titles = (replies) => [...new Set(replies.map(({ set }) => set.title))].join(", ");

async function ask(query) {
  if (!query.text) throw new Error("Give an address, a name or a number to search for.");
  const replies = await lookUp((query.sort ? [sorts[query.sort]] : Object.values(sorts)).flatMap((sort) => sort.filters), query);
  replies.push(...unopened(live.status));
  if (replies.length === 0) return note("No backend or table in this agent holds records of that sort.");
  if (replies.every(unsuitable)) throw new Error(`text: ${unsuitable(replies[0]).message}`);

  // The digits of an IPv4 address would pass for a telephone number too.
  const isAddress = replies.some(({ filter, page }) => page && filter === "address");
  const meant = replies.filter((reply) => !unsuitable(reply) && !(isAddress && sorts.number.filters.includes(reply.filter)));
  const [answered, failed] = [meant.filter(({ page }) => page), meant.filter(({ error }) => error)];
  const searched = answered.filter(({ set }) => !set.isTable);
  const hits = searched.filter(({ page }) => page.records.length > 0 || page.next);
  return [
    failed.length > 0 && h("div", { class: "panel" }, failures(failed)),
    hits.length === 0 && answered.length > 0 && h("div", { class: "panel" },
      h("p", { class: "verdict warn" }, h("b", {}, failed.length ? "Not found in the rest: " : "Not found: "), query.text),
      note(searched.length ? `Searched ${titles(searched)}.` : "No backend in this agent holds records of that sort.")),
    await Promise.all([...hits.map(recordsPanel), routing(answered, query)]),
    note(`As of ${clock(live.status.now)}.`),
  ];
}

export const searchView = () => queryView({
  title: "Search", heading: "Find a session or subscriber", hint: "Looks for the whole value in every backend and table.", ask,
  fields: [
    h("label", { class: "wide" }, "Address, user name, line, IMSI or MSISDN",
      h("input", { name: "text", autocomplete: "off", spellcheck: "false", required: true })),
    h("label", {}, "Read it as", h("select", { name: "sort" },
      h("option", { value: "" }, "Whatever fits"),
      Object.entries(sorts).map(([value, { title }]) => h("option", { value }, title)))),
    field("Address realm", "address_realm"), submit("Search"),
  ],
});
