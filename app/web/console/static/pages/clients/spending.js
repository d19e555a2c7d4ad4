// What clients and teams have spent, and how that stands against their budgets.

import { adminList } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { count, exactMoney, money } from "../../lib/format.js";
import { badge, budgetMeter, note } from "../../parts/elements.js";

export const faint = (text) => h("span", { class: "note" }, text);

/**
 * Adds to each client or team its number of requests with no known price, today and this month.
 * @param {"client" | "team"} by
 */
export async function withUnpriced(spenders, by, signal) {
  async function counts(from) {
    const rows = await adminList(`usage?by=${by}&from=${from}`, { signal });
    return new Map(rows.filter((row) => row.unpriced_requests).map((row) => [row[by], row.unpriced_requests]));
  }
  if (!spenders.length) return [];
  const now = new Date().toISOString();
  const month = await counts(now.slice(0, 7));
  const day = month.size ? await counts(now.slice(0, 10)) : month;
  return spenders.map((each) => ({ ...each, unpriced: { day: day.get(each.name), month: month.get(each.name) } }));
}

/** The spend of a "day" or a "month". Use with no price is never shown as free. */
export function spend({ spent, unpriced }, period) {
  if (!unpriced[period]) return money(spent[period]);
  return [spent[period] ? money(spent[period]) : "No price", note(`${count(unpriced[period])} unpriced`)];
}

export const isSpent = ({ budget, spent }) => Boolean(budget) && spent[budget.per] >= budget.usd;

export function spendAgainst({ usd, per }, spent) {
  const amounts = h("span", {}, h("b", {}, money(spent)), faint(` of ${exactMoney(usd)} a ${per}`));
  return h(
    "div",
    { class: "budget-use" },
    amounts,
    " ",
    spent >= usd && badge("Spent", "bad"),
    budgetMeter(spent, usd),
  );
}

export const budgetUse = ({ budget, spent }) => (budget ? spendAgainst(budget, spent[budget.per]) : faint("None"));
