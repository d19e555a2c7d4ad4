// The spans of time that the overview offers, and their periods. Days and months are UTC's, as budgets' are.

import { dayAndTime, localDay, minute, utcDay, weekdayAndTime } from "./format.js";

/** @import { Figures } from "./replies.js" */

const STEP_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };
const floor = (time, by) => Math.floor(time / STEP_MS[by]) * STEP_MS[by];

export const dayStart = (now) => floor(now, "day");

export function monthStart(now, monthsLater = 0) {
  const date = new Date(now);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + monthsLater);
}

/** A range of a number of periods, the last of which is still running. */
function latest(periods, by) {
  const bounds = (now) => [floor(now, by) - (periods - 1) * STEP_MS[by], floor(now, by) + STEP_MS[by]];
  return { by, bounds };
}

const today = (now) => [dayStart(now), dayStart(now) + STEP_MS.day];
const thisMonth = (now) => [monthStart(now), monthStart(now, 1)];

/** `label` names one period in full, and `tick` names it on an axis. */
const RANGES = {
  "1 hour": { ...latest(60, "minute"), label: minute, tick: minute },
  "24 hours": { ...latest(24, "hour"), label: weekdayAndTime, tick: weekdayAndTime },
  "7 days": { ...latest(168, "hour"), label: dayAndTime, tick: localDay },
  "30 days": { ...latest(30, "day"), label: utcDay, tick: utcDay },
  Today: { by: "hour", bounds: today, label: weekdayAndTime, tick: minute },
  "This month": { by: "day", bounds: thisMonth, label: utcDay, tick: utcDay },
};
export const RANGE_NAMES = Object.keys(RANGES);

export const isoTime = (time) => new Date(time).toISOString().replace(".000", "");

/** A range as it stands at the time `now`. */
export function rangeAt(name, now) {
  const { by, bounds, label, tick } = RANGES[name];
  const [start, end] = bounds(now);
  return { name, by, label, tick, now, start, end, from: isoTime(start) };
}

/** @typedef {ReturnType<typeof rangeAt>} Range */

/** @param {Range} range */
export function coverage({ by, start, name }) {
  if (name === "Today") return `Since midnight UTC, which was ${dayAndTime(start)} here`;
  return by === "day" ? `Since ${utcDay(start)}, by UTC’s days` : `Since ${dayAndTime(start)}`;
}

/**
 * The range's start and end in UTC, as a file's name may hold them.
 * @param {Range} range
 */
export function fileDates({ by, start, now }) {
  if (by === "day") return `${isoTime(start).slice(0, 10)}-to-${isoTime(now).slice(0, 10)}`;
  const stamp = (time) => `${isoTime(time).slice(0, 16).replace(":", "")}Z`;
  return `${stamp(start)}-to-${stamp(now)}`;
}

export const NO_TRAFFIC = {
  requests: 0,
  errors: 0,
  prompt_tokens: 0,
  completion_tokens: 0,
  cached_tokens: 0,
  cost: 0,
  unpriced_requests: 0,
};

/**
 * A row for each period. The gateway leaves out those with no traffic, and those still to come have no figures.
 * @param {Range} range
 * @param {Figures[]} periods
 */
export function everyPeriod(range, periods) {
  const byTime = new Map(periods.map((period) => [Date.parse(period.start), period]));
  const step = STEP_MS[range.by];
  return Array.from({ length: (range.end - range.start) / step }, (_, index) => {
    const time = range.start + index * step;
    return {
      ...(byTime.get(time) ?? NO_TRAFFIC),
      label: range.label(time),
      tick: range.tick(time),
      span: { from: isoTime(time), to: isoTime(time + step) },
      isToCome: time > range.now && !byTime.has(time),
    };
  });
}
