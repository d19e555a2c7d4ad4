// The choice of a model: those of the gateway's list that can chat, or any other name.

import { send } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { field } from "../../parts/elements.js";

const RETRY_MS = 3000;
// An OpenAI-compatible server does not say what its models are for, so the gateway lists most of them for chat.
const NOT_FOR_CHAT = /embed|rerank|whisper|transcribe|\btts\b/i;

const option = (name) => h("option", { value: name }, name);
const canChat = ({ id, capabilities }) => capabilities.includes("chat") && !NOT_FOR_CHAT.test(id);

/** `key` gives the key to list the models with. */
export function modelChoice(defaultModel, key) {
  const menu = h("select", { onchange: onChoose });
  const otherName = h("input", { required: true, pattern: ".*\\S.*", spellcheck: "false", oninput: onChoose });
  const otherField = field("Model name", otherName);
  const problem = h("span", { role: "status" });
  let listed = [];
  let chosen = null;
  let retry;

  const read = () => menu.value || otherName.value.trim();

  function showOtherName() {
    otherName.disabled = otherField.hidden = menu.value !== "";
  }

  function onChoose() {
    chosen = menu.value;
    showOtherName();
  }

  function offer() {
    const usable = listed.filter(canChat);
    const painters = usable.filter((model) => model.capabilities.includes("images")).map(({ id }) => id);
    const offered = new Set([...usable.map(({ id }) => id), chosen]);
    if (!listed.some(({ id }) => id === defaultModel)) offered.add(defaultModel);
    const names = [...offered].filter((name) => name && !painters.includes(name));
    fill(
      menu,
      names.map(option),
      painters.length > 0 && h("optgroup", { label: "Picture models" }, painters.map(option)),
      h("option", { value: "" }, "Another name…"),
    );
    const wanted = chosen ?? defaultModel;
    if (["", ...names, ...painters].includes(wanted)) menu.value = wanted;
    showOtherName();
  }

  /** Asks for the list, and again after a failure that may pass, until `signal` is aborted. */
  async function load(signal) {
    clearTimeout(retry);
    try {
      const { data } = await (await send("v1/models", { key: key(), signal })).json();
      problem.textContent = "";
      if (JSON.stringify(data) === JSON.stringify(listed)) return;
      listed = data;
      offer();
    } catch (error) {
      if (signal.aborted) return;
      const mayPass = !error.status || error.status === 429 || error.status >= 500;
      problem.textContent = `The models cannot be listed. ${error.message}${mayPass ? " Trying again…" : ""}`;
      if (mayPass) retry = setTimeout(() => load(signal), RETRY_MS);
    }
  }

  function write(name) {
    chosen = name || null;
    offer();
  }

  offer();
  return { fields: [field("Model", menu, problem), otherField], menu, read, write, load };
}
