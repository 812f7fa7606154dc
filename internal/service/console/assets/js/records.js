// The records that a search found. A session comes with its line, and so with its place.
import { get } from "./api.js";
import { h, setText } from "./dom.js";
import { facts, heading, note, problem, state } from "./widgets.js";

const cells = (set, record) => set.columns.filter((column) => column !== "state").map((column) => [column, record[column]]);
const card = (...content) => h("div", { class: "record" }, content);
const joined = (separator, ...parts) => parts.filter(Boolean).join(separator);

const place = (line) => joined(" · ",
  joined(", ", joined(" ", line.house_number, line.street), joined(" ", line.postcode, line.city), line.country),
  joined(", ", line.latitude, line.longitude));

async function lineOf(set, { logical_access_id }) {
  const found = logical_access_id && await get(set.lines.path, { logical_access_id });
  const line = found?.records?.[0];
  if (!line) return { summary: state("warn", "on no known line") };
  return { summary: place(line), details: [h("h3", {}, "Its line"), facts(cells(set.lines, line))] };
}

// An expired session gets no place, as it gets none in the CLF's answers.
async function sessionCard(set, session, isUnconfirmed) {
  const own = cells(set, session);
  if (session.state === "expired") return card(facts([["state", state("bad", "expired: not given out")], ...own]));
  const line = await lineOf(set, session).catch((error) => ({ summary: problem(error.message) }));
  const condition = isUnconfirmed ? state("warn", "unconfirmed: due for a check") : state("good", "live");
  return card(facts([["state", condition], ["place", line.summary && h("b", {}, line.summary)], ...own]), line.details);
}

async function cards(set, query, { records }) {
  if (set.name !== "sessions") return records.map((record) => card(facts(set.columns.map((name) => [name, record[name]]))));
  // A listing does not mark the sessions that are unconfirmed, but it can select them.
  const keyOf = (record) => JSON.stringify(set.key.map((column) => record[column]));
  const unconfirmed = new Set((await get(set.path, { ...query, state: "unconfirmed" })).records.map(keyOf));
  return Promise.all(records.map((record) => sessionCard(set, record, unconfirmed.has(keyOf(record)))));
}

export async function recordsPanel({ set, filter, query, page }) {
  const list = h("div", { class: "records" }, await cards(set, query, page));
  const errorLine = problem("");
  let after = page.next;
  const more = h("button", {
    hidden: !after,
    async onclick() {
      const asked = { ...query, after };
      try {
        const next = await get(set.path, asked);
        const added = await cards(set, asked, next);
        if (after !== asked.after) return; // a second press got there first
        list.append(...added);
        after = next.next;
        more.hidden = !after;
      } catch (error) {
        setText(errorLine, error.message);
      }
    },
  }, "Show more");
  return h("div", { class: "panel" }, heading(set.title, note(`by ${filter}`)), list, errorLine, more);
}
