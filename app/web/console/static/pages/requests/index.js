// The Requests page. Its query holds the filters, under the names that the admin route gives them.

import { readAddress } from "../../lib/address.js";
import { h } from "../../lib/dom.js";
import { heading } from "../../parts/elements.js";
import { filterBar } from "./filters.js";
import { results } from "./results.js";

/** @import { Status } from "../../lib/replies.js" */

/** @param {Status} status */
export function requests(status, signal) {
  const controls = h("div", { class: "row" });
  const found = h("div", { class: "stack" });
  const filters = filterBar(signal);
  let search = { query: null, ending: new AbortController() };

  function followAddress() {
    const { query } = readAddress();
    if (String(query) === search.query) return;
    search.ending.abort();
    search = { query: String(query), ending: new AbortController() };
    const view = results(query, status, filters.suggest, AbortSignal.any([signal, search.ending.signal]));
    const hadFocus = found.contains(document.activeElement);
    filters.show(query);
    controls.replaceChildren(...view.controls);
    found.replaceChildren(...view.content);
    if (hadFocus) found.closest("main").focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  addEventListener("hashchange", followAddress, { signal });
  followAddress();
  return h("div", { class: "stack requests" }, heading("Requests", controls), filters.element, found);
}
