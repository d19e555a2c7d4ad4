// The search box, the form of exact filters, and the filters in force. Each only changes the address.

import { readAddress } from "../../lib/address.js";
import { adminList } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { untilAnswered } from "../../lib/feed.js";
import { dateAndTime } from "../../lib/format.js";
import { field, problemLine } from "../../parts/elements.js";
import { addressOfRequest, addressWith, changed, NAMED } from "./query.js";

/** @import { Entry } from "../../lib/replies.js" */

const HOUR_MS = 3_600_000;
const MOST_SUGGESTIONS = 50;
const TIMES = { from: "From", to: "To" };
const RECENT = { "Last hour": HOUR_MS, "Last 24 hours": 24 * HOUR_MS };
const ZONED_TIME = /T.*(Z|[+-]\d\d:\d\d)$/;

const go = (changes) => (location.hash = addressWith(changes));
const isoTime = (time) => new Date(time).toISOString().replace(/\.\d+/, "");
const isTime = (text) => ZONED_TIME.test(text) && !Number.isNaN(Date.parse(text));

/** A time as a datetime-local box holds it. */
function localTime(text) {
  if (!isTime(text)) return "";
  const time = new Date(text);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** Where typed text leads: to the request whose id it holds, or to the first filter that knows it. */
async function addressFor(text, signal) {
  const id = text.match(/req_[0-9a-f]+/)?.[0];
  if (id) return addressOfRequest(id);
  if (/^[1-5]\d\d$/.test(text)) return addressWith({ status: text });
  for (const name of Object.keys(NAMED).filter((each) => each !== "status")) {
    const found = await adminList(`requests?${new URLSearchParams({ [name]: text, limit: "1" })}`, { signal });
    if (found.length) return addressWith({ [name]: text });
  }
  return null;
}

function searchBox(problem, signal) {
  const input = h("input", {
    type: "search",
    placeholder: "ID, status, model, client…",
    "aria-label": "Search",
    autocapitalize: "off",
    spellcheck: "false",
    oninput,
  });
  let asking = new AbortController();

  function oninput(event) {
    asking.abort();
    problem.clear();
    if (event.inputType === "insertFromPaste" && input.value.includes("req_")) search();
  }

  function search(event) {
    event?.preventDefault();
    const text = input.value.trim();
    if (!text) return;
    asking.abort();
    asking = new AbortController();
    async function load(connection) {
      const address = await addressFor(text, connection);
      if (!address) return problem.show(new Error(`No kept request has “${text}”. Names must match exactly.`));
      problem.clear();
      input.value = "";
      location.hash = address;
    }
    untilAnswered(load, problem.show, AbortSignal.any([signal, asking.signal]));
  }

  return h("form", { role: "search", onsubmit: search }, input);
}

function outcomeButtons(query) {
  const isFiltered = query.get("cause") === "filtered";
  const isFailed = query.get("failed") === "true";
  const choice = (label, isChosen, changes) => button(label, () => go(changes), { "aria-pressed": String(isChosen) });
  return [
    choice("All", !query.has("failed") && !query.has("cause"), { failed: null, cause: null }),
    choice("Failed", isFailed, { failed: "true", cause: null }),
    choice("Filtered", isFiltered && !isFailed, { failed: null, cause: "filtered" }),
  ];
}

function pills(query) {
  function pill([name, value]) {
    const label = NAMED[name]?.label ?? TIMES[name] ?? name;
    let text = value;
    if (name in TIMES) text = isTime(value) ? dateAndTime(value) : `${value} (UTC)`;
    const content = [h("span", { class: "note" }, label), ` ${text} `, h("span", { class: "note" }, "×")];
    return button(content, () => go({ [name]: null }), { class: "pill", "aria-label": `Remove ${label} ${text}` });
  }
  // The buttons for the outcome already show this one.
  const shown = [...changed(query)].filter(([name, value]) => name !== "failed" || value !== "true");
  const clear = button("Clear all", () => (location.hash = "#/requests"), { class: "quiet" });
  return [shown.map(pill), shown.length > 1 && clear];
}

function filterForm(onApply) {
  const inputs = {};
  const suggestions = {};
  for (const name of Object.keys(NAMED)) {
    suggestions[name] = h("datalist", { id: `known-${name}` });
    inputs[name] = h("input", { list: `known-${name}`, autocapitalize: "off", spellcheck: "false" });
  }
  for (const name of Object.keys(TIMES)) inputs[name] = h("input", { type: "datetime-local" });

  /** What has been typed. A box that was left alone is left out, because it may show a time less exactly. */
  function edits() {
    const edited = Object.entries(inputs).filter(([, input]) => input.value !== input.defaultValue);
    const read = (name, text) => (text && name in TIMES ? isoTime(text) : text.trim());
    return Object.fromEntries(edited.map(([name, input]) => [name, read(name, input.value)]));
  }

  function onsubmit(event) {
    event.preventDefault();
    onApply(edits());
  }

  function show(query) {
    for (const [name, input] of Object.entries(inputs)) {
      const value = query.get(name) ?? "";
      input.defaultValue = name in TIMES ? localTime(value) : value;
    }
    element.reset();
  }

  /** @param {Entry[]} entries */
  function suggest(entries) {
    for (const [name, list] of Object.entries(suggestions)) {
      const known = [...list.options].map((option) => option.value);
      const seen = entries.flatMap((entry) => NAMED[name].fields.map((each) => String(entry[each] ?? "")));
      const fresh = [...new Set(seen)].filter((value) => value && !known.includes(value));
      list.append(...fresh.slice(0, MOST_SUGGESTIONS - known.length).map((value) => h("option", { value })));
    }
  }

  const recent = ([label, span]) =>
    button(label, () => onApply({ ...edits(), from: isoTime(Date.now() - span), to: null }));
  const element = h(
    "form",
    { class: "card filter-form", "aria-label": "Filters", hidden: true, onsubmit },
    Object.entries(inputs).map(([name, input]) => field(NAMED[name]?.label ?? TIMES[name], input)),
    h("div", { class: "row" }, Object.entries(RECENT).map(recent), h("button", { class: "primary" }, "Apply")),
    Object.values(suggestions),
  );
  return { element, show, suggest };
}

export function filterBar(signal) {
  const problem = problemLine();
  const outcomes = h("div", { class: "choices", role: "group", "aria-label": "Show" });
  const inForce = h("div", { class: "row pills" });
  const toggle = button("Refine", () => openForm(form.element.hidden), { "aria-expanded": "false" });
  const form = filterForm((changes) => {
    openForm(false);
    toggle.focus();
    go(changes);
  });

  function openForm(isOpen) {
    form.show(readAddress().query);
    form.element.hidden = !isOpen;
    toggle.ariaExpanded = String(isOpen);
  }

  function show(query) {
    const hadFocus = inForce.contains(document.activeElement);
    fill(outcomes, outcomeButtons(query));
    fill(inForce, pills(query));
    form.show(query);
    if (hadFocus && !inForce.contains(document.activeElement)) toggle.focus();
  }

  const bar = h("div", { class: "row filters" }, searchBox(problem, signal), outcomes, toggle);
  const element = h("div", { class: "stack" }, bar, problem.element, form.element, inForce);
  return { element, show, suggest: form.suggest };
}
