// The causes of the failures that a search finds, on all its pages, and what to do about a chosen one.

import { adminList } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { sleep } from "../../lib/polling.js";
import { causeName, causeTone } from "./outcome.js";
import { addressWith, changed } from "./query.js";

/** @import { CauseCounts } from "../../lib/replies.js" */

const PAUSE_MS = 3000;

/** @param {CauseCounts["data"][number]} counted */
const causeLink = ({ cause, requests, cause_title: title }) =>
  h(
    "a",
    { class: `button pill ${causeTone(cause)}`, href: addressWith({ cause }), title },
    h("b", {}, count(requests)),
    ` ${causeName(cause)}`,
  );

/** @param {CauseCounts["data"][number]} counted */
const advice = ({ cause, cause_title: title, advice: text }) =>
  Boolean(text) && h("div", { class: `callout ${causeTone(cause)}` }, h("b", {}, title), h("p", {}, text));

/** @param {URLSearchParams} filters */
export function causeSummary(filters, signal) {
  const element = h("div", { class: "row pills", role: "group", "aria-label": "Causes" });
  const cause = filters.get("cause");
  if (!cause && filters.get("failed") !== "true") return { element, refresh() {} };
  // The route counts only failures unless it is told otherwise, and most filtered replies are none.
  const question = cause === "filtered" ? changed(filters, { failed: filters.get("failed") ?? "false" }) : filters;
  let isStale = false;
  let isCounting = false;

  async function load() {
    // The list reports a gateway that is in trouble. No counts are better than old ones.
    const counts = await adminList(`requests/causes?${question}`, { signal }).catch(() => []);
    fill(element, counts.map(cause ? advice : causeLink));
  }

  /** Counts again, but not often, because counting reads every failure. */
  async function refresh() {
    isStale = true;
    if (isCounting) return;
    isCounting = true;
    while (isStale && !signal.aborted) {
      isStale = false;
      await load();
      await sleep(PAUSE_MS);
    }
    isCounting = false;
  }

  return { element, refresh };
}
