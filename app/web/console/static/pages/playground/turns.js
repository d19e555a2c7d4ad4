// A conversation as data: its turns, the messages that they make, and what is kept of them over a reload.

import { session } from "../../lib/api.js";

/**
 * @typedef {object} Picture
 * @property {string} url
 * @property {any} [extra] What the gateway wants back with it, such as a signature.
 */

/**
 * A message or a reply. The fields after `pictures` are a reply's.
 * @typedef {object} Turn
 * @property {"user" | "assistant"} role
 * @property {string} text
 * @property {Picture[]} pictures
 * @property {boolean} [wasAskedHere] A reply from a captured request was not, so it has no bill and no Retry.
 * @property {string} [thoughts]
 * @property {any} [extra]
 * @property {string} [ending] A finish reason, "stopped" or "failed". A reply that is still coming has none.
 * @property {string} [error]
 * @property {string} [refusal] Which provider sent the error, and with what status.
 * @property {string} [id]
 * @property {string} [model]
 * @property {any} [usage]
 * @property {string} [adjustments]
 * @property {number} [firstTokenMs]
 * @property {number} [durationMs]
 * @property {Turn[]} [earlier] The replies that Retry replaced.
 */

/**
 * @typedef {object} Chat
 * @property {Turn[]} turns
 * @property {Turn} [draft]
 * @property {Record<string, string | number>} [settings]
 * @property {{ title: string, lines: string[] }} [notice]
 */

const KEPT_AS = "playground";

/** @param {Turn} turn */
export const isEmpty = (turn) => !turn.text.trim() && turn.pictures.length === 0;

/**
 * Tells whether a reply is no answer to build on. A model would take half of a broken one for its own words.
 * @param {Turn} [turn]
 */
export const isUnusable = (turn) => turn?.role === "assistant" && (turn.ending === "failed" || isEmpty(turn));

/** @param {Turn} turn */
function message({ role, text, pictures, extra }) {
  const content = text.toWellFormed();
  const images = pictures.map((picture) => ({
    type: "image_url",
    image_url: { url: picture.url },
    ...(picture.extra && { extra_content: picture.extra }),
  }));
  if (role === "assistant") {
    return { role, content, ...(images.length > 0 && { images }), ...(extra && { extra_content: extra }) };
  }
  if (images.length === 0) return { role, content };
  return { role, content: content.trim() ? [...images, { type: "text", text: content }] : images };
}

/**
 * The turns as chat messages, without any unusable reply and the message that it was for.
 * @param {Turn[]} turns
 */
export const messages = (turns) =>
  turns.filter((turn, index) => !isUnusable(turn) && !isUnusable(turns[index + 1])).map(message);

/** @param {Turn} turn */
function withoutPictures(turn) {
  const isOnlyPictures = turn.pictures.length > 0 && !turn.text.trim();
  return { ...turn, text: isOnlyPictures ? "[picture]" : turn.text, pictures: [], earlier: [] };
}

/**
 * Keeps as much of the chat as the browser has room for, which is a few megabytes.
 * @param {Chat} chat
 */
export function keepChat(chat) {
  if (session.keep(KEPT_AS, chat)) return;
  const title = "The chat was too large to keep whole over a reload.";
  const draft = { ...chat.draft, pictures: [] };
  const notice = { title, lines: ["Its pictures, and replies that were retried, are gone."] };
  if (session.keep(KEPT_AS, { ...chat, turns: chat.turns.map(withoutPictures), draft, notice })) return;
  session.keep(KEPT_AS, { turns: [], notice: { title, lines: ["None of it could be kept."] } });
}

/** @returns {Chat} */
export function keptChat() {
  const chat = session.kept(KEPT_AS) ?? { turns: [] };
  const last = chat.turns.at(-1);
  if (last?.role === "assistant" && !last.ending) {
    Object.assign(last, { ending: "failed", error: "The page was left or reloaded before the reply ended." });
  }
  return chat;
}
