// Today, this month and the budgets, which all run by UTC whatever range is chosen.

import { admin, adminList } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { compact, count, money, plural, timeLeft, utcDay } from "../../lib/format.js";
import { dayStart, isoTime, monthStart, NO_TRAFFIC } from "../../lib/ranges.js";
import { badge, budgetMeter, card, note } from "../../parts/elements.js";
import { requestsLink } from "./links.js";

/** @import { BudgetView, Overview } from "../../lib/replies.js" */

const MOST_BUDGETS = 4;

/** A cost, which is null if all of the use had no price. */
export const spend = (cost) => (cost === null ? "No price" : money(cost));

/** Says how many requests a cost leaves out, if any. */
export function unpricedRemark({ cost, unpriced_requests: unpriced }) {
  if (!unpriced) return "";
  return cost === null ? `for ${plural(unpriced, "request")}` : `plus ${plural(unpriced, "unpriced request")}`;
}

/** Reads the figures, and gives their cards. */
export async function loadSpending(now, options) {
  const starts = { day: isoTime(dayStart(now)), month: isoTime(monthStart(now)) };
  /** @type {[Overview, BudgetView[]]} */
  const [month, budgets] = await Promise.all([
    admin(`overview?by=day&from=${starts.month}`, options),
    adminList("budgets", options),
  ]);
  const today = month.periods.find(({ start }) => Date.parse(start) === dayStart(now)) ?? NO_TRAFFIC;
  return [
    periodCard("Today", "since midnight UTC", today, starts.day),
    periodCard("This month", `since ${utcDay(starts.month)}, UTC`, month.total, starts.month),
    card("Budgets", budgetList(budgets, starts)),
  ];
}

/** @param {typeof NO_TRAFFIC} figures */
function periodCard(title, since, figures, from) {
  const line = (label, value, filters) => h("div", {}, h("dt", {}, label), h("dd", {}, requestsLink(filters, value)));
  return h(
    "section",
    { class: "card period", "aria-label": title },
    h("h2", {}, title, " ", h("span", { class: "note" }, since)),
    h(
      "p",
      { class: "figure" },
      h("strong", {}, requestsLink({ from }, spend(figures.cost))),
      h("span", { class: "note" }, unpricedRemark(figures)),
    ),
    h(
      "dl",
      {},
      line("Requests", count(figures.requests), { from }),
      line("Errors", count(figures.errors), { failed: "true", from }),
      line("Tokens", compact(figures.prompt_tokens + figures.completion_tokens), { from }),
    ),
  );
}

/** @param {BudgetView} budget */
const shareSpent = ({ spent, usd }) => (usd > 0 ? spent / usd : Infinity);

/** @param {BudgetView[]} budgets */
function budgetList(budgets, starts) {
  const toClients = (text) => h("a", { href: "#/clients" }, text);
  if (!budgets.length) return note("Nothing limits spending. ", toClients("Give a client or a team a budget"), ".");
  const fullest = budgets.toSorted((one, other) => shareSpent(other) - shareSpent(one)).slice(0, MOST_BUDGETS);
  const lines = fullest.map((budget) => budgetLine(budget, starts[budget.per]));
  const others = budgets.length - fullest.length;
  return [h("ul", { class: "budget-list" }, lines), others > 0 && note(toClients(`${count(others)} more`))];
}

/** @param {BudgetView} budget */
function budgetLine(budget, from) {
  const { kind, name, spent, usd, per, reserved, renews } = budget;
  const share = shareSpent(budget);
  const isWhole = kind === "gateway";
  const filters = isWhole ? { from } : { [kind]: name, from };
  const renewal = per === "day" ? `in ${timeLeft(renews)}` : utcDay(renews);
  return h(
    "li",
    {},
    h(
      "span",
      {},
      requestsLink(filters, isWhole ? "Whole gateway" : name),
      kind === "team" && h("span", { class: "note" }, " team"),
      share >= 1 && [" ", badge("Spent", "bad")],
    ),
    h("span", {}, money(spent), h("span", { class: "note" }, ` of ${money(usd)} a ${per}`)),
    budgetMeter(spent, usd),
    note(`Renews ${renewal}`, reserved > 0 && ` · ${money(reserved)} reserved`),
  );
}
