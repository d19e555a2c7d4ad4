// One request as a row of the list.

import { h } from "../../lib/dom.js";
import { clock, count, dateAndTime, duration, localDay, money, UNKNOWN } from "../../lib/format.js";
import { statusBadge } from "../../parts/elements.js";
import { tableRow } from "../../parts/table.js";
import { causeTone, remarks } from "./outcome.js";
import { addressOfRequest } from "./query.js";

/** @import { Entry } from "../../lib/replies.js" */

/** @param {Entry} entry */
function time(entry) {
  const day = localDay(entry.time);
  const text = day === localDay(Date.now()) ? clock(entry.time) : `${day}, ${clock(entry.time)}`;
  return h("a", { href: addressOfRequest(entry.id), title: dateAndTime(entry.time) }, text);
}

/** @param {Entry} entry */
function model({ requested_model: asked, served_model: served, route }) {
  if (!asked && !served)
    return [h("span", { class: "extra" }, UNKNOWN), h("span", { class: "alias phone-only" }, route)];
  const isAlias = asked && served && asked !== served;
  return isAlias ? [h("span", { class: "alias" }, `${asked} → `), served] : (served ?? asked);
}

/** @param {Entry} entry */
const tokens = (entry, name) => count(entry.prompt_tokens || entry.completion_tokens ? entry[name] : null);

export const COLUMNS = [
  { title: "Time", kind: "time", cell: time },
  { title: "Status", kind: "status", cell: statusBadge },
  { title: "Client", kind: "name short", cell: (entry) => entry.client },
  { title: "Route", kind: "wide-only", cell: (entry) => entry.route },
  { title: "Model", kind: "model", cell: (entry) => h("div", {}, model(entry)) },
  { title: "Notes", kind: "remarks", cell: remarks },
  { title: "In", kind: "number wide-only", cell: (entry) => tokens(entry, "prompt_tokens") },
  { title: "Out", kind: "number wide-only", cell: (entry) => tokens(entry, "completion_tokens") },
  { title: "Duration", kind: "number extra", cell: (entry) => duration(entry.duration_ms) },
  // Aligned left, the decimal points of small costs line up.
  { title: "Cost", kind: "cost", cell: (entry) => money(entry.cost) },
];

/** @param {Entry} entry */
export function requestRow(entry) {
  const row = tableRow(COLUMNS, entry);
  const link = row.querySelector("a");
  if (entry.cause) row.className = `marked ${causeTone(entry.cause)}`;
  if (entry.reason) row.querySelector(".remarks").title = entry.reason;
  row.addEventListener("click", (event) => {
    if (event.target === link || !getSelection().isCollapsed) return;
    // The dialog gives the focus back to the link, which marks the row that was open.
    link.focus({ preventScroll: true });
    link.click();
  });
  return row;
}
