// One search: its page of requests, kept up to date by the live feed.

import { admin } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { follow, isRefusal, untilAnswered } from "../../lib/feed.js";
import { keepPlace } from "../../lib/place.js";
import { note, problemLine } from "../../parts/elements.js";
import { welcome } from "../../parts/welcome.js";
import { causeSummary } from "./causes.js";
import { gaps, keptFor } from "./coverage.js";
import { PAGE_SIZE, RequestList } from "./list.js";
import { addressWith, changed } from "./query.js";

/** @import { Entry, RequestPage, Status } from "../../lib/replies.js" */

/** The badge that says whether the list is live, and the button that pauses it. */
function feedControls(onPause) {
  const badge = h("span", { role: "status" });
  const pause = button("Pause", togglePause);
  let state = ["Connecting", ""];
  let isPaused = false;

  function show(text, tone) {
    state = [text, tone];
    const isResting = isPaused && tone === "good";
    const shown = isResting ? "Paused" : text;
    if (badge.textContent !== shown) badge.textContent = shown;
    badge.className = isResting ? "badge" : `badge ${tone}`;
  }

  function togglePause() {
    isPaused = !isPaused;
    pause.textContent = isPaused ? "Resume" : "Pause";
    show(...state);
    onPause(isPaused);
  }

  show(...state);
  return { elements: [badge, pause], show };
}

/**
 * @param {URLSearchParams} query
 * @param {Status} status
 * @param {(entries: Entry[]) => void} onEntries
 */
export function results(query, status, onEntries, signal) {
  const filters = changed(query);
  const after = query.get("after");
  const problem = problemLine();
  const warnings = h("div", { class: "stack warnings" });
  const retention = note();
  const paging = h("div", { class: "row" });
  const list = new RequestList(showRest);
  const nothing = h("p", { class: "invitation" }, "Loading…");
  const foot = h("div", { class: "heading" }, retention, paging);
  const card = h("section", { class: "card listing", "aria-label": "Results" }, list.element, nothing, foot);
  const firstSteps = h("div", { hidden: true });
  const causes = causeSummary(filters, signal);
  const feed = feedControls((isPaused) => list.pause(isPaused));
  const leftAt = keepPlace("newest request", () => list.place(), signal);

  /** Shows what depends on the rows: the links to other pages, and what stands in for an empty list. */
  function showRest() {
    const link = (label, cursor) => h("a", { class: "button", href: addressWith({ after: cursor }) }, label);
    fill(paging, after && link("Newest", null), list.next && link("Older", list.next));
    // The playground's own listing of the models is not yet traffic.
    const isUnused = !query.size && list.entries.length < 2 && list.entries.every(isListing);
    firstSteps.hidden = !isUnused;
    card.hidden = isUnused && !list.entries.length;
    nothing.hidden = list.entries.length > 0;
    nothing.textContent = "No kept request matches.";
    onEntries(list.entries);
    causes.refresh();
  }

  /** @returns {Promise<RequestPage>} */
  async function fetchPage(changes, connection) {
    const question = changed(filters, { limit: PAGE_SIZE, ...changes });
    const page = await admin(`requests?${question}`, { signal: connection });
    fill(warnings, gaps(page.coverage, filters));
    retention.textContent = keptFor(page.coverage, status);
    if (page.coverage.retention_seconds && !firstSteps.hasChildNodes()) {
      firstSteps.append(welcome(status, "Waiting for a request", "Each request appears here as it ends."));
    }
    problem.clear();
    return page;
  }

  function onProblem(error) {
    problem.show(error);
    feed.show(isRefusal(error) ? "Stopped" : "Reconnecting", "warn");
    if (list.isLoaded) return;
    nothing.textContent = "Nothing could be loaded.";
    fill(paging, after && h("a", { class: "button", href: addressWith({}) }, "Newest"));
  }

  /** Shows a page that does not begin with the newest request. */
  const showFrom = (start) =>
    untilAnswered(async (connection) => list.show(await fetchPage(start, connection)), onProblem, signal);

  async function followNewest() {
    // Whoever comes back finds the rows that they left, and newer ones wait.
    if (leftAt) {
      list.expectReturn();
      await showFrom({ to: new Date(Date.parse(leftAt) + 1).toISOString() });
    }
    const reader = {
      catchUp: async (connection) => list.catchUp(await fetchPage({}, connection)),
      onItem: (entry) => list.add(entry),
      onLive: () => feed.show("Live", "good"),
      onProblem,
    };
    follow(`requests/live?${filters}`, reader, signal);
  }

  signal.addEventListener("abort", () => list.stop());
  if (after) showFrom({ after });
  else followNewest();
  const content = [problem.element, warnings, causes.element, firstSteps, card];
  return { controls: after ? [] : feed.elements, content };
}

/** @param {Entry} entry */
const isListing = (entry) => entry.route === "list_models";
