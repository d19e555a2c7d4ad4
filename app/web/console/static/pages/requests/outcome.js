// Words for how a request ended.

import { badge, hasFailed } from "../../parts/elements.js";

/** @import { Entry } from "../../lib/replies.js" */

export const causeName = (cause) => cause.replaceAll("_", " ");

/** A filtered reply and a client that left are no fault of the gateway or the upstream. */
export const causeTone = (cause) => (["filtered", "client_left"].includes(cause) ? "warn" : "bad");

/** @param {Entry} entry */
function causeBadge(entry) {
  if (entry.finish_reason) return badge(`filtered: ${entry.finish_reason}`, "warn");
  // Entries from version 0.1.0 have an error but no cause.
  return hasFailed(entry) && badge(causeName(entry.cause ?? entry.error ?? "failed"), causeTone(entry.cause));
}

/** @param {Entry} entry */
export function remarks(entry) {
  const adjustments = entry.adjustments?.split(/,\s*/) ?? [];
  const isFallback = (adjustment) => adjustment.startsWith("model=fallback:");
  return [
    causeBadge(entry),
    entry.retries > 0 && badge(entry.retries === 1 ? "1 retry" : `${entry.retries} retries`),
    adjustments.some(isFallback) && badge("fell back"),
    !adjustments.every(isFallback) && badge("adjusted"),
  ];
}
