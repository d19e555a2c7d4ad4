// What a page shows until there is traffic.

import { h } from "../lib/dom.js";
import { keyVariable } from "../lib/snippets.js";
import { note } from "./elements.js";
import { connect } from "./connect.js";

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
      h("p", {}, "Copy the set-up for your client, and send a first request. ", promise),
      keyAdvice(status),
      h("div", {}, h("a", { class: "button primary", href: "#/playground" }, "Try the playground")),
    ),
    connect(status, ["*"]),
  );
