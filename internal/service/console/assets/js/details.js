// The dialog about one peer or backend, from which a peer is drained, disabled and enabled.
import { post } from "./api.js";
import { fill, h, refresh, setText } from "./dom.js";
import { age, count, plural, rate } from "./format.js";
import { live } from "./monitor.js";
import { facts, hostName, note, problem, sessionHealth, sourceState, state, storeState } from "./widgets.js";

const actions = [
  { verb: "Drain", mode: "draining", effect: "It keeps its link, and gets no new requests." },
  { verb: "Disable", mode: "disabled", effect: "Its link closes once its requests are answered, and stays closed." },
  { verb: "Enable", mode: "enabled" },
];

const title = h("h2", { id: "details-title" });
const body = h("div");
const controls = h("div", { class: "stack" });
const errorLine = problem("");
const close = h("button", { class: "quiet", autofocus: true, onclick: () => dialog.close() }, "Close");
const dialog = h("dialog", { id: "details", "aria-labelledby": title.id },
  h("div", { class: "stack" }, h("div", { class: "heading" }, title, close), body, errorLine, controls));
// The second press of a double click would land on whatever the first one put under the pointer.
for (const type of ["mousedown", "click"]) {
  controls.addEventListener(type, (event) => {
    if (event.detail < 2) return;
    event.preventDefault();
    event.stopPropagation();
  }, { capture: true });
}
document.body.append(dialog);

let identity;
const shown = () => live.nodes.find((node) => node.identity === identity);

const traffic = (rates, counts) =>
  `${rate(rates.requests)} · ${plural(counts.requests, "request")}, ${plural(counts.errors, "error")}`;
const closing = ({ cause, detail, at }) => [cause, detail, at && `${age(at, live.status.now)} ago`].filter(Boolean).join(" · ");

const describe = (node) => facts([
  ["State", [state(node.tone, node.label), node.mode && !node.label.includes(node.state) && ` (link ${node.state})`]],
  ["For", node.since && age(node.since, live.status.now)],
  ["Realm", node.realm],
  ["Behind", node.via],
  ["Mate", node.mate && "takes what this agent cannot reach"],
  ["Kind", node.kind?.toUpperCase()],
  ["Store", node.kept ? storeState(node.kept, live.status.now) : node.store],
  ["Link", [node.transport, node.address].join(" ").trim()],
  ["Applications", node.applications?.join(", ")],
  ["From it", traffic(node.client, node.as_client)],
  ["To it", traffic(node.server, node.as_server)],
  ["Timeouts", node.timeouts > 0 && count(node.timeouts)],
  ["Waiting", `${count(node.pending)} for its answer, ${count(node.in_flight)} for ours`],
  ["Queued", node.queued_bytes > 0 && plural(node.queued_bytes, "byte")],
  ["Closed by", node.first_close && closing(node.first_close)],
  [node.first_close ? "Last attempt" : "Last closed by",
    node.last_close && node.last_close.cause !== node.first_close?.cause && closing(node.last_close)],
  ["Holds", node.datasets?.map((set) => `${set.name} ${count(set.count)}`).join(", ")],
  ["Sessions", node.sessions && sessionHealth(node.sessions)],
  ["Sources", node.sources.length > 0 && node.sources.map((source) => sourceState(source, live.status.now))],
]);

async function act({ verb }) {
  offerActions();
  close.focus();
  const reply = await post(["peers", identity, verb.toLowerCase()]).catch((error) => error);
  setText(errorLine, reply instanceof Error ? reply.message : "");
}

// Taking a peer out of service needs a second, deliberate press.
function confirm(action) {
  const cancel = h("button", { onclick: () => { offerActions(); close.focus(); } }, "Cancel");
  fill(controls, h("p", { role: "alert" }, `${action.verb} `, h("b", {}, hostName(identity)), `? ${action.effect}`),
    h("div", { class: "buttons" },
      h("button", { class: "primary", onclick: () => act(action) }, `Yes, ${action.verb.toLowerCase()}`), cancel));
  cancel.focus();
}

function offerActions() {
  fill(controls, shown()?.mode && h("div", { class: "buttons" }, actions.map((action) =>
    h("button", { "data-mode": action.mode, onclick: () => (action.effect ? confirm(action) : act(action)) }, action.verb))));
  updateDetails();
}

export function updateDetails() {
  if (!dialog.open) return;
  const node = shown();
  refresh(body, live.failure && problem(live.failure.message), node ? describe(node) : note("The agent no longer lists it."));
  for (const button of controls.querySelectorAll("[data-mode]")) button.disabled = button.dataset.mode === node?.mode;
}

export const closeDetails = () => dialog.close();

// Listens for clicks on a list whose items carry data-peer.
export function openDetailsFrom(event) {
  const item = event.target.closest("[data-peer]");
  if (!item) return;
  identity = item.dataset.peer;
  setText(title, identity);
  setText(errorLine, "");
  dialog.showModal();
  offerActions();
}
