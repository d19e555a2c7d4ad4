import { adminList } from "../../lib/api.js";
import { button, fill, h } from "../../lib/dom.js";
import { utcDay } from "../../lib/format.js";
import { poll } from "../../lib/polling.js";
import { forgetfulNote, heading, note, problemLine } from "../../parts/elements.js";
import { codeBlock } from "../../parts/code.js";
import { MAKE_ADMIN_KEY } from "../sign-in/index.js";
import { dialogs } from "./dialogs.js";
import { spendAgainst, withUnpriced } from "./spending.js";
import { clientTable, teamTable } from "./tables.js";

/** @import { BudgetView, Status } from "../../lib/replies.js" */

const UNPRICED =
  "An unpriced request used a model with no known price. A Gemini model is then counted at the dearest price of " +
  "its kind, and any other is left out, also of budgets.";

/** @param {Status} status */
export function clients(status, signal) {
  if (status.mode !== "key") return h("div", { class: "stack" }, heading("Clients"), needsAdminKey());
  const problem = problemLine();
  const content = h("div", { class: "stack roster-lists" }, note("Loading…"));
  let shown = null;
  let lastPlace = null;

  async function load(loading) {
    let found;
    try {
      found = await loadRoster(loading);
    } catch (error) {
      if (!shown) fill(content);
      throw error;
    }
    if (JSON.stringify(found) === JSON.stringify(shown)) return;
    shown = found;
    const hadFocus = content.contains(document.activeElement);
    fill(content, sections(found, actions));
    if (hadFocus) returnFocus();
  }

  /** Focuses the control that was last used, even if it was redrawn, or the button that makes another if it is gone. */
  function returnFocus() {
    const control = [...page.querySelectorAll("[data-place]")].find((each) => each.dataset.place === lastPlace);
    if (control) control.focus({ preventScroll: true });
    else if (lastPlace?.startsWith("Remove team")) newTeam.focus();
    else newClient.focus();
  }

  const actions = dialogs(status, {
    teams: () => shown?.teams ?? [],
    refresh: poll(load, problem, signal),
    returnFocusAfter: (dialog) => dialog.addEventListener("close", returnFocus),
  });
  const newTeam = button("New team", actions.createTeam, { "data-place": "New team" });
  const newClient = button("New client", actions.createClient, { class: "primary", "data-place": "New client" });
  const page = h(
    "div",
    { class: "stack roster", onfocusin: (event) => (lastPlace = event.target.dataset.place) },
    heading("Clients", newTeam, newClient),
    problem.element,
    forgetfulNote(status),
    content,
  );
  return page;
}

async function loadRoster(signal) {
  const spenders = async (by) => withUnpriced(await adminList(`${by}s`, { signal }), by, signal);
  const lists = [spenders("client"), spenders("team"), adminList("budgets", { signal })];
  const [all, teams, budgets] = await Promise.all(lists);
  return { all, teams, total: budgets.find(({ kind }) => kind === "gateway") };
}

function sections({ all, teams, total }, actions) {
  const section = (label, ...content) => h("section", { class: "card clients", "aria-label": label }, content);
  const hasUnpriced = [...all, ...teams].some(({ unpriced }) => unpriced.month);
  return [
    total && gatewayBudget(total),
    all.every(({ source }) => source === "admin") && firstSteps(),
    section("Clients", clientTable(all, teams, actions)),
    teams.length > 0 && [h("h2", { class: "teams-title" }, "Teams"), section("Teams", teamTable(teams, actions))],
    note("Days and months are calendar periods in UTC. ", hasUnpriced && UNPRICED),
  ];
}

/** @param {BudgetView} budget */
const gatewayBudget = (budget) =>
  h(
    "section",
    { class: "card gateway-budget" },
    h("div", {}, h("h2", {}, "The whole gateway"), note(`Set in the config file. Renews on ${utcDay(budget.renews)}.`)),
    spendAgainst(budget, budget.spent),
  );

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
      note("This gateway answers any caller on its own machine. With an admin key set, every caller needs a key."),
    ),
    codeBlock("Make one, then restart the gateway", MAKE_ADMIN_KEY),
  );
