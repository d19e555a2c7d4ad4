// The boxes of the client and team forms. Each group has its `element`, and `read` for the value to send.

import { h } from "../../lib/dom.js";
import { numberInput } from "../../lib/numbers.js";
import { checkModels } from "../../parts/connect.js";
import { field, select } from "../../parts/elements.js";

/** @import { ClientView, TeamView } from "../../lib/replies.js" */

const halves = (...fields) => h("div", { class: "halves" }, fields);
const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** Gives the settings that differ, also within a budget, so that saving undoes nothing that others have changed. */
export function changes(before, after) {
  const changed = Object.fromEntries(Object.entries(after).filter(([name, value]) => !isSame(value, before[name])));
  if (changed.budget && before.budget) changed.budget = changes(before.budget, after.budget);
  return changed;
}

export function nameField() {
  const input = h("input", { required: true, maxlength: 100, autocomplete: "off", oninput: check });
  const read = () => input.value.trim();
  function check() {
    input.setCustomValidity(input.value && !read() ? "A name needs more than spaces." : "");
  }
  return { element: field("Name", input), read };
}

function limitInput(value, rules) {
  const input = numberInput(rules, { placeholder: "No limit" });
  input.write(value);
  return input;
}

export function budgetFields(budget) {
  const usd = limitInput(budget?.usd, {});
  const per = select({ month: "Month", day: "Day" });
  per.value = budget?.per ?? "month";
  return {
    element: halves(field("Budget in US dollars", usd.element), field("Budget period", per)),
    read: () => (usd.read() === null ? null : { usd: usd.read(), per: per.value }),
  };
}

/** @param {string[]} allowed */
function modelsField(allowed) {
  const given = allowed.join(", ");
  const input = h("input", {
    value: given === "*" ? "" : given,
    placeholder: given ? "All" : "None",
    autocapitalize: "off",
    autocomplete: "off",
    spellcheck: "false",
  });
  let accepted = read();

  function read() {
    const names = input.value.split(",").map((name) => name.trim());
    if (names.some(Boolean)) return names.filter(Boolean);
    // An empty box means what its placeholder says, so saving never opens every model to a client that had none.
    return given ? ["*"] : [];
  }

  /** Throws once if the list has doubtful entries. They may name models that are yet to come, so they are allowed. */
  async function confirm() {
    const models = read();
    if (isSame(models, accepted)) return;
    const { warnings } = await checkModels(models);
    accepted = models;
    if (!warnings.length) return;
    throw new Error([...warnings, "Correct the models, or submit again to keep them as they are."].join("\n"));
  }

  const hint = "Names or patterns, with commas: gemini-*-flash, gpt-4o";
  return { element: field("Models", input, hint), read, confirm };
}

/** @param {TeamView[]} teams */
function teamSelect(current, teams) {
  const joinable = teams.filter(({ source }) => source !== "missing").map(({ name }) => name);
  const options = [...new Set([...joinable, current])].filter(Boolean).map((name) => new Option(name, name));
  const element = h("select", {}, new Option("No team", ""), options);
  element.value = current ?? "";
  return element;
}

/** A day in the past is a slip, such as the year 27, unless the client has it already. */
function expiryInput(current) {
  const today = new Date().toISOString().slice(0, 10);
  const min = current && current < today ? current : today;
  return h("input", { type: "date", value: current, min, max: "9999-12-31" });
}

/**
 * @param {Partial<ClientView>} client
 * @param {TeamView[]} teams
 */
export function clientFields(client, teams) {
  const models = modelsField(client.models);
  const requests = limitInput(client.requests_per_minute, { whole: true, min: 1 });
  const tokens = limitInput(client.tokens_per_minute, { whole: true, min: 1 });
  const budget = budgetFields(client.budget);
  const team = teamSelect(client.team, teams);
  const expires = expiryInput(client.expires);
  return {
    element: [
      models.element,
      budget.element,
      halves(field("Requests a minute", requests.element), field("Tokens a minute", tokens.element)),
      halves(
        field("Team", team, "The team’s budget applies too."),
        field("Expires", expires, "The key’s last day, in UTC."),
      ),
    ],
    confirm: models.confirm,
    read: () => ({
      models: models.read(),
      requests_per_minute: requests.read(),
      tokens_per_minute: tokens.read(),
      budget: budget.read(),
      team: team.value || null,
      expires: expires.value || null,
    }),
  };
}
