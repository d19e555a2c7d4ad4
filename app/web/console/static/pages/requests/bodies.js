// What the client sent beside what went upstream, or else why that is not kept.

import { addressOf } from "../../lib/address.js";
import { fill, h } from "../../lib/dom.js";
import { readableJson } from "../../lib/json.js";
import { codeBlock } from "../../parts/code.js";
import { choices, note } from "../../parts/elements.js";

/** @import { FullRequest } from "../../lib/replies.js" */

const WHY_NONE = {
  not_captured: "None were captured. Capture was off at the time, or this request had none to capture.",
  too_many: "None were captured, because too many requests were running at once.",
  expired: "They were captured, but bodies are kept for only an hour.",
  pushed_out: "They were captured, but were dropped to make room for newer ones.",
};

function whyNone(why) {
  if (why !== "capture_off") return note(WHY_NONE[why]);
  const setting = h("code", {}, "console: {capture_bodies: true}");
  return note(
    "Capture is off. To see the bodies and upstream messages of later requests, put ",
    setting,
    " in the config.",
  );
}

function body(title, value, whyMissing = "Nothing was captured.") {
  if (value === null || value === undefined) return h("div", { class: "no-body" }, h("b", {}, title), note(whyMissing));
  return codeBlock(title, typeof value === "string" ? value : readableJson(value));
}

/** @param {FullRequest} request */
export function bodies({ id, bodies: captured, upstream_calls: calls, why_no_bodies: why }) {
  if (!captured) return whyNone(why);
  const { request, upstream, reply } = captured;
  const names = upstream.map(({ call }) => `Attempt ${call + 1}`);
  const pairs = h("div", { class: "pair" });

  function show(name) {
    const attempt = upstream[names.indexOf(name)];
    const wasAnswered = attempt && calls[attempt.call]?.upstream_status;
    fill(
      pairs,
      body("The client sent", request),
      attempt && body("Sent upstream", attempt.request),
      body("The client got", reply),
      attempt && body("Upstream replied", attempt.reply, wasAnswered ? "No body was read." : "No reply came."),
    );
  }

  show(names.at(-1));
  const controls = [
    names.length > 1 && choices("Attempt", names, names.at(-1), show),
    request && h("a", { href: addressOf("playground", { request: id }) }, "Open in the playground"),
  ];
  return [h("div", { class: "row body-controls" }, controls), pairs];
}
