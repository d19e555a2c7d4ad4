// What a page shows until there is traffic.

import { ROOT } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { claudeCode, hello, keyVariable, snippets } from "../lib/snippets.js";
import { note } from "./elements.js";
import { codeTabs } from "./code.js";

/** @import { Status } from "../lib/replies.js" */

/** @param {Status} status */
function keyAdvice(status) {
  const variable = h("code", {}, keyVariable(status));
  if (status.needs_key) return note("Put a ", h("a", { href: "#/clients" }, "client"), "’s key in ", variable, ".");
  if (status.needs_callers_key) return note("The gateway has no Gemini key, so put your own in ", variable, ".");
  return note("This gateway needs no key.");
}

/** @param {Status} status */
export const welcome = (status, title, promise) =>
  h(
    "section",
    { class: "card welcome" },
    h(
      "div",
      { class: "stack" },
      h("h2", {}, title),
      h("p", {}, "Point any OpenAI client at ", h("code", {}, `${ROOT}v1`), ", or run this snippet. ", promise),
      keyAdvice(status),
      h("div", {}, h("a", { class: "button primary", href: "#/playground" }, "Try the playground")),
    ),
    codeTabs({
      ...snippets(hello(status.default_model), keyVariable(status)),
      "Claude Code": claudeCode(keyVariable(status)),
    }),
  );
