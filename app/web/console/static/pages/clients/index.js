import { adminList } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { compact, count, money } from "../../lib/format.js";
import { poll } from "../../lib/polling.js";
import { badge, heading, meter, note, problemLine } from "../../parts/elements.js";
import { codeBlock } from "../../parts/code.js";
import { table } from "../../parts/table.js";
import { clientDialogs } from "./dialogs.js";
import { MAKE_ADMIN_KEY } from "../sign-in/index.js";

/** @import { ClientView, Status } from "../../lib/replies.js" */

const SOURCES = { config: "In the config file", admin: "The admin key" };
const faint = (text) => h("span", { class: "note" }, text);

/** @param {Status} status */
export function clients(status, signal) {
  if (status.mode !== "key") return h("div", { class: "stack" }, heading("Clients"), needsAdminKey());
  const problem = problemLine();
  const list = h("div", { class: "stack" });
  let drawn = null;

  async function load() {
    /** @type {ClientView[]} */
    const all = await adminList("clients", { signal });
    if (JSON.stringify(all) === drawn) return;
    drawn = JSON.stringify(all);
    const periods = note("Days and months are calendar periods in UTC.");
    const isAlone = all.every(({ source }) => source === "admin");
    fill(list, h("section", { class: "card clients" }, table(columns(dialogs), all), periods), isAlone && firstSteps());
  }

  const refresh = poll(load, problem, signal);
  const dialogs = clientDialogs(status, refresh);
  const create = button("New client", dialogs.create, { class: "primary" });
  return h("div", { class: "stack" }, heading("Clients", create), problem.element, list);
}

const columns = (dialogs) =>
  [
    { title: "Client", kind: "wraps", cell: identity },
    { title: "Models", kind: "wraps", cell: models },
    { title: "Limits a minute", cell: limits },
    { title: "Today", kind: "number", cell: (client) => money(client.spent.day) },
    { title: "This month", kind: "number", cell: (client) => money(client.spent.month) },
    { title: "Budget", cell: budget },
  ]
    .map((column, index) => (index ? labelled(column) : column))
    .concat({ title: h("span", { class: "unseen" }, "Actions"), cell: (client) => actions(client, dialogs) });

/** On a phone a row becomes a card, where each cell needs its own title. */
const labelled = ({ title, kind = null, cell }) => ({
  title,
  kind,
  cell: (client) => [h("span", { class: "cell-title" }, title), cell(client)],
});

const identity = ({ name, source, key_hint: hint }) => [
  h("b", {}, name),
  note(SOURCES[source] ?? ["Key ending ", h("code", {}, hint)]),
];

/** @param {ClientView} client */
function models(client) {
  if (client.models.includes("*")) return faint("All");
  return client.models.join(", ") || faint("None");
}

/** @param {ClientView} client */
function limits({ requests_per_minute: requests, tokens_per_minute: tokens }) {
  const set = [requests && `${count(requests)} requests`, tokens && `${compact(tokens)} tokens`].filter(Boolean);
  return set.length ? set.map((text) => h("div", {}, text)) : faint("None");
}

function budget({ budget: limit, spent }) {
  if (!limit) return faint("None");
  const share = limit.usd ? spent[limit.per] / limit.usd : 1;
  const tone = share >= 1 ? "bad" : share >= 0.8 ? "warn" : "";
  return [h("div", {}, `${money(limit.usd)} a ${limit.per} `, share >= 1 && badge("Spent", "bad")), meter(share, tone)];
}

/** @param {ClientView} client */
function actions(client, { edit, rotate, revoke }) {
  if (client.source !== "managed") return null;
  const action = (label, act) =>
    button(label, () => act(client), { class: "quiet", "aria-label": `${label} ${client.name}` });
  return h(
    "div",
    { class: "row end actions" },
    action("Edit", edit),
    action("Rotate", rotate),
    action("Revoke", revoke),
  );
}

const WHY = "Give each app or person a key of their own, with its own models, limits and budget.";

const firstSteps = () =>
  h(
    "section",
    { class: "card invitation" },
    h("h2", {}, "No clients yet"),
    note(`${WHY} Choose “New client”: the key works at once, with no restart.`),
  );

const needsAdminKey = () =>
  h(
    "section",
    { class: "card welcome" },
    h(
      "div",
      { class: "stack" },
      h("h2", {}, "Clients need an admin key"),
      h("p", {}, WHY),
      note("This gateway now answers any caller on its own machine. With an admin key set, every caller needs a key."),
    ),
    codeBlock("Make one, then restart the gateway", MAKE_ADMIN_KEY),
  );
