// Puts the views on the page, shows the one that the address names, and keeps the header up to date.
import { Unreachable } from "./api.js";
import { closeDetails, updateDetails } from "./details.js";
import { h, setText } from "./dom.js";
import { explainView } from "./explain.js";
import { clock } from "./format.js";
import { live, monitor } from "./monitor.js";
import { overviewView } from "./overview.js";
import { peersView } from "./peers.js";
import { locate } from "./query.js";
import { rangesView } from "./ranges.js";
import { sourceTrouble, storeTrouble } from "./rates.js";
import { searchView } from "./search.js";
import { offerThemes } from "./theme.js";
import { isAskingForToken, tokenEvents } from "./token.js";
import { traceView } from "./trace.js";

// A view is {title, content, enter(query), update(), leave()}. update runs at each reading while the view is shown.
const views = [overviewView(), peersView(), explainView(), rangesView(), searchView(), traceView()].map((view) => {
  const id = view.title.toLowerCase();
  const section = h("section", { id, class: "stack", "aria-label": view.title, hidden: true }, view.content);
  return { ...view, id, section, link: h("a", { href: `#/${id}` }, view.title) };
});
let current;

function health({ status, failure }) {
  if (isAskingForToken()) return ["idle", "Needs a token"];
  if (failure) return ["bad", failure instanceof Unreachable ? "Unreachable" : "No status"];
  if (!status) return ["idle", "Connecting"];
  if (status.draining) return ["warn", "Draining"];
  // An agent lists its stores once it serves, and is then not ready only while some are still to be opened.
  if (!status.ready) return ["warn", status.stores.length ? "Waiting for etcd" : "Starting"];
  const trouble = storeTrouble(status.stores) ?? sourceTrouble(status.sources);
  if (trouble) return [trouble.tone, trouble.label.replace(/^s/, "S")];
  return status.reload.ok ? ["good", "Ready"] : ["warn", "Reload failed"];
}

function alarm({ failure, heard }) {
  if (!failure) return "";
  return `${failure.message} ${heard ? `What you see is from ${clock(heard)}. ` : ""}Trying again every second.`;
}

function update() {
  const [tone, text] = health(live);
  const badge = document.getElementById("health");
  badge.className = `state ${tone}`;
  setText(badge, text);
  setText(document.getElementById("alarm"), alarm(live));
  document.body.classList.toggle("stale", Boolean(live.failure) || isAskingForToken());
  if (!live.status) return;
  setText(document.getElementById("identity"), live.status.identity);
  document.title = `${tone === "good" ? current.title : text} · ${live.status.identity} · Secant`;
  current.update?.();
  updateDetails();
}

function navigate() {
  const { view: id, query } = locate();
  current?.leave?.();
  closeDetails();
  current = views.find((view) => view.id === id) ?? views[0];
  current.enter(query);
  for (const view of views) {
    view.section.hidden = view !== current;
    view.link.ariaCurrent = view === current ? "page" : null;
  }
  update();
}

document.querySelector("nav").append(...views.map((view) => view.link));
document.querySelector("main").append(...views.map((view) => view.section));
offerThemes(document.getElementById("theme"));
addEventListener("hashchange", navigate);
tokenEvents.addEventListener("ask", update);
navigate();
monitor(update);
