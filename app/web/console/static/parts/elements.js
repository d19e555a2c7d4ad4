// The small pieces that every page uses.

import { button, h } from "../lib/dom.js";

/** @import { Entry, Status } from "../lib/replies.js" */

export const brand = () =>
  h(
    "span",
    { class: "brand" },
    h("img", { src: "console/icon.svg", alt: "", width: 22, height: 22 }),
    "gemini-gateway",
  );

export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

export const note = (...text) => h("p", { class: "note" }, text);

/**
 * Warns, where that is so, that nothing outlasts the process.
 * @param {Status} status
 */
export function forgetfulNote({ forgets_at_restart: forgets, demo }) {
  if (!forgets) return null;
  const lost = "so a restart forgets managed clients, totals and requests.";
  return note(demo ? `The demo uses no store of yours, ${lost}` : `The store is in memory, ${lost}`);
}

export const heading = (title, ...controls) =>
  h("div", { class: "heading" }, h("h1", {}, title), h("div", { class: "row" }, controls));

export const card = (title, ...content) =>
  h("section", { class: "card", "aria-label": title }, h("h2", {}, title), content);

export const field = (label, control, hint) =>
  h("div", { class: "field" }, h("label", {}, h("span", {}, label), control), hint && note(hint));

/** A select of `{value: label}`. */
export const select = (options, attributes = {}) =>
  h(
    "select",
    attributes,
    Object.entries(options).map(([value, label]) => h("option", { value }, label)),
  );

/** Labelled values, from `{label: value}`. Those with no value are left out. */
export const facts = (values) =>
  h(
    "dl",
    { class: "facts" },
    Object.entries(values).map(([label, value]) =>
      value ? h("div", {}, h("dt", {}, label), h("dd", {}, value)) : null,
    ),
  );

export const meter = (share, tone = "") =>
  h("span", { class: `meter ${tone}` }, h("span", { style: { width: `${Math.min(share, 1) * 100}%` } }));

/** A meter that warns from 80% of a budget on, as the gateway's log does. */
export function budgetMeter(spent, usd) {
  if (spent >= usd) return meter(1, "bad");
  return meter(spent / usd, spent >= 0.8 * usd ? "warn" : "");
}

/**
 * A stream that fails after its first event has status 200 and an error.
 * @param {Entry} entry
 */
export const hasFailed = ({ status, error }) => status >= 400 || Boolean(error);

export function statusBadge(outcome) {
  if (outcome.status === 499 || outcome.finish_reason) return badge(outcome.status, "warn");
  return badge(outcome.status, hasFailed(outcome) ? "bad" : "good");
}

/** A place for an error, which a screen reader announces. */
export function problemLine() {
  const element = h("p", { class: "problem", role: "alert" });
  const say = (text) => {
    if (element.textContent !== text) element.textContent = text;
  };
  return { element, show: (error) => say(error.message), clear: () => say("") };
}

/** Buttons of which one is pressed. */
export function choices(label, names, chosen, onChoose) {
  const buttons = names.map((name) => button(name, () => choose(name), { "aria-pressed": String(name === chosen) }));
  function choose(name) {
    for (const each of buttons) each.ariaPressed = String(each.textContent === name);
    onChoose(name);
  }
  return h("div", { class: "choices", role: "group", "aria-label": label }, buttons);
}

export const adjustmentList = (explanations) =>
  h(
    "ul",
    { class: "adjustments" },
    explanations.map(({ param, action, text }) =>
      h("li", {}, h("code", {}, action ? `${param}=${action}` : param), h("span", {}, text)),
    ),
  );
