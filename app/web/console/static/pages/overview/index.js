import { adminList, adminResponse, session } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { clock } from "../../lib/format.js";
import { poll } from "../../lib/polling.js";
import { coverage, RANGE_NAMES, rangeAt } from "../../lib/ranges.js";
import { card, choices, forgetfulNote, heading, note, problemLine } from "../../parts/elements.js";
import { welcome } from "../../parts/welcome.js";
import { offerCsv } from "./csv.js";
import { providerKeys, troubleLine } from "./provider-keys.js";
import { rangeFigures } from "./range-figures.js";
import { loadSpending } from "./spending.js";

/** @import { Status } from "../../lib/replies.js" */

const STORE_FAULTS = {
  down: "The store is down. The gateway’s log says why.",
  read_only: "The store refuses writes, so these totals are behind. The gateway’s log says why.",
  memory_only: "The store could not be opened, so these totals last only until a restart.",
};
const LEAST_CLOCK_OFFSET_MS = 5000;

/** @param {Status} status */
export function overview(status, signal) {
  const problem = problemLine();
  const storeProblem = problemLine();
  const trouble = h("div", { class: "trouble" });
  const spending = h("div", { class: "spending" });
  const figures = rangeFigures();
  const keys = h("div", {}, note("Loading…"));
  const keysCard = card("Providers and keys", keys);
  const firstSteps = h("div", { hidden: true });
  const covered = h("p", { class: "note" });
  const parts = [trouble, spending, figures.element, keys];
  let chosen = RANGE_NAMES.find((name) => name === session.kept("range")) ?? "24 hours";
  let hasHadTraffic = false;
  // The gateway's clock decides which period is the last, and this browser's may differ.
  let clockOffset = 0;
  let greeting = null;
  let lastRead = null;
  let unread = new Set(parts);

  const now = () => Date.now() + clockOffset;

  function markRead(...elements) {
    for (const element of elements) {
      unread.delete(element);
      element.classList.remove("stale");
    }
  }

  async function readStatus(options) {
    const response = await adminResponse("status", options);
    const offset = Date.parse(response.headers.get("date")) - Date.now();
    clockOffset = Math.abs(offset) > LEAST_CLOCK_OFFSET_MS ? offset : 0;
    /** @type {Status} */
    const { store } = await response.json();
    if (store in STORE_FAULTS) storeProblem.show({ message: STORE_FAULTS[store] });
    else storeProblem.clear();
  }

  async function readKeys(options) {
    const providers = await adminList("providers", options);
    fill(keys, providerKeys(providers, status, now()));
    fill(trouble, troubleLine(providers, keysCard));
    markRead(keys, trouble);
  }

  function greet(title) {
    if (title !== greeting) fill(firstSteps, welcome(status, title, "Traffic, spend and latency then appear here."));
    greeting = title;
  }

  async function readUsage(options) {
    const range = rangeAt(chosen, now());
    const [cards, found] = await Promise.all([loadSpending(now(), options), figures.load(range, options)]);
    hasHadTraffic ||= found.models.length > 0 || (await adminList("usage?by=day", options)).length > 0;
    fill(spending, cards);
    figures.show(range, found, hasHadTraffic);
    covered.textContent = coverage(range);
    if (!hasHadTraffic) greet(found.overview.total.errors ? "No request has reached a model yet" : "No requests yet");
    firstSteps.hidden = hasHadTraffic;
    spending.hidden = controls.hidden = !hasHadTraffic;
    markRead(spending, figures.element);
  }

  async function load(patience) {
    unread = new Set(parts);
    await readStatus({ signal: patience });
    // The keys can be read while the store is down, and the totals cannot.
    const results = await Promise.allSettled([readKeys({ signal: patience }), readUsage({ signal: patience })]);
    for (const result of results) if (result.status === "rejected") throw result.reason;
    lastRead = Date.now();
  }

  function fail({ message }) {
    for (const element of unread) element.classList.add("stale");
    problem.show({ message: lastRead ? `${message} What is greyed out was read at ${clock(lastRead)}.` : message });
  }

  function choose(name) {
    if (name !== chosen) {
      figures.clear();
      covered.textContent = "";
    }
    chosen = name;
    session.keep("range", name);
    refresh();
  }

  const controls = h(
    "div",
    { class: "range", hidden: true },
    choices("Time range", RANGE_NAMES, chosen, choose),
    covered,
    button("Download CSV", () => offerCsv(rangeAt(chosen, now()))),
  );
  spending.hidden = true;
  const refresh = poll(load, { show: fail, clear: problem.clear }, signal);
  const notices = [problem.element, storeProblem.element, trouble];
  return h("div", { class: "stack overview" }, heading("Overview", forgetfulNote(status)), [
    notices,
    firstSteps,
    spending,
    controls,
    figures.element,
    keysCard,
  ]);
}
