// A decoded Diameter message.
import { h } from "./dom.js";
import { heading, note, problem } from "./widgets.js";

export const resultText = (result) => (result ? `${result.code} ${result.name ?? ""}`.trim() : "no result");

// A redirect and "unknown user" are not shown as errors: neither is a fault of the network.
export function resultTone(result) {
  if (Math.floor(result?.code / 1000) === 2) return "good";
  if (result?.code === 3006) return "second";
  return result?.code === 5001 && result.vendor ? "warn" : "bad";
}

const tree = (avps) => h("ul", { class: "avps" }, avps.map((avp) => h("li", {},
  h("span", { class: "note", title: `code ${avp.code}, vendor ${avp.vendor ?? 0}, flags ${avp.flags || "none"}` }, avp.name, " "),
  h("bdi", {}, avp.value),
  avp.fault && h("span", { class: "problem" }, " ", avp.fault),
  avp.avps && tree(avp.avps))));

export const decoded = (message) => [
  heading(message.name ?? message.command,
    note(`${message.application} · flags ${message.flags || "none"} · ` +
      `hop-by-hop ${message.hop_by_hop} · end-to-end ${message.end_to_end}`)),
  message.fault && problem(message.fault),
  tree(message.avps),
];
