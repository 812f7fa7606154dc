// Finds, orders and counts peers for the map and the list.
import { count } from "./format.js";
import { state } from "./widgets.js";

const urgency = (node) => ({ bad: 0, warn: 1 })[node.tone] ?? (node.mode === "disabled" ? 2 : node.tone === "idle" ? 4 : 3);

const names = new Intl.Collator("en", { numeric: true });

export const byName = (a, b) => names.compare(a.identity, b.identity);
export const byUrgency = (a, b) => urgency(a) - urgency(b);

// Keeps the nodes in whose name, realm, address or state every word occurs.
export function matching(nodes, words) {
  const wanted = words.toLowerCase().split(/\s+/);
  return nodes.filter((node) => {
    const text = [node.identity, node.realm, node.address, node.label].join(" ").toLowerCase();
    return wanted.every((word) => text.includes(word));
  });
}

// How many are in each state, the worst first.
export const countByState = (nodes) => [...Map.groupBy(nodes.toSorted(byUrgency), (node) => node.tone + node.label)]
  .map(([, group]) => state(group[0].tone, `${count(group.length)} ${group[0].label}`));
