// The chat's card: it sends, stops and retries, and shows the turns.

import { button, fill, h } from "../../lib/dom.js";
import { note } from "../../parts/elements.js";
import { messageComposer } from "./composer.js";
import { chatLog } from "./log.js";
import { streamReply } from "./stream.js";
import { messageView, replyView } from "./turn-views.js";
import { isEmpty, isUnusable, messages } from "./turns.js";

/** @import { Turn } from "./turns.js" */

const invitation = () =>
  h(
    "div",
    { class: "invitation" },
    h("h2", {}, "Send a message"),
    note("It takes the same path as any client’s. Each reply shows its tokens, its cost and what the gateway changed."),
    note("Paste or drop a picture to ask about it."),
  );

/** `signal` stops whatever is running, for good. */
export function conversation(settings, signal) {
  const log = chatLog();
  const composer = messageComposer({ onSend, onStop: () => running?.abort() });
  const retryButton = button("Retry", retry, { class: "retry" });
  /** @type {Turn[]} */
  let turns = [];
  let running = null;
  let lastBody = null;

  function setRunning(controller) {
    running = controller;
    composer.setRunning(Boolean(running));
    retryButton.hidden = Boolean(running) || !turns.at(-1)?.wasAskedHere;
  }

  function onSend() {
    const draft = composer.read();
    if (isEmpty(draft) || !settings.element.reportValidity()) return;
    log.content.querySelector(".invitation")?.remove();
    turns.push(draft);
    retryButton.before(messageView(draft));
    composer.write();
    ask([]);
  }

  function retry(event) {
    if (event.detail > 1 || !settings.element.reportValidity()) return;
    const { earlier, ...replaced } = turns.pop();
    retryButton.previousSibling.remove();
    const [draft, question] = [composer.read(), turns.at(-1)];
    const isGivenBack = draft.text === question.text && draft.pictures.length === question.pictures.length;
    if (isGivenBack) composer.write();
    composer.focus();
    ask([...earlier, replaced]);
  }

  /** Asks for a reply to the last turn. */
  async function ask(earlier) {
    const question = turns.at(-1);
    /** @type {Turn} */
    const reply = { role: "assistant", text: "", thoughts: "", pictures: [], earlier, wasAskedHere: true };
    const view = replyView(reply, signal);
    const stopper = new AbortController();
    lastBody = settings.body(messages(turns));
    turns.push(reply);
    retryButton.before(view.element);
    setRunning(stopper);
    log.follow();
    const stopping = AbortSignal.any([signal, stopper.signal]);
    await streamReply(reply, lastBody, { key: settings.key(), signal: stopping, onChange: view.update });
    // Another chat may have taken this one's place.
    if (running !== stopper) return;
    view.update();
    setRunning(null);
    if (isUnusable(reply) && isEmpty(composer.read())) composer.write(question);
  }

  /** @param {{ turns: Turn[], draft?: Turn }} chat */
  function write(chat) {
    running?.abort();
    turns = chat.turns;
    lastBody = null;
    const views = turns.map((turn) => (turn.role === "user" ? messageView(turn) : replyView(turn, signal).element));
    fill(log.content, views.length > 0 ? views : invitation(), retryButton);
    composer.write(chat.draft);
    setRunning(null);
    log.follow();
  }

  /** The request to copy as code: the one that Send would make, or the last if nothing is typed. */
  function request() {
    const draft = composer.read();
    if (isEmpty(draft) && lastBody) return { body: lastBody, isDraft: false };
    if (!settings.element.reportValidity()) return null;
    if (isEmpty(draft)) draft.text = "Hello";
    return { body: settings.body(messages([...turns, draft])), isDraft: true };
  }

  return {
    element: h("section", { class: "card chat", ...composer.dropping }, log.element, composer.element),
    read: () => ({ turns, draft: composer.read() }),
    write,
    request,
    focus: composer.focus,
    restorePosition: log.restorePosition,
  };
}
