// How a message and a reply look in the log.

import { h } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { note } from "../../parts/elements.js";
import { markdownView } from "./markdown.js";
import { attachedPicture, madePicture } from "./pictures.js";
import { receipt } from "./receipt.js";
import { isEmpty, isUnusable } from "./turns.js";

/** @import { Turn } from "./turns.js" */

/** @param {Turn} turn */
export const messageView = ({ text, pictures }) =>
  h(
    "div",
    { class: "turn user" },
    pictures.length > 0 && h("div", { class: "row" }, pictures.map(attachedPicture)),
    text,
  );

/** @param {Turn[]} replies */
function earlierReplies(replies, signal) {
  const title = replies.length === 1 ? "1 earlier reply" : `${count(replies.length)} earlier replies`;
  const views = replies.map((reply) => replyView(reply, signal, false).element);
  return h("details", { class: "fold earlier" }, h("summary", {}, title), views);
}

/**
 * Gives a reply's element, and `update`, which shows what has come since. The last call is when it has ended.
 * @param {Turn} reply
 */
export function replyView(reply, signal, isCurrent = true) {
  const thoughts = markdownView(signal);
  const answer = markdownView(signal);
  const thinking = h("details", { class: "fold thinking", open: true }, h("summary", {}, "Thinking"), thoughts.element);
  const pictures = h("div", { class: "made" });
  const element = h(
    "div",
    { class: "turn reply stack" },
    reply.earlier?.length > 0 && earlierReplies(reply.earlier, signal),
    thinking,
    answer.element,
    pictures,
  );
  answer.element.classList.add("answer");
  let hasAnswer = false;

  function finish() {
    if (reply.wasAskedHere) element.append(receipt(reply, signal));
    if (isCurrent && isUnusable(reply)) element.append(note("This exchange is not sent with later messages."));
    // The error is last, where a small screen still shows it.
    if (reply.error) element.append(h("p", { class: "problem", role: "alert" }, reply.error));
    else if (isEmpty(reply) && reply.ending !== "stopped") element.append(note("The model gave no answer."));
  }

  function update() {
    const hasEnded = Boolean(reply.ending);
    element.ariaBusy = hasEnded ? null : "true";
    thinking.hidden = !reply.thoughts;
    thoughts.show(reply.thoughts, hasEnded);
    answer.show(reply.text, hasEnded);
    pictures.append(...reply.pictures.slice(pictures.children.length).map(madePicture));
    if (!hasAnswer && !isEmpty(reply)) {
      hasAnswer = true;
      thinking.open = false;
    }
    if (hasEnded) finish();
  }

  update();
  return { element, update };
}
