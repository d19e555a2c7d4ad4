// One request: what happened to it, what was changed, and what it cost.

import { admin } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { count, dateAndTime, duration, exactMoney } from "../../lib/format.js";
import { readableJson } from "../../lib/json.js";
import { sleep } from "../../lib/polling.js";
import { adjustmentList, choices, facts, hasFailed, note, statusBadge } from "../../parts/elements.js";
import { codeBlock } from "../../parts/code.js";
import { openDialog } from "../../parts/dialog.js";

/** @import { Bodies, FullRequest, Status, UpstreamCall } from "../../lib/replies.js" */

const SECONDS_TO_REACH_EVERY_WORKER = 5;

/** @param {Status} status */
export function openRequest(id, status) {
  const content = h("div", { class: "stack loose" }, note("Loading…"));
  const dialog = openDialog(["Request ", h("code", { class: "note" }, id)], content, "drawer");
  dialog.addEventListener("mousedown", (event) => {
    if (event.clientX < dialog.getBoundingClientRect().left) dialog.close();
  });
  find(id, dialog).then(
    (request) => fill(content, details(request, status)),
    (error) => fill(content, h("p", { class: "problem", role: "alert" }, error.message)),
  );
  return dialog;
}

/** A request that has only just ended may not be known yet to the worker that is asked. */
async function find(id, dialog) {
  for (let waited = 0; ; waited++) {
    try {
      return await admin(`requests/${encodeURIComponent(id)}`);
    } catch (error) {
      if (error.status !== 404 || waited === SECONDS_TO_REACH_EVERY_WORKER || !dialog.open) throw error;
      await sleep(1000);
    }
  }
}

const section = (title, ...content) =>
  h("section", { class: "stack", "aria-label": title }, h("h3", {}, title), content);

/**
 * @param {FullRequest} request
 * @param {Status} status
 */
const details = (request, status) => [
  hasFailed(request) && failure(request),
  summary(request, status),
  section("Attempts", request.upstream_calls.length ? timeline(request) : note("Nothing was sent upstream.")),
  section("Adjustments", request.explanations.length ? adjustmentList(request.explanations) : note("None.")),
  section("Bodies", request.bodies ? bodies(request.bodies, request.upstream_calls) : noBodies(status)),
];

const failure = ({ error, error_message: message, error_param: param }) =>
  h(
    "div",
    { class: "problem" },
    h("b", {}, error ?? "Failed"),
    param && [" in ", h("code", {}, param)],
    h(
      "p",
      {},
      message ?? "The message was not kept, because it may quote the request. With console.capture_bodies it would be.",
    ),
  );

/**
 * @param {FullRequest} request
 * @param {Status} status
 */
function summary(request, status) {
  const { requested_model: asked, served_model: served, first_token_ms: firstToken } = request;
  const wasBilled = Boolean(request.prompt_tokens || request.completion_tokens);
  const isPriced = typeof request.cost === "number";
  return facts({
    Status: statusBadge(request),
    Time: dateAndTime(request.time),
    Client: request.client,
    Route: request.route,
    Model: (served ?? asked) && [served ?? asked, served && asked !== served && note(`asked for as ${asked}`)],
    Duration: [duration(request.duration_ms), firstToken !== null && note(`first token at ${duration(firstToken)}`)],
    Tokens: wasBilled && [
      `${count(request.prompt_tokens)} in, ${count(request.completion_tokens)} out`,
      request.cached_tokens > 0 && note(`${count(request.cached_tokens)} of the input cached`),
    ],
    "Estimated cost": isPriced
      ? [exactMoney(request.cost), note("at list price of ", h("time", {}, status.prices_date))]
      : wasBilled && "No price is known",
  });
}

/** @param {FullRequest} request */
function timeline(request) {
  const ends = request.upstream_calls.map((call) => call.started_ms + call.duration_ms);
  const whole = Math.max(request.duration_ms, ...ends) || 1;
  const share = (ms) => `${(ms / whole) * 100}%`;
  const attempt = (call) => {
    const style = { left: share(call.started_ms), width: share(call.duration_ms) };
    return h(
      "li",
      {},
      h("div", {}, statusBadge(call), ` ${call.model} `, note([call.provider, call.key].filter(Boolean).join(" · "))),
      h("div", { class: "track" }, h("span", { class: hasFailed(call) ? "bad" : "first", style })),
      h("div", { class: "number" }, duration(call.duration_ms), note(`at ${duration(call.started_ms)}`)),
      call.error && h("p", { class: "cause" }, [call.error, call.error_message].filter(Boolean).join(": ")),
    );
  };
  return h("ol", { class: "timeline" }, request.upstream_calls.map(attempt));
}

function body(title, value) {
  if (value === null || value === undefined) return note(`${title}: not captured.`);
  return codeBlock(title, typeof value === "string" ? value : readableJson(value));
}

/**
 * @param {Bodies} captured
 * @param {UpstreamCall[]} calls
 */
function bodies({ request, upstream, reply }, calls) {
  const names = upstream.map(({ call }) => `Attempt ${call + 1}`);
  const pairs = h("div", { class: "pair" });
  const show = (name) => {
    const attempt = upstream[names.indexOf(name)];
    fill(
      pairs,
      body("The client sent", request),
      attempt && body("Sent upstream", attempt.request),
      body("The client got", reply),
      attempt && body("Upstream replied", attempt.reply ?? calls[attempt.call].error_message),
    );
  };
  show(names.at(-1));
  return [names.length > 1 && h("div", {}, choices("Attempt", names, names.at(-1), show)), pairs];
}

/** @param {Status} status */
function noBodies(status) {
  if (status.capture_bodies) return note("None are held for this request. Captured bodies are kept only briefly.");
  const setting = h("code", {}, "console: {capture_bodies: true}");
  return note("To see what the client sent beside what went upstream, put ", setting, " in the config.");
}
