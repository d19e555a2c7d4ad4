// A box that shows, step by step, where a request for any name would go.

import { admin } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { poll } from "../../lib/polling.js";
import { badge, card, note, problemLine } from "../../parts/elements.js";
import { isPattern, limits, modelName, price } from "./facts.js";

/** @import { ModelRoute, ModelTarget } from "../../lib/replies.js" */

const TYPING_PAUSE_MS = 150;
let typed = "";

export function routeFinder(signal) {
  const problem = problemLine();
  const answer = h("div", { class: "route", "aria-live": "polite" });
  const input = h("input", {
    "aria-label": "Model name",
    placeholder: "Any name, such as gpt-4o",
    value: typed,
    maxlength: 300,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput: ask,
  });
  let shown = "";
  let timer;

  async function load(patience) {
    const route = await admin(`models/route?${new URLSearchParams({ name: typed })}`, { signal: patience });
    if (route.name !== typed) return;
    answer.ariaBusy = null;
    // A screen reader would read an unchanged answer out again.
    if (JSON.stringify(route) !== shown) fill(answer, steps(route));
    shown = JSON.stringify(route);
  }

  function fail(error) {
    // The last answer may be for another name.
    fill(answer);
    shown = "";
    if (typed) problem.show(error);
  }

  function ask() {
    typed = input.value;
    answer.ariaBusy = "true";
    clearTimeout(timer);
    timer = setTimeout(refresh, TYPING_PAUSE_MS);
  }

  function follow(name) {
    input.value = name;
    input.focus({ preventScroll: true });
    element.scrollIntoView({ block: "nearest" });
    ask();
  }

  const refresh = poll(load, { show: fail, clear: problem.clear }, signal);
  const element = card("Where would a name go?", h("div", { class: "stack" }, input, problem.element, answer));
  return { element, follow };
}

const step = (title, tone, ...content) =>
  h("li", { class: tone }, h("span", { class: "note" }, title), h("div", {}, content));

/** @param {ModelRoute} route */
function steps(route) {
  if (!route.read_as) return note("The config has no default model, so every request must name one.");
  const [first, ...fallbacks] = route.targets;
  const inherited = () => route.fallbacks_from && note("Inherited from ", h("code", {}, route.fallbacks_from));
  return h(
    "ol",
    {},
    reading(route),
    route.problem && step("Goes nowhere", "bad", route.problem, note("A request for it gets a 404.")),
    route.entry &&
      step("Matches", "", `The ${isPattern(route.entry) ? "pattern" : "name"} `, h("code", {}, route.entry)),
    first && step("Served by", first.warning ? "warn" : "good", target(first)),
    fallbacks.map((fallback, index) => step(`Fallback ${index + 1}`, "", target(fallback, inherited()))),
    first && !fallbacks.length && step("Fallbacks", "none", note("None")),
  );
}

/** @param {ModelRoute} route */
function reading({ name, read_as: readAs }) {
  if (name === readAs) return null;
  const why = name ? "without its prefix" : "the default for a request that names no model";
  return step("Read as", "", h("code", {}, readAs), `, ${why}`);
}

/** @param {ModelTarget} served */
function target(served, remark = null) {
  const defaults = Object.entries(served.defaults).map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return [
    h("div", { class: "target" }, h("div", {}, modelName(served)), price(served), limits(served)),
    defaults.length > 0 && note("Defaults: ", h("code", {}, defaults.join(", "))),
    remark,
    served.warning && h("p", {}, badge("May fail", "warn"), " ", served.warning),
  ];
}
