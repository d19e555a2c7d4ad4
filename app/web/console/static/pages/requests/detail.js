// One request: what happened to it, what to do about it, what was changed, and what it cost.

import { addressOf } from "../../lib/address.js";
import { admin } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { isRefusal, untilAnswered } from "../../lib/feed.js";
import { count, dateAndTime, duration, exactMoney } from "../../lib/format.js";
import { sleep } from "../../lib/polling.js";
import { openDialog } from "../../parts/dialog.js";
import { adjustmentList, facts, hasFailed, note, problemLine, statusBadge } from "../../parts/elements.js";
import { bodies } from "./bodies.js";
import { causeTone } from "./outcome.js";
import { statements, timeline, upstreamsWords } from "./timeline.js";

/** @import { FullRequest, Status } from "../../lib/replies.js" */

const SECONDS_TO_REACH_EVERY_WORKER = 5;

/** @param {Status} status */
export function openRequest(id, status) {
  const problem = problemLine();
  const content = h("div", { class: "stack loose request" }, note("Loading…"));
  const dialog = openDialog(["Request ", h("code", { class: "note" }, id)], [problem.element, content], "drawer");
  const closing = new AbortController();
  dialog.addEventListener("close", () => closing.abort());
  dialog.addEventListener("mousedown", (event) => {
    if (event.clientX < dialog.getBoundingClientRect().left) dialog.close();
  });

  async function load(connection, heard) {
    const request = await find(id, connection, heard);
    problem.clear();
    fill(content, details(request, status));
  }

  function onProblem(error) {
    problem.show(error);
    fill(content, !isRefusal(error) && note("Trying again…"));
  }

  untilAnswered(load, onProblem, closing.signal);
  return dialog;
}

/** A request that has only just ended may not be known yet to the worker that is asked. */
async function find(id, signal, heard) {
  for (let waited = 0; ; waited++) {
    try {
      return await admin(`requests/${encodeURIComponent(id)}`, { signal });
    } catch (error) {
      if (error.status !== 404 || waited === SECONDS_TO_REACH_EVERY_WORKER) throw error;
      heard();
      await sleep(1000);
    }
  }
}

const section = (title, ...content) =>
  h("section", { class: "stack", "aria-label": title }, h("h3", {}, title), content);

/** A value that leads to the other requests that have it. */
const filterLink = (name, value, text = value) =>
  value && h("a", { href: addressOf("requests", { [name]: value }) }, text);

/**
 * @param {FullRequest} request
 * @param {Status} status
 */
const details = (request, status) => [
  (hasFailed(request) || request.cause) && diagnosis(request),
  summary(request, status),
  section("Attempts", timeline(request)),
  request.explanations.length > 0 && section("Adjustments", adjustmentList(request.explanations)),
  section("Bodies", bodies(request)),
];

/** @param {FullRequest} request */
function diagnosis(request) {
  const { cause, reason, error, error_message: message, error_param: param } = request;
  const title = request.cause_title ?? "The request failed.";
  const place = request.upstream_calls.findLastIndex((call) => call.error && call.cause === cause);
  const words = upstreamsWords(request, place);
  const code = error && h("code", {}, error, param && ` in ${param}`);
  // A message that only repeats another line would hide what matters.
  const isNews = message && message !== reason && message !== words;
  return h(
    "section",
    { class: `callout diagnosis ${causeTone(cause)}`, "aria-label": "What went wrong" },
    h("h3", {}, title),
    Boolean(request.advice) && h("p", { class: "advice" }, request.advice),
    statements([
      ["The gateway noted", reason !== title && reason],
      ["The upstream said", words],
      ["The client was told", isNews && message],
      ["Error code", code],
    ]),
    cause && h("p", {}, filterLink("cause", cause, "Other requests with this cause")),
  );
}

/**
 * @param {FullRequest} request
 * @param {Status} status
 */
function summary(request, status) {
  const { requested_model: asked, served_model: served, first_token_ms: firstToken } = request;
  const wasBilled = Boolean(request.prompt_tokens || request.completion_tokens);
  const isPriced = typeof request.cost === "number";
  const isAlias = asked && served && asked !== served;
  return facts({
    Status: [statusBadge(request), request.error && firstToken !== null && note("after the reply had begun")],
    Time: dateAndTime(request.time),
    Client: [filterLink("client", request.client), request.team && note("team ", filterLink("team", request.team))],
    Route: filterLink("route", request.route),
    Model: (served ?? asked) && [
      filterLink("model", served ?? asked),
      isAlias && note("asked for as ", filterLink("model", asked)),
    ],
    Duration: [duration(request.duration_ms), firstToken !== null && note(`first token at ${duration(firstToken)}`)],
    Tokens: wasBilled && [
      `${count(request.prompt_tokens)} in, ${count(request.completion_tokens)} out`,
      request.cached_tokens > 0 && note(`${count(request.cached_tokens)} of the input cached`),
    ],
    "Estimated cost": isPriced
      ? [exactMoney(request.cost), note("at list price of ", h("time", {}, status.prices_date))]
      : wasBilled && "No price is known",
    Trace: request.trace_id && h("code", {}, request.trace_id),
  });
}
