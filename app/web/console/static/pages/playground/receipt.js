// What stands under a reply: how it ended, what it cost, and what the gateway changed.

import { addressOf } from "../../lib/address.js";
import { admin, adminList } from "../../lib/api.js";
import { fill, h } from "../../lib/dom.js";
import { count, duration, exactMoney, plural } from "../../lib/format.js";
import { sleep } from "../../lib/polling.js";
import { adjustmentList, badge } from "../../parts/elements.js";

/** @import { Turn } from "./turns.js" */

const ENDINGS = { length: "Cut off at the token limit", content_filter: "Stopped by a filter", stopped: "Stopped" };
// A request is in the history only when it has ended, and a little later for other workers.
const PAUSES_MS = [150, 400, 1000, 2000, 3000];

/**
 * A stream gives its usage last, so one that was cut has none. It is billed all the same, and the history has the bill.
 * @param {Turn} reply
 */
async function readBill(reply, signal) {
  for (const pause of PAUSES_MS) {
    await sleep(pause);
    const entry = await admin(`requests/${encodeURIComponent(reply.id)}`, { signal }).catch(() => null);
    if (!entry) continue;
    reply.usage = { prompt_tokens: entry.prompt_tokens, completion_tokens: entry.completion_tokens, cost: entry.cost };
    reply.model ??= entry.served_model;
    reply.adjustments = entry.adjustments;
    const call = entry.upstream_calls.at(-1);
    if (call?.upstream_status >= 400) reply.refusal = `${call.provider} answered ${call.upstream_status}`;
    return;
  }
}

function bill({ prompt_tokens: input, completion_tokens: output, completion_tokens_details: details, cost }) {
  if (!input && !output && !cost) return ["nothing billed"];
  return [
    `${count(input)} in, ${count(output)} out`,
    details?.reasoning_tokens && `${count(details.reasoning_tokens)} of them thinking`,
    typeof cost === "number" ? `${exactMoney(cost)} estimated` : "no price known",
  ];
}

/** @param {Turn} reply */
function facts({ id, model, usage, ending, refusal, firstTokenMs, durationMs }, withoutUsage) {
  const items = [
    ENDINGS[ending] && badge(ENDINGS[ending], "warn"),
    refusal && badge(refusal, "bad"),
    model,
    ...(usage ? bill(usage) : [withoutUsage]),
    durationMs && duration(durationMs) + (firstTokenMs ? `, first token at ${duration(firstTokenMs)}` : ""),
    id && h("a", { href: addressOf("playground", {}, id) }, "Inspect"),
  ];
  return items.filter(Boolean).map((item) => h("span", {}, item));
}

async function adjustments(list, signal) {
  const unexplained = list.split(",").map((param) => ({ param: param.trim(), text: "" }));
  const explained = await adminList(`adjustments?${new URLSearchParams({ list })}`, { signal }).catch(
    () => unexplained,
  );
  const summary = h("summary", {}, plural(explained.length, "adjustment"));
  return h("details", { class: "fold" }, summary, adjustmentList(explained));
}

/** @param {Turn} reply */
export function receipt(reply, signal) {
  const line = h("p", { class: "receipt note" });
  const element = h("div", { class: "stack" }, line);

  async function complete() {
    if (reply.id && !reply.usage) {
      fill(line, facts(reply, "looking up the cost…"));
      await readBill(reply, signal);
    }
    // The gateway names a request in its reply's first bytes. Without them, only the list can show it.
    const elsewhere = ["any cost is under ", h("a", { href: "#/requests" }, "Requests")];
    fill(line, facts(reply, reply.id ? "cost not known" : elsewhere));
    if (reply.adjustments) element.append(await adjustments(reply.adjustments, signal));
  }

  complete();
  return element;
}
