// The dialogs that make, change and remove managed clients and teams.

import { admin, session } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { exportLine, keyVariable } from "../../lib/snippets.js";
import { codeBlock } from "../../parts/code.js";
import { caution, connect } from "../../parts/connect.js";
import { openDialog } from "../../parts/dialog.js";
import { forgetfulNote } from "../../parts/elements.js";
import { openForm } from "../../parts/form.js";
import { budgetFields, changes, clientFields, nameField } from "./fields.js";

/** @import { ClientWithKey, Status, TeamView } from "../../lib/replies.js" */

/**
 * What the dialogs need of the page.
 * @typedef {object} Page
 * @property {() => TeamView[]} teams
 * @property {() => void} refresh
 * @property {(dialog: HTMLDialogElement) => void} returnFocusAfter
 */

const clientPath = ({ name }) => `clients/${encodeURIComponent(name)}`;
const teamPath = ({ name }) => `teams/${encodeURIComponent(name)}`;
const post = (path, body) => admin(path, { method: "POST", body });
const patch = (path, body) => admin(path, { method: "PATCH", body });
const remove = (path) => admin(path, { method: "DELETE" });
const paragraph = (text) => h("p", {}, text);

/**
 * @param {ClientWithKey} client
 * @param {Status} status
 */
function openKey({ name, key, models, status: state }, status) {
  const content = [
    paragraph("Copy it now. The gateway keeps only a hash, so it cannot be shown again."),
    codeBlock("Key", key),
    state !== "active" && caution(`This client is ${state}, so the key is refused for now.`),
    forgetfulNote(status),
    h("h3", {}, "Connect"),
    codeBlock("Run this first, in your shell", exportLine(keyVariable(status), key)),
    connect(status, models),
  ];
  const dialog = openDialog(`Key for ${name}`, content, "wide new-key");
  dialog.querySelector(".code button").focus();
  return dialog;
}

/**
 * @param {Status} status
 * @param {Page} page
 */
export function dialogs(status, page) {
  function ask(title, content, label, request, tone) {
    const signOut = session.ending.signal;
    async function act() {
      const reply = await request();
      dialog.close();
      if (signOut.aborted) return;
      if (reply.key) page.returnFocusAfter(openKey(reply, status));
      page.refresh();
    }
    const dialog = openForm(title, content, label, act, tone);
    page.returnFocusAfter(dialog);
  }

  return {
    createClient() {
      const name = nameField();
      const fields = clientFields({ models: ["*"] }, page.teams());
      ask("New client", [name.element, fields.element], "Create", async () => {
        const settings = { name: name.read(), ...fields.read() };
        await fields.confirm();
        return post("clients", settings);
      });
    },
    editClient(client) {
      const fields = clientFields(client, page.teams());
      const before = fields.read();
      ask(`Edit ${client.name}`, fields.element, "Save", async () => {
        const changed = changes(before, fields.read());
        await fields.confirm();
        return patch(clientPath(client), changed);
      });
    },
    suspend(client) {
      const effect = paragraph("Its key is refused until you resume it. Requests that are running finish.");
      ask(`Suspend ${client.name}?`, effect, "Suspend", () => patch(clientPath(client), { suspended: true }));
    },
    resume(client) {
      const effect = paragraph("Its key works again, unless it has expired.");
      ask(`Resume ${client.name}?`, effect, "Resume", () => patch(clientPath(client), { suspended: false }));
    },
    rotate(client) {
      const effect = paragraph("The present key stops working. The client keeps its limits and its spend.");
      ask(`Rotate the key of ${client.name}?`, effect, "Rotate", () => post(`${clientPath(client)}/rotate`));
    },
    revoke(client) {
      const effect = paragraph("Its key stops working, and this cannot be undone. Its past usage stays in the totals.");
      ask(`Revoke ${client.name}?`, effect, "Revoke", () => remove(clientPath(client)), "danger");
    },
    createTeam() {
      const name = nameField();
      const budget = budgetFields(null);
      const request = () => post("teams", { name: name.read(), budget: budget.read() });
      ask("New team", [name.element, budget.element], "Create", request);
    },
    editTeam(team) {
      const budget = budgetFields(team.budget);
      const before = { budget: budget.read() };
      const request = () => patch(teamPath(team), changes(before, { budget: budget.read() }));
      ask(`Edit team ${team.name}`, budget.element, "Save", request);
    },
    removeTeam(team) {
      const effect = paragraph("Only a team with no clients can be removed. Its past usage stays in the totals.");
      ask(`Remove team ${team.name}?`, effect, "Remove", () => remove(teamPath(team)), "danger");
    },
  };
}
