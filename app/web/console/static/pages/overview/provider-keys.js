// Each provider's keys: how their calls really went, and if they are resting, why and until when.

import { button, h } from "../../lib/dom.js";
import { clock, count, minute, timeAgo, timeLeft } from "../../lib/format.js";
import { badge, note } from "../../parts/elements.js";
import { requestsLink } from "./links.js";

/** @import { KeyRest, ProviderState, RecentCalls, StandingFailure, Status } from "../../lib/replies.js" */

const MOST_FAILURES = 3;
const MOST_NAMED = 3;
const HEALTH = {
  untried: ["Not tried yet", ""],
  working: ["Working", "good"],
  unsteady: ["Partly failing", "warn"],
  failing: ["Failing", "bad"],
};

/**
 * One line of the list: a key, or a provider that has none.
 * @typedef {object} Line
 * @property {string} name
 * @property {Record<string, string>} filters
 * @property {RecentCalls} calls
 * @property {KeyRest[]} rests
 */

/**
 * @param {ProviderState} provider
 * @returns {Line[]}
 */
function linesOf({ name, keys, calls }) {
  if (calls) return [{ name, filters: { provider: name }, calls, rests: [] }];
  return keys.map((key) => ({ name: key.label, filters: { key: key.label }, calls: key.calls, rests: key.rests }));
}

/**
 * Gives the words for a line's state, and their tone.
 * @param {Line} line
 */
function state({ calls, rests }) {
  const causes = calls.failures.map(({ cause }) => cause);
  // A rejected key is still tried when there is no other, and may have answered since.
  if (rests.some(({ cause }) => cause === "rejected") && causes.length) return ["Rejected", "bad"];
  if (causes.includes("daily_quota")) return ["Quota spent", calls.health === "failing" ? "bad" : "warn"];
  if (causes.length && causes.every((cause) => cause === "provider_rate_limit")) return ["Rate limited", "warn"];
  if (rests.length && !causes.length) return ["Resting", "warn"];
  return HEALTH[calls.health];
}

/** @param {RecentCalls} calls */
function lastHour({ last_hour: slots }) {
  const most = Math.max(...slots.map(({ answered, failed }) => answered + failed));
  const bar = (amount, tone) =>
    amount > 0 && h("span", { class: tone, style: { height: `${(amount / most) * 100}%` } });
  const columns = slots.map(({ start, answered, failed }) => {
    const title = `${minute(start)}: ${count(answered)} answered, ${count(failed)} failed`;
    return h("span", { title }, bar(failed, "bad"), bar(answered, "money"));
  });
  return h("span", { class: "slots", "aria-hidden": "true" }, columns);
}

/** @param {Line} line */
function counts({ calls, filters }, now) {
  const sum = (kind) => calls.last_hour.reduce((total, slot) => total + slot[kind], 0);
  const [answered, failed] = [sum("answered"), sum("failed")];
  const text = `${count(answered)} answered, ${count(failed)} failed`;
  const link = requestsLink({ ...filters, from: calls.last_hour[0].start }, text);
  const success = calls.last_success && ` · last answer ${timeAgo(calls.last_success, now)}`;
  return h(
    "span",
    {},
    answered + failed ? link : h("span", { class: "note" }, "No calls"),
    h("span", { class: "note" }, success),
  );
}

/** @param {StandingFailure} failure */
function explained({ title, advice, model, time, upstream_status: sent }, now) {
  const facts = [model, sent >= 400 && `status ${sent}`, timeAgo(time, now)].filter(Boolean).join(" · ");
  return h("div", {}, h("p", {}, title, " ", h("span", { class: "note" }, facts)), note(advice));
}

/** @param {KeyRest} keyRest */
const rest = ({ model, reason, until }) =>
  note(`Resting for ${model ?? "every model"} until ${clock(until)}, in ${timeLeft(until)}. ${reason}`);

/**
 * @param {ProviderState} provider
 * @param {Status} status
 */
function providerItems(provider, status, now) {
  const lacksKey = provider.needs_callers_key && status.needs_key;
  const remarks = [
    provider.type !== provider.name && provider.type,
    provider.uses_credentials && "Google Cloud credentials",
    provider.needs_callers_key && !lacksKey && "callers’ own keys",
  ].filter(Boolean);
  return linesOf(provider).map((line) => {
    const [words, tone] = lacksKey ? ["No key", "bad"] : state(line);
    const newestOfEachCause = [...Map.groupBy(line.calls.failures, ({ cause }) => cause).values()].map(
      ([first]) => first,
    );
    return h(
      "li",
      {},
      h(
        "span",
        {},
        requestsLink(line.filters, h("b", {}, line.name)),
        h("span", { class: "note" }, ` ${remarks.join(" · ")}`),
      ),
      h("span", {}, badge(words, tone)),
      lastHour(line.calls),
      counts(line, now),
      h(
        "div",
        { class: "details" },
        lacksKey && note("Set GEMINI_API_KEY, or the provider’s api_keys. A client’s key is never sent upstream."),
        newestOfEachCause.slice(0, MOST_FAILURES).map((failure) => explained(failure, now)),
        line.rests.map(rest),
      ),
    );
  });
}

/** @param {ProviderState[]} providers */
export const providerKeys = (providers, status, now) => [
  note("Calls in the last hour, on all workers. Failures that a request itself caused are left out."),
  h("ul", { class: "keys" }, ...providers.map((provider) => providerItems(provider, status, now))),
];

/**
 * Names the keys that do not work, at the top of the page, with a button that leads to `card`.
 * @param {ProviderState[]} providers
 */
export function troubleLine(providers, card) {
  const names = providers.flatMap(linesOf).flatMap((line) => (state(line)[1] === "bad" ? [line.name] : []));
  if (!names.length) return null;
  const others = names.length > MOST_NAMED ? ` and ${count(names.length - MOST_NAMED)} more` : "";
  function reveal() {
    card.scrollIntoView();
    card.querySelector("a").focus({ preventScroll: true });
  }
  return [
    h("p", {}, "The latest calls failed for ", h("b", {}, names.slice(0, MOST_NAMED).join(", ")), `${others}.`),
    button("See why", reveal),
  ];
}
