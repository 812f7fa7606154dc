// Asks the address tables about an address, for the views that take one.
import { get } from "./api.js";
import { h } from "./dom.js";
import { live } from "./monitor.js";

export const coverages = (address, address_realm) => Promise.all(live.status.tables.filter(({ kind }) => kind === "address")
  .map(({ name }) => get(["tables", name, "coverage"], { address, ...(address_realm && { address_realm }) })));

// Offers the same query in each address realm that has a range for the address. linkFor gives the link for a realm.
export function otherRealms(found, linkFor) {
  const realms = [...new Set(found.flatMap((each) => each.other_realms ?? []))];
  return realms.length > 0 && h("p", { class: "realms" },
    found[0].address_realm ? "Other address realms cover it: " : "No address realm was given. These cover it: ",
    realms.map((name, i) => [i > 0 && ", ", h("a", { href: linkFor(name) }, name)]));
}
