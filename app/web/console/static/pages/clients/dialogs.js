// Creating, changing, rotating and revoking a managed client.

import { admin } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { hello, keyVariable, snippets } from "../../lib/snippets.js";
import { field, note, select } from "../../parts/elements.js";
import { codeBlock, codeTabs } from "../../parts/code.js";
import { openDialog } from "../../parts/dialog.js";
import { form } from "../../parts/form.js";

/** @import { ClientView, ClientWithKey, Status } from "../../lib/replies.js" */

/** @param {ClientView} client */
const path = (client) => `clients/${encodeURIComponent(client.name)}`;
const amount = (value, attributes) => h("input", { type: "number", placeholder: "No limit", value, ...attributes });
const amountIn = (input) => (input.value === "" ? null : input.valueAsNumber);

/** @param {Partial<ClientView>} client */
function limitFields(client) {
  const allowed = client.models.join(", ");
  const models = h("input", { value: allowed === "*" ? "" : allowed, placeholder: allowed ? "All" : "None" });
  const requests = amount(client.requests_per_minute, { min: 1 });
  const tokens = amount(client.tokens_per_minute, { min: 1 });
  const usd = amount(client.budget?.usd, { min: 0, step: "any" });
  const per = select({ month: "Month", day: "Day" });
  per.value = client.budget?.per ?? "month";

  function read() {
    const names = models.value
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
    // An empty box means what its placeholder says, so saving never opens every model to a client that had none.
    const unnamed = allowed ? ["*"] : [];
    return {
      models: names.length ? names : unnamed,
      requests_per_minute: amountIn(requests),
      tokens_per_minute: amountIn(tokens),
      budget: usd.value === "" ? null : { usd: usd.valueAsNumber, per: per.value },
    };
  }

  const fields = [
    field("Models", models, "Names or patterns with commas between, such as gemini-*-flash, gpt-4o."),
    h("div", { class: "halves" }, field("Requests a minute", requests), field("Tokens a minute", tokens)),
    h("div", { class: "halves" }, field("Budget in US dollars", usd), field("Budget period", per)),
  ];
  return { fields, read };
}

/**
 * @param {ClientWithKey} client
 * @param {Status} status
 */
function showKey({ name, key, models }, status) {
  const model = models.includes("*") ? null : models.find((each) => !/[*?]/.test(each));
  const variable = keyVariable(status);
  const content = [
    h("p", {}, "Copy it now. The gateway keeps only a hash, so it cannot be shown again."),
    codeBlock("Key", key),
    note("With the key in ", h("code", {}, variable), ", this makes a first request:"),
    codeTabs(snippets(hello(model ?? status.default_model), variable)),
  ];
  openDialog(`Key for ${name}`, content, "wide").querySelector(".code button").focus();
}

/** @param {Status} status */
export function clientDialogs(status, refresh) {
  function ask(title, content, label, request, tone) {
    async function act() {
      const reply = await request();
      dialog.close();
      if (reply.key) showKey(reply, status);
      await refresh();
    }
    const dialog = openDialog(title, form(content, label, act, tone));
    dialog.querySelector("input")?.focus();
  }

  return {
    create() {
      const name = h("input", { required: true, maxlength: 100, autocomplete: "off" });
      const { fields, read } = limitFields({ models: ["*"] });
      const request = () => admin("clients", { method: "POST", body: { name: name.value.trim(), ...read() } });
      ask("New client", [field("Name", name), fields], "Create", request);
    },
    edit(client) {
      const { fields, read } = limitFields(client);
      ask(`Edit ${client.name}`, fields, "Save", () => admin(path(client), { method: "PATCH", body: read() }));
    },
    rotate(client) {
      const warning = h("p", {}, "The present key stops working. The client keeps its limits and its spend.");
      const request = () => admin(`${path(client)}/rotate`, { method: "POST" });
      ask(`Rotate the key of ${client.name}?`, warning, "Rotate", request);
    },
    revoke(client) {
      const warning = h(
        "p",
        {},
        "Its key stops working, and this cannot be undone. Its past usage stays in the totals.",
      );
      ask(`Revoke ${client.name}?`, warning, "Revoke", () => admin(path(client), { method: "DELETE" }), "danger");
    },
  };
}
