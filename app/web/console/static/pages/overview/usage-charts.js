// The overview's six figures, each with its chart.

import { h } from "../../lib/dom.js";
import { compact, count, duration, money, percent, UNKNOWN } from "../../lib/format.js";
import { everyPeriod } from "../../lib/ranges.js";
import { chart } from "../../parts/chart.js";
import { requestsAddress } from "./links.js";
import { spend, unpricedRemark } from "./spending.js";

/** @import { Figures, Overview } from "../../lib/replies.js" */

const series = (name, tone, field) => ({ name, tone, value: (row) => row[field] });
const COUNTED = { format: count, tick: compact, least: 2 };

/** @param {Figures} total */
function latency(total) {
  if (total.median_ms === null) return [UNKNOWN, ""];
  return [duration(total.median_ms), `median · 95% within ${duration(total.p95_ms)}`];
}

/** @param {Figures} total */
function cachedInput({
  prompt_tokens: input,
  cached_tokens: cached,
  cache_saving: saving,
  is_saving_partial: isPartial,
}) {
  if (!input) return [UNKNOWN, ""];
  if (!cached) return [percent(0), ""];
  if (saving === null) return [percent(cached / input), "the saving is not known"];
  return [percent(cached / input), `saved ${isPartial ? "at least " : ""}${money(saving)}`];
}

/** `summary` gives the headline and a remark. `filters` pick the requests behind a figure. */
const FIGURES = [
  {
    title: "Requests",
    series: [
      { name: "Answered", tone: "first", value: (row) => row.requests - row.errors },
      series("Failed", "bad", "errors"),
    ],
    ...COUNTED,
    summary: (total) => [count(total.requests), ""],
  },
  {
    title: "Errors",
    series: [series("Errors", "bad", "errors")],
    ...COUNTED,
    filters: { failed: "true" },
    summary: ({ errors, requests }) => [count(errors), errors ? `${percent(errors / requests)} of requests` : ""],
  },
  {
    title: "Latency",
    series: [
      series("Median", "first", "median_ms"),
      series("95%", "second", "p95_ms"),
      series("First token", "money", "median_first_token_ms"),
    ],
    format: duration,
    asLines: true,
    filters: { failed: "false" },
    summary: latency,
  },
  {
    title: "Spend",
    series: [series("Spend", "money", "cost")],
    format: money,
    summary: (total) => [spend(total.cost), unpricedRemark(total) || "estimate at list price"],
  },
  {
    title: "Tokens",
    series: [series("In", "first", "prompt_tokens"), series("Out", "second", "completion_tokens")],
    ...COUNTED,
    summary: ({ prompt_tokens: input, completion_tokens: output }) => [
      compact(input + output),
      input + output ? `${compact(input)} in · ${compact(output)} out` : "",
    ],
  },
  {
    title: "Cached input",
    series: [
      series("Cached", "money", "cached_tokens"),
      { name: "Fresh", tone: "plain", value: (row) => row.prompt_tokens - row.cached_tokens },
    ],
    ...COUNTED,
    filters: { failed: "false" },
    summary: cachedInput,
  },
];

export function usageCharts() {
  const charts = FIGURES.map((figure) => {
    const address = (span) => requestsAddress({ ...figure.filters, ...span });
    return { figure, address, ...chart({ ...figure, addressOfRow: (row) => address(row.span) }) };
  });

  /**
   * @param {import("../../lib/ranges.js").Range} range
   * @param {Overview} overview
   */
  function show(range, { total, periods }) {
    const rows = everyPeriod(range, periods);
    for (const each of charts) {
      const [headline, remark] = each.figure.summary(total);
      each.show(rows, { headline, remark, address: each.address({ from: range.from }) });
    }
  }

  return { element: h("div", { class: "charts" }, ...charts.map(({ element }) => element)), show };
}
