// A chat request as code to paste. It names the variable that holds the key, never the key.

import { ROOT } from "./api.js";

/** @import { Status } from "./replies.js" */

// JSON leaves these as they are, but a terminal or an editor would act on them or hide them.
const UNSEEN = /[\u007f-\u009f\u2028-\u202e\u2066-\u2069\ufeff]/g;
const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
const json = (value) => JSON.stringify(value).replace(UNSEEN, escaped);
const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** JSON's strings and numbers are also Python's, so the two differ only in how they write true and false. */
function literal(value, booleans, indent) {
  if (typeof value === "boolean") return booleans[Number(value)];
  if (typeof value !== "object") return json(value);
  const inner = (item) => literal(item, booleans, indent);
  if (Array.isArray(value)) return `[\n${value.map((item) => indent + indent + inner(item)).join(",\n")}\n${indent}]`;
  const fields = Object.entries(value).map(([name, item]) => `${json(name)}: ${inner(item)}`);
  return `{${fields.join(", ")}}`;
}

/** @param {Status} status */
export function keyVariable(status) {
  if (status.needs_key) return "GATEWAY_API_KEY";
  return status.needs_callers_key ? "GEMINI_API_KEY" : null;
}

function curl(body, variable) {
  const fields = Object.entries(body).map(([name, value]) => `  "${name}": ${literal(value, ["false", "true"], "  ")}`);
  return [
    `curl -N ${shellWord(`${ROOT}v1/chat/completions`)} \\`,
    ...(variable ? [`  -H "Authorization: Bearer $${variable}" \\`] : []),
    // A quoted here-document needs no escapes, and has no limit on its length as an argument does.
    "  -H 'Content-Type: application/json' -d @- <<'JSON'",
    "{",
    fields.join(",\n"),
    "}",
    "JSON",
  ].join("\n");
}

function python(body, variable) {
  const indent = "    ";
  const key = variable ? `os.environ["${variable}"]` : '"unused"';
  const printing = body.stream
    ? ["for chunk in reply:", "    for choice in chunk.choices:", '        print(choice.delta.content or "", end="")']
    : ["print(reply.choices[0].message.content)"];
  return [
    ...(variable ? ["import os", ""] : []),
    "from openai import OpenAI",
    "",
    `client = OpenAI(base_url=${json(`${ROOT}v1`)}, api_key=${key})`,
    "reply = client.chat.completions.create(",
    ...Object.entries(body).map(([name, value]) => `${indent}${name}=${literal(value, ["False", "True"], indent)},`),
    ")",
    ...printing,
  ].join("\n");
}

export const snippets = (body, variable) => ({ curl: curl(body, variable), Python: python(body, variable) });

/** Anthropic's clients add /v1 themselves, and need a key even where the gateway does not. */
export const claudeCode = (variable) =>
  [
    `export ANTHROPIC_BASE_URL=${shellWord(ROOT.replace(/\/$/, ""))}`,
    `export ANTHROPIC_API_KEY=${variable ? `"$${variable}"` : "unused"}`,
    'claude -p "Hello"',
  ].join("\n");

export const hello = (model) => ({ model: model ?? "MODEL", messages: [{ role: "user", content: "Hello" }] });
