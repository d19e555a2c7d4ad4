// The playground. #/playground?request=ID opens a captured request in it.

import { addressOf, readAddress } from "../../lib/address.js";
import { admin, session } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { keyVariable, snippets } from "../../lib/snippets.js";
import { heading, note } from "../../parts/elements.js";
import { codeTabs } from "../../parts/code.js";
import { openDialog } from "../../parts/dialog.js";
import { capturedChat } from "./captured.js";
import { conversation } from "./conversation.js";
import { playgroundSettings } from "./settings.js";
import { isEmpty, keepChat, keptChat } from "./turns.js";

/** @import { Status } from "../../lib/replies.js" */
/** @import { Chat } from "./turns.js" */

// The page outlasts a visit to another, and its reply goes on. Signing in again gives a new status, and so a new one.
const pages = new WeakMap();

/** @param {Status} status */
export function playground(status, signal) {
  if (!pages.has(status)) pages.set(status, build(status, session.ending.signal));
  const page = pages.get(status);
  page.visit(signal);
  return page.element;
}

/** @param {Status} status */
function build(status, signedIn) {
  const settings = playgroundSettings(status);
  const chat = conversation(settings, signedIn);
  const banner = h("div", { class: "playground-notice", role: "status" });
  let notice = null;

  /** @returns {Chat} */
  const read = () => ({ ...chat.read(), settings: settings.read(), notice });

  function announce(title, lines = [], ...actions) {
    const dismiss = () => {
      notice = null;
      fill(banner);
      chat.focus();
    };
    const text = h(
      "div",
      {},
      h("b", {}, title),
      h(
        "ul",
        {},
        lines.map((line) => h("li", {}, line)),
      ),
    );
    fill(banner, text, h("div", { class: "row" }, actions, button("Dismiss", dismiss, { class: "quiet" })));
  }

  /** @param {Chat} next */
  function write(next, ...actions) {
    settings.write(next.settings);
    chat.write(next);
    notice = next.notice;
    if (notice) announce(notice.title, notice.lines, actions);
    else fill(banner);
  }

  /** Shows a captured request. Anyone can send such a link, so the chat that it replaces can be had back. */
  async function openCaptured(id, signal) {
    try {
      const opened = capturedChat(await admin(`requests/${encodeURIComponent(id)}`, { signal }), status.capture_bodies);
      const before = read();
      const hadWork = before.turns.length > 0 || !isEmpty(before.draft) || Boolean(before.settings.system);
      write(opened, hadWork && button("Back to my chat", () => write(before)));
    } catch (error) {
      const mayPass = error.status === 0 || error.status >= 500;
      const again = mayPass && button("Try again", () => openCaptured(id, signedIn));
      if (!signal.aborted) announce(`Request ${id} cannot be opened.`, [error.message], again);
    }
  }

  function followAddress(signal) {
    const { page, query } = readAddress();
    const id = query.get("request");
    if (page !== "playground" || !id) return;
    // Otherwise a reload would open it again, over whatever has been done with it.
    history.replaceState(history.state, "", addressOf(page));
    openCaptured(id, signal);
  }

  function visit(signal) {
    settings.watchModels(signal);
    addEventListener("hashchange", () => followAddress(signal), { signal });
    // The page is in the document only after this returns.
    queueMicrotask(() => {
      chat.restorePosition();
      followAddress(signal);
    });
  }

  function newChat() {
    write({ turns: [], draft: chat.read().draft, settings: settings.read() });
    chat.focus();
  }

  function showCode() {
    const request = chat.request();
    if (!request) return;
    const variable = keyVariable(status);
    const which = request.isDraft ? "The request that Send would make." : "The last request that you sent.";
    const content = [
      note(which, variable && [" It reads the key from ", h("code", {}, variable), "."]),
      codeTabs(snippets(request.body, variable)),
    ];
    openDialog("Copy as code", content, "wide");
  }

  write(keptChat());
  // A phone may discard a tab that is out of view, without any further event.
  document.addEventListener("visibilitychange", () => document.hidden && keepChat(read()), { signal: signedIn });
  addEventListener("pagehide", () => keepChat(read()), { signal: signedIn });

  const element = h(
    "div",
    { class: "stack" },
    heading("Playground", button("Copy as code", showCode), button("New chat", newChat)),
    h("div", { class: "playground" }, h("div", { class: "chat-column" }, banner, chat.element), settings.element),
  );
  return { element, visit };
}
