// The models, clients or teams that cost most.

import { h } from "../../lib/dom.js";
import { compact, count } from "../../lib/format.js";
import { meter, note } from "../../parts/elements.js";
import { table } from "../../parts/table.js";
import { requestsLink } from "./links.js";
import { spend } from "./spending.js";

/** @import { UsageRow } from "../../lib/replies.js" */

const MOST_RANKED = 8;
const TITLES = { model: "Model", client: "Client", team: "Team" };

/** Gives plain words for a row that stands for no one name, and so has no filter. Otherwise it gives null. */
function standIn(by, name) {
  if (by === "model" && name === "none") return "Malformed, with no model";
  if (by === "model" && name === "other") return "Other names";
  return name ? null : `No ${by}`;
}

/** @param {UsageRow[]} rows */
export function ranking(by, rows, from) {
  if (!rows.length) return note("No requests in this time.");
  const highest = Math.max(...rows.map((row) => row.cost ?? 0));
  const link = (row, text, more = {}) =>
    standIn(by, row[by]) ? text : requestsLink({ [by]: row[by], ...more, from }, text);

  function name(row) {
    const words = standIn(by, row[by]);
    return words ? h("i", {}, words) : link(row, row[by]);
  }

  const cost = (row) => [spend(row.cost), row.cost !== null && row.unpriced_requests > 0 && note("plus unpriced")];
  const columns = [
    { title: TITLES[by], kind: "whole-name", cell: name },
    { title: "Requests", kind: "number", cell: (row) => count(row.requests) },
    {
      title: "Errors",
      kind: "number extra",
      cell: (row) => row.errors && link(row, count(row.errors), { failed: "true" }),
    },
    { title: "Tokens", kind: "number extra", cell: (row) => compact(row.prompt_tokens + row.completion_tokens) },
    { title: "Spend", kind: "number", cell: cost },
    { title: h("span", { class: "unseen" }, "Share"), kind: "extra", cell: (row) => meter(row.cost / highest || 0) },
  ];
  const others = rows.length - MOST_RANKED;
  return [table(columns, rows.slice(0, MOST_RANKED)), others > 0 && note(`The CSV has ${count(others)} more.`)];
}
