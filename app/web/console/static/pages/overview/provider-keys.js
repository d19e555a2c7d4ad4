// Each provider's keys: whether they are ready, and if not, why and until when.

import { h } from "../../lib/dom.js";
import { clock, timeLeft } from "../../lib/format.js";
import { badge } from "../../parts/elements.js";

/** @import { KeyRest, KeyState, ProviderState } from "../../lib/replies.js" */

/** @param {KeyState} key */
function state({ rests }) {
  if (!rests.length) return badge("Ready", "good");
  if (rests.some(({ cause }) => cause === "rejected")) return badge("Rejected", "bad");
  return badge(rests.some(({ model }) => !model) ? "Resting" : "Partly resting", "warn");
}

/** @param {KeyRest} keyRest */
const rest = ({ model, reason, until }) =>
  h(
    "p",
    {},
    h("b", {}, model ?? "Every model"),
    `: ${reason} `,
    h("span", { class: "note" }, `Until ${clock(until)}, in ${timeLeft(until)}.`),
  );

/** @param {ProviderState} provider */
const line = (provider, label, status, details) =>
  h(
    "li",
    {},
    h("span", {}, provider.name, provider.type !== provider.name && h("span", { class: "note" }, ` ${provider.type}`)),
    h("code", {}, label),
    h("span", {}, status),
    h("div", {}, details),
  );

/** @param {ProviderState} provider */
function lines(provider) {
  if (provider.uses_credentials) return line(provider, "", badge("Google Cloud credentials"), null);
  if (!provider.keys.length) return line(provider, "", badge("No key of its own"), null);
  return provider.keys.map((key) => line(provider, key.label, state(key), key.rests.map(rest)));
}

/** @param {ProviderState[]} providers */
export const providerKeys = (providers) => h("ul", { class: "keys" }, providers.map(lines));
