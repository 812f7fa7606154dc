// The live trace: a list of transactions, and the ladder of one.
import { lines } from "./api.js";
import { fill, h, refresh, setText } from "./dom.js";
import { count, duration, plural, preciseClock, secondsBetween } from "./format.js";
import { field, inWordsOf, linkedForm, restore, submit } from "./forms.js";
import { ladder } from "./ladder.js";
import { resultText, resultTone } from "./message.js";
import { heading, hostName, note, panel, problem, state } from "./widgets.js";

const mostKept = 200;
const redrawPeriod = 500;

const row = (event, isChosen) => h("button", {
  class: "transaction", "data-key": event.number, "aria-current": String(isChosen), tabindex: isChosen ? 0 : -1,
  title: resultText(event.answer.result),
},
h("span", { class: "note" }, preciseClock(event.request.time)), h("b", {}, event.request.command), h("bdi", {}, event.key),
state(resultTone(event.answer.result), String(event.answer.result?.code ?? "–")),
h("span", { class: "note number" }, duration(secondsBetween(event.request.time, event.answer.time))),
h("span", { class: "note client" }, "from ", hostName(event.client)));

export function traceView() {
  let stream; // the AbortController of the running trace
  let arrived = []; // the newest events, first to last
  let listed = [];
  let chosen;
  let isHeld = false; // the list is not updated while the operator reads it
  let [seen, dropped] = [0, 0];

  const list = h("div", { class: "transactions", onclick: pick, onkeydown: step });
  const detail = h("div", { class: "stack" });
  const progress = note();
  const errorLine = problem("");
  const follow = h("button", { class: "link", hidden: true, onclick() { isHeld = false; draw(); list.firstChild?.focus(); } },
    "Follow the newest");
  const stopButton = h("button", { type: "button", disabled: true, onclick: stop }, "Stop");
  const form = linkedForm(
    field("Peer", "peer", { placeholder: "name or *.realm" }), field("User", "user", { placeholder: "name, IMSI or MSISDN" }),
    field("Address", "address", { placeholder: "address or prefix" }),
    field("Result", "result", { placeholder: "3002, 5xxx or error" }),
    submit("Start"), stopButton);
  // A trace of all traffic has no query to start it.
  form.addEventListener("submit", () => stream ?? start({}));

  function choose(event) {
    if (event !== chosen) fill(detail, event && ladder(event));
    chosen = event;
  }

  function draw() {
    isHeld ||= detail.contains(document.activeElement);
    if (!isHeld) {
      listed = arrived.toReversed();
      choose(listed[0]);
    }
    refresh(list, listed.map((event) => row(event, event === chosen)),
      listed.length === 0 &&
        note(stream ? "Waiting for a transaction that matches." : "Press Start. With no filter, all traffic is traced."));
    const lost = dropped ? ` · ${count(dropped)} dropped` : "";
    setText(progress, `${stream ? "Tracing" : "Stopped"} · ${plural(seen, "transaction")}${lost}`);
    follow.hidden = !isHeld;
    stopButton.disabled = !stream;
  }

  function pick({ target }) {
    const key = target.closest(".transaction")?.dataset.key;
    if (key === undefined) return;
    isHeld = true;
    choose(listed.find((event) => event.number === Number(key)));
    draw();
  }

  function step(event) {
    const next = { ArrowDown: event.target.nextElementSibling, ArrowUp: event.target.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
    next.click();
  }

  function addEvents(batch) {
    const events = batch.map((line) => ({ ...JSON.parse(line), number: ++seen }));
    for (const event of events) dropped += event.dropped ?? 0;
    arrived = [...arrived, ...events].slice(-mostKept);
  }

  function stop() {
    stream?.abort();
    stream = undefined;
    draw();
  }

  function enter(query) {
    const filters = restore(form, query);
    if (Object.keys(filters).length > 0) start(filters);
  }

  async function start(filters) {
    const own = (stream = new AbortController());
    [arrived, seen, dropped, isHeld] = [[], 0, 0, false];
    setText(errorLine, "");
    draw();
    const timer = setInterval(draw, redrawPeriod);
    let ending = "The agent ended the trace.";
    try {
      for await (const batch of lines(["trace"], filters, own.signal)) if (stream === own) addEvents(batch);
    } catch (error) {
      ending = stream === own && inWordsOf(form, error);
    }
    clearInterval(timer);
    if (stream !== own) return;
    setText(errorLine, ending);
    stop();
  }

  draw();
  return {
    title: "Trace",
    content: [
      panel("Live trace", form, errorLine),
      h("div", { class: "split trace" }, h("div", { class: "panel" }, heading("Transactions", follow, progress), list), detail),
    ],
    enter,
    leave: stop,
  };
}
