// A request's upstream calls, each with the status that the upstream really sent.

import { h } from "../../lib/dom.js";
import { count, duration } from "../../lib/format.js";
import { badge, note } from "../../parts/elements.js";

/** @import { FullRequest, UpstreamCall } from "../../lib/replies.js" */

/** Messages under the names of those who wrote them, from `[who, message]`. Those with no message are left out. */
export const statements = (pairs) =>
  h(
    "dl",
    { class: "statements" },
    pairs.filter(([, message]) => message).map(([who, message]) => [h("dt", {}, who), h("dd", {}, message)]),
  );

/**
 * The error message in the captured reply to one call. No other text is known to be the upstream's own.
 * @param {FullRequest} request
 */
export function upstreamsWords(request, place) {
  const reply = request.bodies?.upstream.findLast(({ call }) => call === place)?.reply;
  // A stream's error is its last event.
  const last = [reply].flat().at(-1);
  return [last?.error?.message, last?.error, last?.message].find((text) => typeof text === "string");
}

/** @param {UpstreamCall} call */
function outcome({ error, reason, status, upstream_status: sent }) {
  if (!error) return { text: sent ?? status, tone: "good" };
  if (error === "abandoned") return { text: sent ? `${sent}, cancelled` : "cancelled", tone: "warn" };
  if (sent) return { text: sent < 300 ? `${sent}, then failed` : sent, tone: "bad" };
  // Entries from version 0.1.0 have no reason, and do not say what the upstream sent.
  return { text: reason ? "no reply" : "failed", tone: "bad" };
}

/** @param {FullRequest} request */
export function timeline(request) {
  const calls = request.upstream_calls;
  if (!calls.length) return note("No model was called.");
  const whole = Math.max(request.duration_ms, ...calls.map((call) => call.started_ms + call.duration_ms)) || 1;
  const share = (ms) => `${(ms / whole) * 100}%`;

  /** @param {UpstreamCall} call */
  function attempt(call, place) {
    const { text, tone } = outcome(call);
    const style = { left: share(call.started_ms), width: share(call.duration_ms) };
    const source = call.key?.startsWith(call.provider)
      ? call.key
      : [call.provider, call.key].filter(Boolean).join(" · ");
    const words = upstreamsWords(request, place);
    const said = [
      ["The gateway noted", call.reason ?? call.error],
      ["The upstream said", words],
    ];
    return h(
      "li",
      {},
      h("div", {}, badge(text, tone), ` ${call.model} `, note(source)),
      h("div", { class: "track" }, h("span", { class: call.error ? tone : "first", style })),
      h("div", { class: "number" }, duration(call.duration_ms), note(`at ${duration(call.started_ms)}`)),
      call.error && statements(said),
    );
  }

  return [
    h("ol", { class: "timeline" }, calls.map(attempt)),
    request.attempts > calls.length && note(`These are the first ${calls.length} of ${count(request.attempts)}.`),
  ];
}
