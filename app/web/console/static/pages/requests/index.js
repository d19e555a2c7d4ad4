// The live list. It holds only the newest requests, so it can stay open for ever.

import { adminList, adminResponse } from "../../lib/api.js";
import { button, h } from "../../lib/dom.js";
import { events } from "../../lib/events.js";
import { clock, count, duration, money, plural, UNKNOWN } from "../../lib/format.js";
import { sleep } from "../../lib/polling.js";
import { badge, choices, hasFailed, heading, note, problemLine, statusBadge } from "../../parts/elements.js";
import { table, tableRow } from "../../parts/table.js";
import { welcome } from "../../parts/welcome.js";

/** @import { Entry, Status } from "../../lib/replies.js" */

const MOST_KEPT = 500;
const DRAW_EVERY_MS = 250;
const RECONNECT_MS = 2000;
const SEARCHED = [
  "id",
  "client",
  "route",
  "requested_model",
  "served_model",
  "provider",
  "status",
  "error",
  "adjustments",
];
const KINDS = {
  All: () => true,
  Failed: hasFailed,
  Retried: (entry) => entry.attempts > 1,
  Adjusted: (entry) => Boolean(entry.adjustments),
};

/** @param {Entry} entry */
const address = (entry) => `#/requests/${encodeURIComponent(entry.id)}`;
/** @param {Entry} entry */
const tokens = (entry, name) => count(entry.prompt_tokens || entry.completion_tokens ? entry[name] : null);

function model({ requested_model: asked, served_model: served, route }) {
  if (!asked && !served) return h("span", { class: "alias phone-only" }, route);
  const isAlias = asked && served && asked !== served;
  return isAlias ? [h("span", { class: "alias extra" }, `${asked} → `), served] : (served ?? asked);
}

/** @param {Entry} entry */
const remarks = (entry) => [
  entry.error && badge(entry.error, "bad"),
  entry.attempts > 1 && badge(`${entry.attempts} attempts`, "warn"),
  entry.adjustments && badge("adjusted"),
];

const COLUMNS = [
  { title: "Time", cell: (entry) => h("a", { href: address(entry) }, clock(entry.time)) },
  { title: "Status", cell: statusBadge },
  { title: "Client", kind: "name short extra", cell: (entry) => entry.client ?? UNKNOWN },
  { title: "Route", kind: "extra", cell: (entry) => entry.route },
  { title: "Model", kind: "name", cell: model },
  { title: "Notes", kind: "extra", cell: remarks },
  { title: "In", kind: "number extra", cell: (entry) => tokens(entry, "prompt_tokens") },
  { title: "Out", kind: "number extra", cell: (entry) => tokens(entry, "completion_tokens") },
  { title: "Duration", kind: "number extra", cell: (entry) => duration(entry.duration_ms) },
  // Aligned left, the decimal points of small costs line up.
  { title: "Cost", kind: "cost", cell: (entry) => money(entry.cost) },
];

/** @param {Status} status */
export function requests(status, signal) {
  const problem = problemLine();
  const search = h("input", {
    type: "search",
    placeholder: "Filter by client, model, status or ID",
    "aria-label": "Filter",
    oninput: filter,
  });
  const list = table(COLUMNS, []);
  const body = list.querySelector("tbody");
  const tally = note();
  const feed = h("span", { class: "badge", role: "status" }, "Connecting");
  const pause = button("Pause", togglePause);
  const kinds = choices("Show", Object.keys(KINDS), "All", (name) => {
    kind = name;
    filter();
  });
  const filters = h("div", { class: "row filters" }, search, kinds);
  const listing = h("section", { class: "card requests", hidden: true }, filters, list, tally);
  const firstSteps = welcome(status, "Waiting for a request", "Each request appears here as it ends.");
  firstSteps.hidden = true;

  const arrived = new Map();
  let shown = [];
  let kind = "All";
  let isPaused = false;
  let isConnected = false;
  let drawing = null;

  function add(entry) {
    arrived.set(entry.id, entry);
    if (arrived.size > MOST_KEPT) arrived.delete(arrived.keys().next().value);
    drawing ??= setTimeout(draw, DRAW_EVERY_MS);
  }

  function draw() {
    drawing = null;
    if (isPaused) return;
    for (const { entry } of shown) arrived.delete(entry.id);
    // Rows that are already there never move, so one that has the focus keeps it.
    for (const entry of arrived.values()) {
      const row = tableRow(COLUMNS, entry);
      row.addEventListener("click", () => (location.hash = address(entry)));
      const older = shown.findIndex((other) => other.entry.time <= entry.time);
      const place = older < 0 ? shown.length : older;
      body.insertBefore(row, shown[place]?.row ?? null);
      shown.splice(place, 0, { entry, row });
    }
    arrived.clear();
    for (const { row } of shown.slice(MOST_KEPT)) row.remove();
    shown = shown.slice(0, MOST_KEPT);
    listing.hidden = !shown.length;
    // The playground's own listing of the models is not yet traffic.
    firstSteps.hidden = shown.length > 1 || shown.some(({ entry }) => entry.route !== "list_models");
    filter();
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const { entry, row } of shown) {
      const text = SEARCHED.map((name) => entry[name]).join(" ");
      row.hidden = !(KINDS[kind](entry) && words.every((word) => text.toLowerCase().includes(word)));
    }
    const matching = shown.filter(({ row }) => !row.hidden).length;
    const all = `${shown.length === MOST_KEPT ? "the newest " : ""}${plural(shown.length, "request")}`;
    const part = matching === shown.length ? "" : `${count(matching)} of `;
    tally.textContent = `Showing ${part}${all}. Under heavy traffic, only a sample is kept.`;
  }

  function showFeed() {
    const [text, tone] = isPaused ? ["Paused", ""] : isConnected ? ["Live", "good"] : ["Reconnecting", "warn"];
    Object.assign(feed, { textContent: text, className: `badge ${tone}` });
  }

  function togglePause() {
    isPaused = !isPaused;
    pause.textContent = isPaused ? "Resume" : "Pause";
    showFeed();
    draw();
  }

  async function listen(connection) {
    // The feed opens first, so that no request falls between it and the list.
    const response = await adminResponse("requests/live", { signal: connection });
    const earlier = await adminList(`requests?limit=${MOST_KEPT}`, { signal: connection });
    earlier.reverse().forEach(add);
    draw();
    problem.clear();
    isConnected = true;
    showFeed();
    for await (const { data } of events(response)) if (data) add(JSON.parse(data));
  }

  async function follow() {
    while (!signal.aborted) {
      const attempt = new AbortController();
      await listen(AbortSignal.any([signal, attempt.signal])).catch((error) => isConnected || problem.show(error));
      attempt.abort();
      isConnected = false;
      showFeed();
      await sleep(RECONNECT_MS);
    }
  }

  follow();
  return h("div", { class: "stack" }, heading("Requests", feed, pause), problem.element, firstSteps, listing);
}
