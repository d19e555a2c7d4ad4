// The overview's five figures, each with its chart.

import { h } from "../../lib/dom.js";
import { compact, count, duration, money, percent, plural } from "../../lib/format.js";
import { chart } from "../../parts/chart.js";

/** @import { Status, UsageRow } from "../../lib/replies.js" */

/** @param {UsageRow[]} rows */
const sum = (rows, name) => rows.reduce((total, row) => total + (row[name] ?? 0), 0);
const series = (name, tone, field) => ({ name, tone, value: (row) => row[field] });

/**
 * The periods' means, each weighted by its requests.
 * @param {UsageRow[]} rows
 */
function mean(rows, name) {
  const measured = rows.filter((row) => typeof row[name] === "number");
  const total = measured.reduce((soFar, row) => soFar + row[name] * row.requests, 0);
  return measured.length ? total / sum(measured, "requests") : null;
}

/**
 * @param {UsageRow[]} rows
 * @param {Status} status
 */
function spend(rows, status) {
  const [cost, unpriced] = [sum(rows, "cost"), sum(rows, "unpriced_requests")];
  const basis = `estimate at list price of ${status.prices_date}`;
  if (!unpriced) return [money(cost), basis];
  return [money(cost || null), `${basis}, without ${plural(unpriced, "unpriced request")}`];
}

const FIGURES = [
  {
    title: "Requests",
    series: [
      { name: "Answered", tone: "first", value: (row) => row.requests - row.errors },
      series("Failed", "bad", "errors"),
    ],
    format: count,
    tick: compact,
    least: 2,
    summary: (rows) => [count(sum(rows, "requests")), ""],
  },
  { title: "Spend", series: [series("Spend", "money", "cost")], format: money, summary: spend },
  {
    title: "Errors",
    series: [series("Errors", "bad", "errors")],
    format: count,
    tick: compact,
    least: 2,
    summary: (rows) => {
      const errors = sum(rows, "errors");
      return [count(errors), errors ? `${percent(errors / sum(rows, "requests"))} of requests` : ""];
    },
  },
  {
    title: "Tokens",
    series: [series("In", "first", "prompt_tokens"), series("Out", "second", "completion_tokens")],
    format: count,
    tick: compact,
    least: 2,
    summary: (rows) => {
      const [prompt, cached] = [sum(rows, "prompt_tokens"), sum(rows, "cached_tokens")];
      return [
        count(prompt + sum(rows, "completion_tokens")),
        cached ? `${percent(cached / prompt)} of input cached` : "",
      ];
    },
  },
  {
    title: "Latency",
    series: [series("Whole", "first", "mean_duration_ms"), series("First token", "second", "mean_first_token_ms")],
    format: duration,
    asLines: true,
    summary: (rows) => [duration(mean(rows, "mean_duration_ms")), "mean"],
  },
];

/** @param {Status} status */
export function usageCharts(status) {
  const charts = FIGURES.map(chart);
  return {
    element: h("div", { class: "charts" }, ...charts.map(({ element }) => element)),
    show: (rows) => charts.forEach(({ show }, index) => show(rows, FIGURES[index].summary(rows, status))),
  };
}
