import { admin, adminList, adminResponse } from "../../lib/api.js";
import { button, download, fill, h } from "../../lib/dom.js";
import { compact, count, money } from "../../lib/format.js";
import { poll } from "../../lib/polling.js";
import { everyPeriod, RANGES, starts } from "../../lib/ranges.js";
import { card, choices, heading, meter, note, problemLine } from "../../parts/elements.js";
import { openDialog } from "../../parts/dialog.js";
import { table } from "../../parts/table.js";
import { welcome } from "../../parts/welcome.js";
import { providerKeys } from "./provider-keys.js";
import { usageCharts } from "./usage-charts.js";

/** @import { Status, UsageRow } from "../../lib/replies.js" */

const MOST_RANKED = 8;
const STORE_FAULTS = {
  down: "The store is down. The gateway’s log says why.",
  read_only: "The store refuses writes, so these totals are behind. The gateway’s log says why.",
  memory_only: "The store could not be opened, so these totals last only until a restart.",
};
let chosen = "1 hour";

/** @param {Status} status */
export function overview(status, signal) {
  const problem = problemLine();
  const storeProblem = problemLine();
  const charts = usageCharts(status);
  const [models, clients, keys, top] = [h("div"), h("div"), h("div"), h("div")];
  const rankings = h("div", { class: "pair" }, card("Top models", models), card("Top clients", clients));
  const usage = h("div", { class: "stack" }, charts.element, rankings);
  const firstSteps = welcome(status, "No requests yet", "Traffic, spend and latency then appear here.");
  let hasHadTraffic = false;
  // The gateway's clock decides which period is the last, and this browser's may differ.
  let clockOffset = 0;

  const periods = () => starts(RANGES[chosen], Date.now() + clockOffset);
  const query = (by, times) => `usage?${new URLSearchParams({ by, from: new Date(times[0]).toISOString() })}`;

  async function loadHealth() {
    const response = await adminResponse("providers", { signal });
    const offset = Date.parse(response.headers.get("date")) - Date.now();
    clockOffset = Math.abs(offset) > 5000 ? offset : 0;
    fill(keys, providerKeys((await response.json()).data));
    /** @type {Status} */
    const { store } = await admin("status", { signal });
    if (store in STORE_FAULTS) storeProblem.show({ message: STORE_FAULTS[store] });
    else storeProblem.clear();
  }

  async function load() {
    await loadHealth();
    const [range, times] = [RANGES[chosen], periods()];
    const lists = [range.by, "model", "client"].map((by) => adminList(query(by, times), { signal }));
    const [rows, byModel, byClient] = await Promise.all(lists);
    hasHadTraffic ||= rows.length > 0 || (await adminList("usage?by=day", { signal })).length > 0;
    if (range !== RANGES[chosen]) return;
    charts.show(everyPeriod(range, times, rows));
    fill(models, ranking("Model", "model", byModel));
    fill(clients, ranking("Client", "client", byClient));
    const view = hasHadTraffic ? usage : firstSteps;
    if (!view.isConnected) fill(top, view);
    controls.hidden = !hasHadTraffic;
  }

  function offerCsv() {
    async function save(by) {
      const response = await adminResponse(`${query(by, periods())}&format=csv`).catch(problem.show);
      if (response) download(`usage-by-${by}.csv`, await response.blob());
      dialog.close();
    }
    const buttons = ["client", "model", RANGES[chosen].by].map((by) => button(`By ${by}`, () => save(by)));
    const dialog = openDialog("Download CSV", [
      h("p", {}, `Usage in the last ${chosen.replace(/^1 /, "")}. Times are in UTC, and costs in US dollars.`),
      h("div", { class: "row" }, buttons),
    ]);
  }

  const ranges = choices("Time range", Object.keys(RANGES), chosen, (name) => {
    chosen = name;
    refresh();
  });
  const controls = h("div", { class: "row", hidden: true }, ranges, button("Download CSV", offerCsv));
  const refresh = poll(load, problem, signal);
  const content = [problem.element, storeProblem.element, top, card("Provider keys", keys)];
  return h("div", { class: "stack" }, heading("Overview", controls), content);
}

/** @param {UsageRow[]} rows */
function ranking(title, by, rows) {
  if (!rows.length) return note("No requests in this time.");
  const highest = Math.max(...rows.map((row) => row.cost ?? 0));
  const columns = [
    { title, kind: "name", cell: (row) => row[by] || "(none)" },
    { title: "Requests", kind: "number", cell: (row) => count(row.requests) },
    { title: "Errors", kind: "number extra", cell: (row) => count(row.errors) },
    { title: "Tokens", kind: "number extra", cell: (row) => compact(row.prompt_tokens + row.completion_tokens) },
    { title: "Spend", kind: "number", cell: (row) => (row.cost === null ? "no price" : money(row.cost)) },
    { title: h("span", { class: "unseen" }, "Share"), kind: "extra", cell: (row) => meter(row.cost / highest || 0) },
  ];
  const others = rows.length - MOST_RANKED;
  return [table(columns, rows.slice(0, MOST_RANKED)), others > 0 && note(`The CSV has ${count(others)} more.`)];
}
