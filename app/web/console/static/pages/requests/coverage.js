// Says what the history lacks, so that nobody takes a gap in it for a quiet time.

import { h } from "../../lib/dom.js";
import { dateAndTime, plural } from "../../lib/format.js";

/** @import { Coverage, Status } from "../../lib/replies.js" */

const UNITS = { day: 86_400, hour: 3600, minute: 60 };

function span(seconds) {
  const [unit, size] = Object.entries(UNITS).find(([, each]) => seconds % each === 0) ?? ["second", 1];
  return plural(seconds / size, unit);
}

/**
 * @param {Coverage} coverage
 * @param {Status} status
 */
export function keptFor({ retention_seconds: seconds }, status) {
  if (!seconds) return "";
  const limit = status.forgets_at_restart ? ", but only in memory: a restart forgets them" : "";
  return `Requests are kept for ${span(seconds)}${limit}.`;
}

/**
 * A notice for each gap that a search with these filters can meet.
 * @param {Coverage} coverage
 * @param {URLSearchParams} filters
 */
export function gaps(coverage, filters) {
  const from = Date.parse(filters.get("from"));
  const kept = coverage.retention_seconds;
  const wantsOnlyFailures = filters.get("failed") === "true" || filters.has("cause");
  const wantsFailures = filters.get("failed") !== "false";

  function dropped(kind, { dropped_until: until }) {
    if (!until || Date.parse(until) < from) return false;
    return `Some ${kind} up to ${dateAndTime(until)} were dropped for lack of room or time. All later ones are kept.`;
  }

  const texts = [
    !kept && "The history is switched off, because retention.requests is 0.",
    coverage.store_failed && "The store cannot be read, so these are only one worker’s latest requests.",
    kept > 0 && from < Date.now() - kept * 1000 && `This search begins before the ${span(kept)} that are kept.`,
    !wantsOnlyFailures && dropped("successes", coverage.successes),
    wantsFailures && dropped("failures", coverage.failures),
    wantsFailures && dropped("requests with no valid key", coverage.strangers),
  ];
  return texts.filter(Boolean).map((text) => h("p", { class: "callout warn" }, text));
}
