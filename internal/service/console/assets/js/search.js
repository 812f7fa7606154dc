// Finds sessions, lines, bindings and subscribers in the backends, and users in the identity tables.
import { get } from "./api.js";
import { h } from "./dom.js";
import { live } from "./monitor.js";
import { facts, field, heading, queryForm, note, problem, state, submit } from "./widgets.js";

const pageSize = 24;

// The filters that each kind of text could be meant for. A set is searched by those that it supports.
const sorts = {
  address: { title: "IP address", filters: ["address"] },
  number: { title: "IMSI or MSISDN", filters: ["imsi", "msisdn"] },
  name: { title: "User name or line", filters: ["user_name", "user", "logical_access_id", "physical_access_id"] },
};

// A user's name or a line's ID may look like anything, so names are always tried too.
function guess(text) {
  if (/^(\d{1,3}(\.\d{1,3}){3}|[\da-f]*:[\da-f]*:[\da-f:.]*)(\/\d+)?$/i.test(text)) return ["address", "name"];
  return /^\+?[\d -]+$/.test(text) ? ["number", "name"] : ["name"];
}

const searchable = ({ backends, tables }) => [
  ...backends.flatMap(({ identity, datasets }) =>
    datasets.map((set) => ({ ...set, title: `${identity}: ${set.name}`, path: ["backends", identity, set.name] }))),
  ...tables.filter(({ kind }) => kind === "identity")
    .map(({ name, dataset }) => ({ ...dataset, title: `Table ${name}`, path: ["tables", name, "rows"] })),
];

// An expired session says so first, since the rest of it reads like a live one.
function card(set, record) {
  const cells = set.columns.map((column) => [column, record[column]]);
  if (record.state !== "expired" || set.name !== "sessions") return facts(cells);
  return facts([["state", state("bad", "expired: not given out")], ...cells.filter(([column]) => column !== "state")]);
}

function found({ set, filter, query, page }) {
  const cards = h("div", { class: "records" }, page.records.map((record) => card(set, record)));
  const errorLine = problem("");
  let after = page.next;
  const more = h("button", {
    hidden: !after,
    async onclick() {
      const asked = after;
      try {
        const next = await get(set.path, { ...query, after });
        if (after !== asked) return; // a second press got there first
        cards.append(...next.records.map((record) => card(set, record)));
        after = next.next;
        more.hidden = !after;
      } catch (error) {
        errorLine.textContent = error.message;
      }
    },
  }, "Show more");
  return h("div", { class: "panel" }, heading(set.title, note(`by ${filter}`)), cards, errorLine, more);
}

async function ask({ text, sort, address_realm }) {
  if (!live.status) throw live.failure ?? new Error("The agent has not answered yet.");
  if (!text) throw new Error("Give an address, a name or a number to search for.");
  const filters = (sort ? [sort] : guess(text)).flatMap((name) => sorts[name].filters);
  const replies = await Promise.all(searchable(live.status).flatMap((set) =>
    filters.filter((filter) => set.filters?.includes(filter)).map(async (filter) => {
      const query = { [filter]: text, limit: pageSize };
      if (address_realm && set.filters.includes("address_realm")) query.address_realm = address_realm;
      return { set, filter, query, ...(await get(set.path, query).then((page) => ({ page }), (error) => ({ error }))) };
    })));
  if (replies.length === 0) return note("No backend or table in this agent holds records of that sort.");

  // A set that could not be searched must not look like one with no match.
  const answered = new Set(replies.filter(({ page }) => page).map(({ set }) => set));
  const failed = replies.filter(({ set, error }) => error && (error.code !== "invalid" || !answered.has(set)));
  const hits = replies.filter(({ page }) => page?.records.length > 0 || page?.next);
  return [
    failed.length > 0 && h("div", { class: "panel" }, failed.map(({ set, error }) => problem(`${set.title}: ${error.message}`))),
    hits.map(found),
    hits.length === 0 && answered.size > 0 &&
      h("div", { class: "panel" }, h("p", {}, `Nothing matches ${text}.`),
        note(`Searched ${[...answered].map((set) => set.title).join(", ")}.`)),
  ];
}

export const searchView = () => ({
  title: "Search",
  content: queryForm("Find a session or subscriber", "Looks for the whole value in every backend and identity table.", [
    h("label", { class: "wide" }, "Address, user name, line, IMSI or MSISDN",
      h("input", { name: "text", autocomplete: "off", spellcheck: "false", required: true })),
    h("label", {}, "Read it as", h("select", { name: "sort" },
      h("option", { value: "" }, "Whatever fits"),
      Object.entries(sorts).map(([value, { title }]) => h("option", { value }, title)))),
    field("Address realm", "address_realm"), submit("Search"),
  ], ask),
});
