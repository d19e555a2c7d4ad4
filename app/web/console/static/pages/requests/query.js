// The filters in the page's address.

import { addressOf, readAddress } from "../../lib/address.js";

/** The filters that take a name, with the fields of an entry that hold such names. */
export const NAMED = {
  model: { label: "Model", fields: ["requested_model", "served_model"] },
  client: { label: "Client", fields: ["client"] },
  team: { label: "Team", fields: ["team"] },
  key: { label: "Provider key", fields: ["key"] },
  provider: { label: "Provider", fields: ["provider"] },
  route: { label: "Route", fields: ["route"] },
  cause: { label: "Cause", fields: ["cause"] },
  status: { label: "Status", fields: ["status"] },
};

/** A copy of `query` with `changes`, from its first page. An empty value takes a filter away. */
export function changed(query, changes = {}) {
  const values = Object.entries({ ...Object.fromEntries(query), after: null, limit: null, ...changes });
  return new URLSearchParams(values.filter(([, value]) => value));
}

/** The address of the present search with `changes`. */
export const addressWith = (changes) => addressOf("requests", changed(readAddress().query, changes));

/** The address of one request, above the present search. */
export const addressOfRequest = (id) => addressOf("requests", readAddress().query, id);
