// The tables of clients and of teams. On a narrow screen each row becomes a card.

import { addressOf } from "../../lib/address.js";
import { button, h } from "../../lib/dom.js";
import { plural } from "../../lib/format.js";
import { badge, note } from "../../parts/elements.js";
import { table } from "../../parts/table.js";
import { budgetUse, faint, isSpent, spend } from "./spending.js";

/** @import { ClientView, TeamView } from "../../lib/replies.js" */

const SOURCES = {
  config: "In the config file",
  admin: "The admin key",
  missing: "No longer exists, so it has no budget",
};
const MOST_MEMBERS = 8;
const day = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeZone: "UTC" }).format;

/** A column whose cells carry its title, which a card needs. */
const titled = (title, kind, cell) => ({
  title,
  kind,
  cell: (item) => [h("span", { class: "cell-title" }, title), cell(item)],
});

const SPENDING = [
  titled("Today", "number", (item) => spend(item, "day")),
  titled("This month", "number", (item) => spend(item, "month")),
  titled("Budget", "budget-cell", budgetUse),
];

const actionColumn = (buttons) => ({
  title: h("span", { class: "unseen" }, "Actions"),
  kind: "actions-cell",
  cell: (item) => item.source === "managed" && h("div", { class: "row end actions" }, buttons(item)),
});

/** `place` names a control across redraws, so that the keyboard's focus can come back to it. */
function action(label, subject, act, place = label) {
  return button(label, act, {
    class: "quiet",
    "aria-label": `${label} ${subject}`,
    "data-place": `${place} ${subject}`,
  });
}

function requestsLink(filter, name) {
  const href = addressOf("requests", { [filter]: name });
  return h("a", { class: "spender", href, title: "See its requests", "data-place": href }, name);
}

/**
 * @param {ClientView[]} clients
 * @param {TeamView[]} teams
 */
export function clientTable(clients, teams, dialogs) {
  const spentTeams = new Set(teams.filter(isSpent).map(({ name }) => name));
  const buttons = (client) => [
    action("Edit", client.name, () => dialogs.editClient(client), "Settings"),
    client.suspended
      ? action("Resume", client.name, () => dialogs.resume(client), "Suspend")
      : action("Suspend", client.name, () => dialogs.suspend(client)),
    action("Rotate", client.name, () => dialogs.rotate(client)),
    action("Revoke", client.name, () => dialogs.revoke(client)),
  ];
  const columns = [
    { title: "Client", kind: "wraps", cell: (client) => identity(client, spentTeams.has(client.team)) },
    titled("Models and limits", "wraps", allowance),
    ...SPENDING,
    actionColumn(buttons),
  ];
  return table(columns, clients);
}

/** @param {ClientView} client */
function identity({ name, source, key_hint: hint, team, status, expires, suspended }, isTeamSpent) {
  const badges = [
    suspended && badge("Suspended", "warn"),
    status === "expired" && badge("Expired", "bad"),
    isTeamSpent && badge("Team budget spent", "bad"),
  ];
  return [
    h("div", {}, requestsLink("client", name), " ", badges),
    note(SOURCES[source] ?? ["Key ending ", h("code", {}, hint)], team && ` · Team ${team}`),
    expires && note("Last day ", h("time", {}, day(new Date(expires)))),
  ];
}

/** @param {ClientView} client */
function allowance({ models, requests_per_minute: requests, tokens_per_minute: tokens }) {
  const rates = [requests && plural(requests, "request"), tokens && plural(tokens, "token")].filter(Boolean);
  const names = models.includes("*") ? "All models" : models.join(", ");
  return [h("div", {}, names || badge("No models", "warn")), rates.map((rate) => note(`${rate} a minute`))];
}

/** @param {TeamView[]} teams */
export function teamTable(teams, dialogs) {
  const buttons = (team) => [
    action("Edit", `team ${team.name}`, () => dialogs.editTeam(team)),
    action("Remove", `team ${team.name}`, () => dialogs.removeTeam(team)),
  ];
  const title = ({ name, source }) => [requestsLink("team", name), source in SOURCES && note(SOURCES[source])];
  const columns = [
    { title: "Team", kind: "wraps", cell: title },
    titled("Clients", "wraps", members),
    ...SPENDING,
    actionColumn(buttons),
  ];
  return table(columns, teams);
}

/** @param {TeamView} team */
function members({ clients }) {
  const others = clients.length - MOST_MEMBERS;
  return [clients.slice(0, MOST_MEMBERS).join(", ") || faint("None"), others > 0 && faint(` and ${others} more`)];
}
