// The playground's settings, and the request that they make.

import { session } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { numberInput } from "../../lib/numbers.js";
import { field, select } from "../../parts/elements.js";
import { modelChoice } from "./models.js";

/** @import { Status } from "../../lib/replies.js" */

const LIST_FRESH_MS = 30_000;

export const EFFORTS = {
  "": "Model’s default",
  none: "None",
  minimal: "Minimal",
  low: "Low",
  medium: "Medium",
  high: "High",
  xhigh: "Extra high",
};

/** @param {Status} status */
export function playgroundSettings(status) {
  const system = h("textarea", { rows: 4, placeholder: "None" });
  const effort = select(EFFORTS);
  const temperature = numberInput({ max: 2 }, { placeholder: "Default" });
  const maxTokens = numberInput({ whole: true, min: 1 }, { placeholder: "Default" });
  const needsOwnKey = status.needs_callers_key && !status.needs_key;
  const ownKey = h("input", { type: "password", autocomplete: "off" });
  const key = () => (needsOwnKey ? ownKey.value.trim() : session.key);
  const model = modelChoice(status.default_model, key);

  /** Keeps the model list fresh during one visit. The gateway's list is short while an upstream is down. */
  function watchModels(signal) {
    let askedAt = 0;
    function load() {
      askedAt = Date.now();
      if (!needsOwnKey || key()) model.load(signal);
    }
    ownKey.addEventListener("change", load, { signal });
    model.menu.addEventListener("focus", () => Date.now() - askedAt > LIST_FRESH_MS && load(), { signal });
    load();
  }

  /** Call it only when the form is valid. */
  function body(messages) {
    const instructions = system.value.trim() ? [{ role: "system", content: system.value.toWellFormed() }] : [];
    const fields = {
      model: model.read(),
      messages: [...instructions, ...messages],
      reasoning_effort: effort.value || null,
      temperature: temperature.read(),
      max_completion_tokens: maxTokens.read(),
      stream: true,
      stream_options: { include_usage: true },
    };
    return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null));
  }

  /** The settings as they were typed, without the key. */
  const read = () => ({
    model: model.read(),
    system: system.value,
    effort: effort.value,
    temperature: temperature.element.value,
    maxTokens: maxTokens.element.value,
  });

  function write(values = {}) {
    model.write(values.model);
    system.value = values.system ?? "";
    effort.value = values.effort ?? "";
    temperature.write(values.temperature);
    maxTokens.write(values.maxTokens);
  }

  const numbers = [field("Temperature", temperature.element), field("Token limit", maxTokens.element)];
  const element = h(
    "form",
    { class: "card stack", "aria-label": "Settings", onsubmit: (event) => event.preventDefault() },
    needsOwnKey && field("Your Gemini key", ownKey, "The gateway has none. This page does not store it."),
    model.fields,
    field("Thinking", effort, "Choose a level to see the model’s thoughts."),
    h("div", { class: "halves" }, numbers),
    field("System prompt", system),
  );
  return { element, body, key, read, write, watchModels };
}
