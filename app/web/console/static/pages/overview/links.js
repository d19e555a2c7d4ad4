// Links from a figure to the requests behind it.

import { addressOf } from "../../lib/address.js";
import { h } from "../../lib/dom.js";

/** `filters` has the names of the parameters of /admin/requests. */
export const requestsAddress = (filters) => addressOf("requests", filters);

export const requestsLink = (filters, ...content) =>
  h("a", { class: "to-requests", href: requestsAddress(filters) }, content);
