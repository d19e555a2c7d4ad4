// What is known of one upstream model, as both the list and the route finder show it.

import { h } from "../../lib/dom.js";
import { compact, exactMoney } from "../../lib/format.js";
import { note } from "../../parts/elements.js";

/** @import { ModelTarget } from "../../lib/replies.js" */

export const isPattern = (name) => /[*?]/.test(name);

/** Figures from `{label: value}`, each before its label. Those that are null are left out. */
const figures = (values, format) =>
  Object.entries(values)
    .filter(([, value]) => value !== null)
    .map(([label, value]) => [h("span", { class: "amount" }, format(value), h("span", {}, ` ${label}`)), " "]);

/** @param {ModelTarget} target */
export function modelName({ model, provider, kind }) {
  const what = isPattern(model) ? "the name is passed on" : kind;
  return [h("b", {}, model), note(`${provider} · ${what}`)];
}

/** @param {ModelTarget} target */
export function price({ price: rates, model }) {
  if (!rates) return h("div", {}, note(isPattern(model) ? "Price by model" : "No known price"));
  const { input, output, cached, image_output: pictures, audio_output: audio } = rates;
  return h(
    "div",
    {},
    figures({ in: input, out: output, cached, "pictures out": pictures, "audio out": audio }, exactMoney),
    rates.source === "config" && note("Set in the config"),
    rates.rises_for_long_prompts && note("More for prompts over 200K"),
  );
}

/** @param {ModelTarget} target */
export function limits(target) {
  const known = figures({ window: target.context_window, output: target.max_output_tokens }, compact);
  return h("div", {}, known.length || isPattern(target.model) ? known : note("Limits not known"));
}
