// The pages that stand before the console.

import { send, session } from "../../lib/api.js";
import { button, h } from "../../lib/dom.js";
import { brand, field, note } from "../../parts/elements.js";
import { codeBlock } from "../../parts/code.js";
import { form } from "../../parts/form.js";

const REFUSALS = {
  401: "That is not this gateway’s admin key.",
  403: "That is a client’s key. The console needs the admin key.",
};

export const MAKE_ADMIN_KEY = 'export GATEWAY_ADMIN_KEY="$(openssl rand -hex 24)"\necho "$GATEWAY_ADMIN_KEY"';

const gate = (title, ...content) =>
  h("main", { class: "gate" }, brand(), h("div", { class: "card stack" }, h("h1", {}, title), content));

export function signIn(enter, reason) {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });

  async function tryKey() {
    const key = input.value.trim();
    try {
      await send("admin/status", { key });
    } catch (error) {
      input.select();
      throw error.status in REFUSALS && error.code !== "admin_off" ? new Error(REFUSALS[error.status]) : error;
    }
    session.begin(key);
    await enter();
  }

  const hint = ["The value of ", h("code", {}, "GATEWAY_ADMIN_KEY"), ". Only this tab keeps it."];
  return gate("Sign in", reason && h("p", {}, reason), form(field("Admin key", input, hint), "Sign in", tryKey));
}

export const switchedOff = (retry) =>
  gate(
    "The console is switched off",
    h(
      "p",
      {},
      "This gateway has client keys or can be reached from other machines, so its console needs an admin key.",
    ),
    codeBlock("Make one, then restart the gateway", MAKE_ADMIN_KEY),
    note(
      "A config file of your own also needs ",
      h("code", {}, 'admin_key: "${GATEWAY_ADMIN_KEY}"'),
      ". With an admin key set, every caller needs a client key.",
    ),
    h("div", { class: "row end" }, button("Check again", retry, { class: "primary" })),
  );

export const unreachable = (error, retry) =>
  gate(
    "The console cannot start",
    h("p", {}, error.message),
    h("div", { class: "row end" }, button("Try again", retry, { class: "primary" })),
  );
