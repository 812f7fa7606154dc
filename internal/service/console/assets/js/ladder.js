// One transaction as a ladder diagram, with the chosen message decoded under it.
import { fill, h } from "./dom.js";
import { duration, secondsBetween } from "./format.js";
import { decoded, resultText, resultTone } from "./message.js";
import { heading, hostName, note } from "./widgets.js";

const [clientLane, agentLane, firstServerLane] = [0, 1, 2];

// Returns every message in order of time. A failure comes right after its request.
// The API calls it `setback`.
function rungs(event, servers) {
  const inner = (event.attempts ?? []).flatMap(({ server, request, answer, setback: failure }, i, all) => {
    const lane = firstServerLane + servers.indexOf(server);
    const began = request?.time ?? all.slice(0, i).findLast((earlier) => earlier.request)?.request.time ?? event.request.time;
    return [
      request && { from: agentLane, to: lane, time: request.time, message: request },
      answer
        ? { from: lane, to: agentLane, time: answer.time, message: answer }
        : { from: lane, to: agentLane, time: began, failure: failure ?? "no answer" },
    ].filter(Boolean);
  });
  return [
    { from: clientLane, to: agentLane, time: event.request.time, message: event.request },
    ...inner,
    { from: agentLane, to: clientLane, time: event.answer.time, message: event.answer },
  ].sort((a, b) => secondsBetween(b.time, a.time));
}

function arrow({ from, to, time, message, failure }, start) {
  const isRequest = message?.flags.includes("R");
  const tone = failure ? "bad lost" : isRequest ? "accent" : resultTone(message.result);
  const label = failure ? failure.replaceAll("_", " ") : [message.command, message.result?.code].join(" ");
  const title = message?.result && resultText(message.result);
  const element = h("span", { class: `arrow ${from < to ? "right" : "left"} ${tone}`, title },
    h("b", {}, label), " ", message && time !== start &&
      h("span", { class: "note" }, `+${duration(secondsBetween(start, time)).replace(" ", "\u00a0")}`));
  // A lane is two columns wide, and its line runs between them.
  element.style.gridColumn = `${2 * Math.min(from, to) + 2} / ${2 * Math.max(from, to) + 2}`;
  return element;
}

const decision = (event) => [
  event.route ? `route ${event.route}` : "no route", event.action ?? "refused", event.own && "answered by the agent",
].filter(Boolean).join(" · ");

export function ladder(event) {
  const servers = [...new Set(event.attempts?.map((attempt) => attempt.server))];
  const lanes = [event.client, event.agent, ...servers];
  const detail = h("div", { class: "panel decoded" });
  const buttons = rungs(event, servers).map((rung) => {
    const crossing = `${lanes[rung.from]} to ${lanes[rung.to]}`;
    const button = h("button", { class: "rung", title: crossing }, arrow(rung, event.request.time));
    button.onclick = () => {
      for (const other of buttons) other.ariaCurrent = other === button;
      fill(detail, rung.message ? decoded(rung.message) : note(`${lanes[rung.from]} gave no answer: ${rung.failure}.`));
    };
    return button;
  });
  buttons[0].click();
  const diagram = h("div", { class: "ladder" },
    h("div", { class: "lanes" }, lanes.map((name) => h("b", {}, hostName(name)))),
    h("div", { class: "rungs" }, buttons));
  diagram.style.setProperty("--lanes", lanes.length);
  return [
    h("div", { class: "panel" }, heading(`${event.request.command} → ${resultText(event.answer.result)}`, note(decision(event))),
      h("div", { class: "scroll" }, diagram)),
    detail,
  ];
}
