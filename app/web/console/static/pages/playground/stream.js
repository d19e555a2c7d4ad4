// Asks for one reply, and fills in its turn as the stream comes.

import { ApiError, send } from "../../lib/api.js";
import { events } from "../../lib/events.js";

/** @import { Turn } from "./turns.js" */

const ADJUSTMENTS = "x-gateway-adjustments";
const BROKEN = "The connection to the gateway broke before the reply ended.";

/** @param {Turn} reply */
function take(reply, chunk) {
  if (chunk.error) throw new ApiError(chunk.error.message);
  const choice = chunk.choices?.[0] ?? {};
  const delta = choice.delta ?? {};
  reply.thoughts += delta.reasoning_content ?? delta.reasoning ?? "";
  reply.text += delta.content ?? delta.refusal ?? "";
  for (const image of delta.images ?? []) reply.pictures.push({ url: image.image_url.url, extra: image.extra_content });
  reply.extra = delta.extra_content ?? reply.extra;
  reply.model = chunk.model ?? reply.model;
  reply.usage = chunk.usage ?? reply.usage;
  return choice.finish_reason;
}

/**
 * Calls `onChange` after each piece. A failure is written into the turn, not thrown.
 * @param {Turn} reply
 */
export async function streamReply(reply, body, { key, signal, onChange }) {
  const started = performance.now();
  let ending = null;
  try {
    const response = await send("v1/chat/completions", { method: "POST", body, key, signal });
    reply.id = response.headers.get("x-request-id");
    reply.adjustments = response.headers.get(ADJUSTMENTS);
    for await (const { data, comment } of events(response)) {
      // Changes that came too late for the header are in a comment.
      if (comment?.startsWith(ADJUSTMENTS)) reply.adjustments = comment.slice(ADJUSTMENTS.length + 1).trim();
      if (!data || data === "[DONE]") continue;
      ending = take(reply, JSON.parse(data)) ?? ending;
      if (reply.thoughts || reply.text || reply.pictures.length) reply.firstTokenMs ??= performance.now() - started;
      onChange();
    }
    if (!ending) throw new ApiError(BROKEN);
  } catch (error) {
    reply.id ??= error.requestId;
    ending = signal.aborted ? "stopped" : "failed";
    if (!signal.aborted) reply.error = error instanceof ApiError ? error.message : BROKEN;
  }
  reply.ending = ending;
  reply.durationMs = performance.now() - started;
}
