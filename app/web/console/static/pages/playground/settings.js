// The playground's settings, and the request that they make.

import { send, session } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { field, select } from "../../parts/elements.js";

/** @import { Status } from "../../lib/replies.js" */

const EFFORTS = { "": "Model’s default", none: "None", minimal: "Minimal", low: "Low", medium: "Medium", high: "High" };
// OpenAI's model list does not say what a model is for. A wrong guess only puts a name in the other group.
const NOT_FOR_CHAT = /embed|tts|transcribe|whisper|dall-e|gpt-image/;

const option = (name) => h("option", { value: name }, name);
const numberIn = (input) => (input.value === "" ? undefined : input.valueAsNumber);

/** @param {Status} status */
export function playgroundSettings(status) {
  const model = h("select", { onchange: showOtherName });
  const otherName = h("input", { required: true, spellcheck: "false" });
  const otherField = field("Model name", otherName);
  const listProblem = h("span");
  const system = h("textarea", { rows: 4, placeholder: "None" });
  const effort = select(EFFORTS);
  const temperature = h("input", { type: "number", min: 0, max: 2, step: "any", placeholder: "Default" });
  const maxTokens = h("input", { type: "number", min: 1, placeholder: "Default" });
  const needsOwnKey = status.needs_callers_key && !status.needs_key;
  const ownKey = h("input", { type: "password", autocomplete: "off", onchange: loadModels });
  const key = () => (needsOwnKey ? ownKey.value.trim() : session.key);

  function showOtherName() {
    otherName.disabled = otherField.hidden = model.value !== "";
  }

  function offer(listed) {
    const chosen = model.value || status.default_model;
    const names = [...new Set([chosen, ...listed])].filter(Boolean);
    const others = names.filter((name) => NOT_FOR_CHAT.test(name));
    fill(
      model,
      names.filter((name) => !others.includes(name)).map(option),
      h("option", { value: "" }, "Another name…"),
      others.length > 0 && h("optgroup", { label: "Not for chat" }, others.map(option)),
    );
    if (otherName.value && !otherField.hidden) model.value = "";
    showOtherName();
  }

  async function loadModels() {
    try {
      const { data } = await (await send("v1/models", { key: key() })).json();
      offer(data.map(({ id }) => id));
      listProblem.textContent = "";
    } catch (error) {
      listProblem.textContent = `The models cannot be listed. ${error.message}`;
    }
  }

  function body(messages) {
    const instructions = system.value.trim() ? [{ role: "system", content: system.value.toWellFormed() }] : [];
    const fields = {
      model: model.value || otherName.value.trim(),
      messages: [...instructions, ...messages],
      reasoning_effort: effort.value || undefined,
      temperature: numberIn(temperature),
      max_completion_tokens: numberIn(maxTokens),
      stream: true,
      stream_options: { include_usage: true },
    };
    return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
  }

  offer([]);
  if (!needsOwnKey) loadModels();
  const element = h(
    "form",
    { class: "card stack", "aria-label": "Settings", onsubmit: (event) => event.preventDefault() },
    needsOwnKey && field("Your Gemini key", ownKey, "The gateway has none. This page does not store it."),
    field("Model", model, listProblem),
    otherField,
    field("Thinking", effort, "Choose a level to see the model’s thoughts."),
    h("div", { class: "halves" }, field("Temperature", temperature), field("Token limit", maxTokens)),
    field("System prompt", system),
  );
  return { element, body, key };
}
