// Every upstream model, with the names and patterns that lead to it.

import { adminList } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { poll } from "../../lib/polling.js";
import { badge, heading, note, problemLine } from "../../parts/elements.js";
import { isPattern, limits, modelName, price } from "./facts.js";
import { routeFinder } from "./route-finder.js";

/** @import { ModelRoute } from "../../lib/replies.js" */

export function models(_status, signal) {
  const problem = problemLine();
  const finder = routeFinder(signal);
  const list = h("div", {}, note("Loading…"));
  let shown = "";

  async function load(patience) {
    const routes = await adminList("models", { signal: patience });
    // Drawing an unchanged list again would drop the text that someone has selected in it.
    if (JSON.stringify(routes) === shown) return;
    shown = JSON.stringify(routes);
    fill(list, modelList(routes, finder.follow));
  }

  poll(load, problem, signal);
  const title = "Models and their names";
  const order = "An exact name wins, then the first pattern that matches. Prices are per million tokens.";
  return h(
    "div",
    { class: "stack" },
    heading("Models"),
    problem.element,
    finder.element,
    h("section", { class: "card", "aria-label": title }, h("h2", {}, title), note(order), list),
  );
}

/**
 * Names that share their model, price and fallbacks share a row.
 * @param {ModelRoute[]} routes
 */
function modelList(routes, follow) {
  const served = routes.filter(({ targets }) => targets.length);
  if (!served.length) return note("The config has no models.");
  const groups = Map.groupBy(served, ({ targets }) =>
    JSON.stringify(targets.map((target) => [target.provider, target.model, target.price])),
  );
  const titles = ["Served by", "Names that lead here", "Price", "Limits"].map((title) => h("span", {}, title));
  const rows = [...groups.values()].sort(inListOrder).map((group) => row(group, follow));
  return h("ul", { class: "model-list" }, h("li", { class: "titles", "aria-hidden": "true" }, titles), rows);
}

const KINDS = ["chat", "image", "embedding", "speech", "transcription", null];

/** Models that the config names come first, by kind. Then come its open patterns, and what those let through. */
function inListOrder(one, other) {
  const rank = (group) => {
    const isConfigured = group.some(({ name, entry }) => name === entry);
    return KINDS.indexOf(group[0].targets[0].kind) + (isConfigured ? 0 : KINDS.length);
  };
  return rank(one) - rank(other) || other.length - one.length;
}

/** @param {ModelRoute[]} group */
function row(group, follow) {
  const [target, ...fallbacks] = group[0].targets;
  const names = group
    .map(({ name }) => name)
    .sort((one, other) => Number(isPattern(one)) - Number(isPattern(other)))
    .map((name) => button(name, () => follow(name), { class: isPattern(name) ? "chip pattern" : "chip" }));
  const next = fallbacks.map(({ provider, model }) =>
    provider === target.provider ? model : `${model} (${provider})`,
  );
  return h(
    "li",
    {},
    h(
      "div",
      {},
      modelName(target),
      next.length > 0 && note(`Falls back to ${next.join(", then ")}`),
      target.warning && h("p", { class: "note" }, badge("May fail", "warn"), " ", target.warning),
    ),
    h("div", { class: "chips" }, names),
    price(target),
    limits(target),
  );
}
