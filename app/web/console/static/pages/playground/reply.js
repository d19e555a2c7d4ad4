// Streams one reply into the conversation.

import { adminList, send } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { events } from "../../lib/events.js";
import { count, duration, exactMoney } from "../../lib/format.js";
import { adjustmentList, badge } from "../../parts/elements.js";

const ADJUSTMENTS = "x-gateway-adjustments";
const ENDINGS = { length: "Cut off at the token limit", content_filter: "Stopped by a filter", stopped: "Stopped" };

/** Gives the answer's text, or as much of it as came. Failures are shown, not thrown. */
export async function streamReply(element, body, { key, signal, following }) {
  const thoughts = h("p");
  const thinking = h(
    "details",
    { class: "thinking", open: true, hidden: true },
    h("summary", {}, "Thinking"),
    thoughts,
  );
  const answer = h("p", { class: "answer" });
  const add = (part) => following(() => element.append(part));
  const started = performance.now();
  /** @type {Outcome} */
  const outcome = {};
  element.append(thinking, answer);
  element.ariaBusy = "true";

  function take(chunk) {
    if (chunk.error) throw new Error(chunk.error.message);
    const { delta = {}, finish_reason: ending } = chunk.choices?.[0] ?? {};
    const thought = delta.reasoning_content ?? delta.reasoning;
    const text = delta.content ?? delta.refusal;
    if (thought) thinking.hidden = false;
    if (thought) thoughts.append(thought);
    if (text) answer.append(text);
    if (thought || text) outcome.firstTokenMs ??= performance.now() - started;
    outcome.model = chunk.model ?? outcome.model;
    outcome.usage = chunk.usage ?? outcome.usage;
    outcome.ending = ending ?? outcome.ending;
  }

  try {
    const response = await send("v1/chat/completions", { method: "POST", body, key, signal });
    outcome.id = response.headers.get("x-request-id");
    outcome.adjustments = response.headers.get(ADJUSTMENTS);
    for await (const { data, comment } of events(response)) {
      if (data && data !== "[DONE]") following(() => take(JSON.parse(data)));
      // Changes that came too late for the header are in a comment.
      if (comment?.startsWith(ADJUSTMENTS)) outcome.adjustments = comment.slice(ADJUSTMENTS.length + 1).trim();
    }
    if (!outcome.ending) throw new Error("The reply broke off.");
  } catch (error) {
    outcome.id ??= error.requestId;
    if (signal.aborted) outcome.ending = "stopped";
    else add(h("p", { class: "problem", role: "alert" }, error.message));
  }
  outcome.durationMs = performance.now() - started;
  if (outcome.adjustments) add(adjustmentList(await explain(outcome.adjustments)));
  add(receipt(outcome));
  element.ariaBusy = null;
  return answer.textContent;
}

const explain = (list) =>
  adminList(`adjustments?${new URLSearchParams({ list })}`).catch(() => [{ param: list, text: "" }]);

/**
 * What is known of a reply so far.
 * @typedef {object} Outcome
 * @property {string} [id]
 * @property {string} [model]
 * @property {any} [usage]
 * @property {string} [ending]
 * @property {string} [adjustments]
 * @property {number} [firstTokenMs]
 * @property {number} [durationMs]
 */

/** @param {Outcome} outcome */
function receipt({ id, model, usage, ending, firstTokenMs, durationMs }) {
  const thinking = usage?.completion_tokens_details?.reasoning_tokens;
  const items = [
    ENDINGS[ending] && badge(ENDINGS[ending], "warn"),
    model,
    usage && `${count(usage.prompt_tokens)} in, ${count(usage.completion_tokens)} out`,
    thinking && `${count(thinking)} of them thinking`,
    usage && (usage.cost === undefined ? "no price known" : `${exactMoney(usage.cost)} estimated`),
    firstTokenMs ? `${duration(durationMs)}, first token at ${duration(firstTokenMs)}` : duration(durationMs),
    id && h("a", { href: `#/playground/${encodeURIComponent(id)}` }, "Inspect"),
  ];
  return h("p", { class: "receipt note" }, ...items.filter(Boolean).map((item) => h("span", {}, item)));
}
