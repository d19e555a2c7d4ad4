import { button, h } from "../../lib/dom.js";
import { keyVariable, snippets } from "../../lib/snippets.js";
import { heading, note } from "../../parts/elements.js";
import { codeTabs } from "../../parts/code.js";
import { openDialog } from "../../parts/dialog.js";
import { streamReply } from "./reply.js";
import { playgroundSettings } from "./settings.js";

/** @import { Status } from "../../lib/replies.js" */

// The conversation outlasts a visit to another page. Signing in again gives a new status, and so a new one.
const conversations = new WeakMap();

/** @param {Status} status */
export function playground(status) {
  if (!conversations.has(status)) conversations.set(status, build(status));
  return conversations.get(status);
}

/** @param {Status} status */
function build(status) {
  const settings = playgroundSettings(status);
  const invitation = h(
    "div",
    { class: "invitation" },
    h("h2", {}, "Send a message"),
    note("It takes the same path as any client’s. Each reply shows its tokens, its cost and what the gateway changed."),
  );
  const log = h("div", { class: "log", role: "log", "aria-label": "Conversation", tabindex: 0 }, invitation);
  const input = h("textarea", { rows: 2, placeholder: "Message", "aria-label": "Message", onkeydown });
  const submit = h("button", { class: "primary" }, "Send");
  let history = [];
  let lastBody = null;
  let running = null;

  const nextBody = (text) => settings.body([...history, { role: "user", content: text.toWellFormed() }]);

  function onkeydown(event) {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    if (!running) composer.requestSubmit();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (running) running.abort();
    else if (input.value.trim() && settings.element.reportValidity()) await say(input.value);
  }

  /** Makes a change to the log, and follows it down unless the reader has scrolled up. */
  function following(change) {
    const wasAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
    change();
    if (wasAtEnd) log.scrollTop = log.scrollHeight;
  }

  async function say(text) {
    const [body, turns] = [nextBody(text), history];
    const reply = h("div", { class: "turn reply stack" });
    invitation.remove();
    log.append(h("div", { class: "turn user" }, text), reply);
    log.scrollTop = log.scrollHeight;
    input.value = "";
    lastBody = body;
    running = new AbortController();
    submit.textContent = "Stop";
    const answer = await streamReply(reply, body, { key: settings.key(), signal: running.signal, following });
    if (answer) turns.push(body.messages.at(-1), { role: "assistant", content: answer });
    else if (turns === history) input.value ||= text;
    running = null;
    submit.textContent = "Send";
  }

  function clear() {
    running?.abort();
    history = [];
    lastBody = null;
    log.replaceChildren(invitation);
    input.focus();
  }

  function showCode() {
    const isDraft = input.value.trim() || !lastBody;
    const variable = keyVariable(status);
    const which = isDraft ? "The request that Send would make." : "The last request that you sent.";
    const content = [
      note(which, variable && [" It reads the key from ", h("code", {}, variable), "."]),
      codeTabs(snippets(isDraft ? nextBody(input.value || "Hello") : lastBody, variable)),
    ];
    openDialog("Copy as code", content, "wide");
  }

  const composer = h("form", { class: "composer", onsubmit }, input, submit);
  return h(
    "div",
    { class: "stack" },
    heading("Playground", button("Copy as code", showCode), button("New chat", clear)),
    h("div", { class: "playground" }, h("section", { class: "card chat" }, log, composer), settings.element),
  );
}
