// Forms whose values are a view's query. The agent parses them, and the page only passes them on.
import { fill, h } from "./dom.js";
import { firstReading } from "./monitor.js";
import { amend, go } from "./query.js";
import { note, panel, problem } from "./widgets.js";

export const field = (label, name, attributes = {}) =>
  h("label", {}, label, h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes }));

export const options = (values) => values.map((value) => h("option", { value }, value));
export const submit = (text) => h("button", { class: "primary" }, text);

// Returns a form's filled fields, trimmed.
const values = (form) =>
  Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value));

export const linkedForm = (...fields) => h("form", {
  onsubmit(event) {
    event.preventDefault();
    go(values(event.target));
  },
}, fields);

// Puts a query in a form, and returns as much of it as the form has fields for. Choices go first, since they may
// change what the other fields are.
export function restore(form, query) {
  for (const choice of form.querySelectorAll("select")) {
    const before = choice.value;
    choice.selectedIndex = Math.max(0, [...choice.options].findIndex(({ value }) => value === query[choice.name]));
    if (choice.value !== before) choice.dispatchEvent(new Event("change"));
  }
  for (const input of form.querySelectorAll("input, textarea")) {
    input.value = query[input.name] ?? "";
    input.ariaInvalid = null;
  }
  return values(form);
}

// Returns an error's text with the form's labels in place of the API's names, and marks the field at fault.
// The API names a field at the start of a line, or in backquotes.
export function inWordsOf(form, error) {
  const labelOf = (name) => form.elements.namedItem(name)?.labels[0].firstChild.textContent;
  return error.message
    .replace(/^([\w-]+): /gm, (whole, name) => {
      if (!labelOf(name)) return whole;
      form.elements.namedItem(name).ariaInvalid = true;
      return `${labelOf(name)}: `;
    })
    .replace(/( or )?`([\w-]+)`/g, (whole, or = "", name) => (labelOf(name) ? `${or}“${labelOf(name)}”` : or ? "" : whole));
}

// Returns a view with a form, and under it what `ask` makes of the query. A slow reply never replaces a newer one.
export function queryView({ title, heading, hint, fields, ask }) {
  const form = linkedForm(fields);
  const result = h("div", { class: "stack result", "aria-live": "polite" });
  let latest = 0;
  async function enter(query) {
    const entry = ++latest;
    const given = restore(form, query);
    const isAsked = Object.keys(query).length > 0;
    fill(result, isAsked && note("Asking the agent…"));
    if (!isAsked) return;
    const content = await firstReading.then(() => ask(given))
      .catch((error) => entry === latest && h("div", { class: "panel" }, problem(inWordsOf(form, error))));
    if (entry === latest) fill(result, content);
  }
  return { title, content: [panel(heading, note(hint), form), result], enter };
}

// Returns a box that filters a list as one types, and the `enter` of its view.
export function filterBox(label, placeholder, changed) {
  const box = h("input", {
    type: "search", placeholder, "aria-label": label,
    oninput() {
      amend({ filter: box.value });
      changed();
    },
  });
  return { box, enter: (query) => { box.value = query.filter ?? ""; } };
}
