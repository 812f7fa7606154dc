// Asks the agent what it would do with a request, and why.
import { post } from "./api.js";
import { coverages, otherRealms } from "./coverage.js";
import { fill, h } from "./dom.js";
import { field, options, queryView, submit } from "./forms.js";
import { resultText } from "./message.js";
import { linkTo } from "./query.js";
import { facts, panel, state, table } from "./widgets.js";

const byAddress = [["Address", "address"], ["Address realm", "address-realm"]];
const user = ["User name", "user"];
const line = ["Logical access ID", "logical-access-id"];
const destination = [["Destination realm", "realm"], ["Destination host", "host"]];
const requests = {
  udr: [...byAddress, user, line],
  snr: [...byAddress, user],
  bind: [...byAddress, line],
  unbind: byAddress,
  "bind-query": byAddress,
  rir: [["IMSI", "imsi"], ["MSISDN", "msisdn"], user],
};
const rawRequest = "bytes";

function fieldsOf(request) {
  if (request === rawRequest) {
    return h("label", { class: "wide" }, "The message or its packet, in hex or base64",
      h("textarea", { name: "message", required: true, rows: 4, spellcheck: "false" }));
  }
  return [...requests[request], ...destination].map(([label, name]) => field(label, name));
}

function verdict(why) {
  if (why.result?.code === 2001) return h("p", { class: "verdict good" }, h("b", {}, "Answered by the agent: "), why.message);
  if (why.result) return h("p", { class: "verdict bad" }, h("b", {}, `Refused with ${resultText(why.result)}. `), why.message);
  const action = why.mode && why.action === "fanout" ? `fanout (${why.mode})` : why.action;
  return h("p", { class: `verdict ${why.down?.length ? "warn" : "good"}` },
    h("b", {}, why.route ? `Route ${why.route}: ` : "No route is needed: "), `${action} to ${why.candidates.join(", ")}`);
}

const steps = (items) => h("ol", { class: "steps" }, items.map((item) => h("li", {}, item)));
const policyStep = (step) =>
  `${step.policy}: ${step.why_not ? `does not apply: ${step.why_not}` : step.effects?.join("; ") ?? "applies"}`;

const rowColumns = [
  { title: "Table", cell: (row) => row.table },
  { title: "Target", cell: (row) => row.target },
  { title: "From", cell: (row) => (row.line ? `${row.file}:${row.line}` : "the API") },
];

function explanation(why, realms) {
  const candidate = (name) => [name, why.down?.includes(name) && [" ", state("bad", "down")]];
  return [
    h("div", { class: "panel" }, verdict(why), realms, facts([
      ["From peer", why.peer], ["Key", why.key], ["Priority", String(why.priority)],
      ["Candidates", why.candidates?.length > 0 && why.candidates.map((name, i) => h("div", {}, `${i + 1}. `, candidate(name)))],
      ["Notes", why.notes?.length > 0 && why.notes.map((text) => h("div", {}, text))],
    ])),
    why.policies?.length > 0 && panel("Policies tried", steps(why.policies.map(policyStep))),
    why.reasons?.length > 0 && panel("Routing, step by step", steps(why.reasons)),
    why.rows?.length > 0 && panel("Table rows", table("Table rows", rowColumns, why.rows)),
  ];
}

async function ask(query) {
  const { request, peer, message, ...flags } = query;
  const body = request === rawRequest ? { peer, text: message } : { peer, request, flags };
  const why = await post(["explain"], body);
  const found = why.result && flags.address ? await coverages(flags.address, flags["address-realm"]).catch(() => []) : [];
  return explanation(why, otherRealms(found, (name) => linkTo("explain", { ...query, "address-realm": name })));
}

export function explainView() {
  const requestFields = h("div", { class: "fields" }, fieldsOf("udr"));
  const kind = h("select", {
    name: "request",
    onchange() {
      const typed = new FormData(kind.form);
      const inputs = fill(requestFields, fieldsOf(kind.value)).querySelectorAll("input");
      for (const input of inputs) input.value = typed.get(input.name) ?? "";
    },
  }, options([...Object.keys(requests), rawRequest]));
  return queryView({
    title: "Explain", heading: "Explain a request", hint: "What the agent would do with it now, and why. Nothing is sent.", ask,
    fields: [h("label", {}, "Request", kind), requestFields, field("From peer", "peer"), submit("Explain")],
  });
}
