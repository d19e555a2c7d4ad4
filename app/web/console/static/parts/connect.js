// Set-ups to copy, with this gateway's address and a chat model that the key may use.

import { admin } from "../lib/api.js";
import { button, fill, h } from "../lib/dom.js";
import { keyVariable, setUps } from "../lib/snippets.js";
import { codeTabs } from "./code.js";
import { note } from "./elements.js";

/** @import { ModelListCheck, Status } from "../lib/replies.js" */

const PATIENCE_MS = 8000;
const FILL_IN = "Put a model’s name in place of MODEL.";

/** @returns {Promise<ModelListCheck>} */
export const checkModels = (models) => admin("model-lists/check", { method: "POST", body: { models } });

export const caution = (...text) => h("p", { class: "caution" }, text);

/**
 * @param {Status} status
 * @param {string[]} models The names and patterns that the key may use.
 */
export function connect(status, models) {
  const element = h("div", { class: "stack" }, note("Looking for a model…"));
  const isLimited = !models.includes("*");
  const show = (model, ...remarks) =>
    fill(element, remarks, codeTabs(setUps(model ?? "MODEL", keyVariable(status), isLimited)));

  async function load() {
    const slow = setTimeout(showFailure, PATIENCE_MS, new Error("The gateway does not answer."));
    try {
      const { chat_model: model } = await checkModels(models);
      const lack = isLimited ? "This key may use no chat model that the gateway knows." : "No chat model is known.";
      show(model, !model && caution(`${lack} ${FILL_IN}`));
    } catch (error) {
      showFailure(error);
    }
    clearTimeout(slow);
  }

  function showFailure(error) {
    show(null, caution(`${error.message} ${FILL_IN} `, button("Try again", load)));
  }

  // A page builds its empty screen before it knows whether to show it, and looking for a model may call an upstream.
  const appearance = new ResizeObserver(() => {
    if (!element.offsetWidth) return;
    appearance.disconnect();
    load();
  });
  appearance.observe(element);
  return element;
}
