// The spans of time that the overview offers, and their periods.

import { minute, utcDay, weekdayAndTime } from "./format.js";

/** @import { UsageRow } from "./replies.js" */

const STEP_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };

export const RANGES = {
  "1 hour": { by: "minute", periods: 60, label: minute },
  "24 hours": { by: "hour", periods: 24, label: weekdayAndTime },
  "7 days": { by: "hour", periods: 168, label: weekdayAndTime },
  "30 days": { by: "day", periods: 30, label: utcDay },
};

/** When each period starts, up to the one that holds `now`. */
export function starts({ by, periods }, now) {
  const last = Math.floor(now / STEP_MS[by]);
  return Array.from({ length: periods }, (_, index) => (last - periods + 1 + index) * STEP_MS[by]);
}

/**
 * A row for each period. The gateway leaves out those with no traffic.
 * @param {UsageRow[]} rows
 */
export function everyPeriod(range, times, rows) {
  const byTime = new Map(rows.map((row) => [Date.parse(row[range.by]), row]));
  const idle = { requests: 0, errors: 0, prompt_tokens: 0, completion_tokens: 0, cost: 0 };
  return times.map((time) => ({ ...(byTime.get(time) ?? idle), label: range.label(time) }));
}
