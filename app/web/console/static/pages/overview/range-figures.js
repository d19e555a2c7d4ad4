// All that depends on the chosen range: the charts, the causes of errors, and who and what cost most.

import { admin, adminList } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { card } from "../../parts/elements.js";
import { causeList } from "./causes.js";
import { ranking } from "./ranking.js";
import { usageCharts } from "./usage-charts.js";

/** @import { Overview, UsageRow } from "../../lib/replies.js" */
/** @import { Range } from "../../lib/ranges.js" */

/** @param {Range} range */
async function load(range, options) {
  const query = (by) => new URLSearchParams({ by, from: range.from });
  const usage = (by) => adminList(`usage?${query(by)}`, options);
  /** @type {[Overview, UsageRow[], UsageRow[], UsageRow[]]} */
  const [overview, models, clients, teams] = await Promise.all([
    admin(`overview?${query(range.by)}`, options),
    usage("model"),
    usage("client"),
    usage("team"),
  ]);
  return { overview, models, clients, teams };
}

export function rangeFigures() {
  const charts = usageCharts();
  const causes = h("div");
  const rankings = h("div", { class: "rankings" });
  const element = h("div", { class: "stack", hidden: true }, charts.element, card("Errors by cause", causes), rankings);

  /**
   * Before any model has been asked for, there is nothing to show but errors, such as those of a wrong key.
   * @param {Range} range
   * @param {Awaited<ReturnType<typeof load>>} found
   */
  function show(range, { overview, models, clients, teams }, hasHadTraffic) {
    charts.show(range, overview);
    fill(causes, causeList(overview, range.from));
    fill(
      rankings,
      card("Top models", ranking("model", models, range.from)),
      card("Top clients", ranking("client", clients, range.from)),
      teams.some((row) => row["team"]) && card("Top teams", ranking("team", teams, range.from)),
    );
    charts.element.hidden = rankings.hidden = !hasHadTraffic;
    element.hidden = !hasHadTraffic && !overview.total.errors;
    element.ariaBusy = null;
  }

  /** Hides the figures and keeps their cards, so that none is read as another range's. */
  function clear() {
    element.ariaBusy = "true";
  }

  return { element, load, show, clear };
}
