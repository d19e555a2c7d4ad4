// Why requests failed, and what to do about it.

import { h } from "../../lib/dom.js";
import { count, plural } from "../../lib/format.js";
import { meter, note } from "../../parts/elements.js";
import { requestsLink } from "./links.js";

/** @import { CauseTotal, Overview } from "../../lib/replies.js" */

/** @param {Overview} overview */
export function causeList({ total, causes }, from) {
  const errors = causes.filter((cause) => cause.is_error);
  const others = causes.filter((cause) => !cause.is_error);
  const unexplained = total.errors - errors.reduce((sum, { requests }) => sum + requests, 0);
  const most = Math.max(...causes.map(({ requests }) => requests));

  /** @param {CauseTotal} each */
  function line({ cause, title, advice, requests, is_error: isError }) {
    return h(
      "li",
      {},
      h("b", {}, count(requests)),
      meter(requests / most, isError ? "bad" : "warn"),
      requestsLink({ cause, from }, title),
      note(advice),
    );
  }

  const list = (some) => some.length > 0 && h("ul", { class: "cause-list" }, some.map(line));
  return [
    !total.errors && note("No errors in this time."),
    list(errors),
    unexplained > 0 && note(`Version 0.1.0 counted ${plural(unexplained, "error")} with no cause.`),
    others.length > 0 && h("h3", { class: "note" }, "Cut short, but not counted as errors"),
    list(others),
  ];
}
