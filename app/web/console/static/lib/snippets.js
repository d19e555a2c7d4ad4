// A chat request as code to paste. It names the variable that holds the key, never the key.

import { ROOT } from "./api.js";

/** @import { Status } from "./replies.js" */

// Anthropic's and Google's clients add the API's version themselves.
const ADDRESS = ROOT.replace(/\/$/, "");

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

// The SDKs need a key even where the gateway does not.
const pythonKey = (variable) => (variable ? `os.environ["${variable}"]` : '"unused"');
const pythonImports = (variable, line) => [...(variable ? ["import os", ""] : []), line, ""];

function python(body, variable) {
  const indent = "    ";
  const printing = body.stream
    ? ["for chunk in reply:", "    for choice in chunk.choices:", '        print(choice.delta.content or "", end="")']
    : ["print(reply.choices[0].message.content)"];
  return [
    ...pythonImports(variable, "from openai import OpenAI"),
    "client = OpenAI(",
    `    base_url=${json(`${ROOT}v1`)},`,
    `    api_key=${pythonKey(variable)},`,
    ")",
    "reply = client.chat.completions.create(",
    ...Object.entries(body).map(([name, value]) => `${indent}${name}=${literal(value, ["False", "True"], indent)},`),
    ")",
    ...printing,
  ].join("\n");
}

export const snippets = (body, variable) => ({ curl: curl(body, variable), Python: python(body, variable) });

function anthropicSdk({ model, messages }, variable) {
  return [
    ...pythonImports(variable, "from anthropic import Anthropic"),
    "client = Anthropic(",
    `    base_url=${json(ADDRESS)},`,
    `    api_key=${pythonKey(variable)},`,
    ")",
    "reply = client.messages.create(",
    `    model=${json(model)},`,
    "    max_tokens=4096,",
    `    messages=[{"role": "user", "content": ${json(messages[0].content)}}],`,
    ")",
    'print("".join(block.text for block in reply.content if block.type == "text"))',
  ].join("\n");
}

function geminiSdk({ model, messages }, variable) {
  return [
    ...pythonImports(variable, "from google import genai"),
    "client = genai.Client(",
    `    api_key=${pythonKey(variable)},`,
    `    http_options={"base_url": ${json(ADDRESS)}},`,
    ")",
    `reply = client.models.generate_content(model=${json(model)}, contents=${json(messages[0].content)})`,
    "print(reply.text)",
  ].join("\n");
}

function claudeCode(model, variable, isLimited) {
  // Claude Code picks among these by itself for side tasks, and a limited key would be refused.
  const tiers = isLimited ? ["OPUS", "SONNET", "HAIKU"] : [];
  return [
    `export ANTHROPIC_BASE_URL=${shellWord(ADDRESS)}`,
    `export ANTHROPIC_API_KEY=${variable ? `"$${variable}"` : "unused"}`,
    "export CLAUDE_CODE_AUTO_COMPACT_WINDOW=1000000",
    ...tiers.map((tier) => `export ANTHROPIC_DEFAULT_${tier}_MODEL=${shellWord(model)}`),
    `claude --permission-mode acceptEdits --model ${shellWord(model)} "Hello"`,
  ].join("\n");
}

function codex(model, variable) {
  return [
    "# Put this at the top of ~/.codex/config.toml, then run codex.",
    `model = ${json(model)}`,
    'model_provider = "gateway"',
    'web_search = "live" # Leave this out if the model cannot search.',
    "",
    "[model_providers.gateway]",
    'name = "gateway"',
    `base_url = ${json(`${ROOT}v1`)}`,
    `model_catalog_url = ${json(`${ROOT}v1/models`)}`,
    ...(variable ? [`env_key = "${variable}"`] : []),
    'wire_api = "responses"',
  ].join("\n");
}

/** A first request from each kind of client, as docs/clients.md sets them up. `isLimited`: the key has a model list. */
export function setUps(model, variable, isLimited) {
  const body = { model, messages: [{ role: "user", content: "Hello" }] };
  return {
    curl: curl(body, variable),
    "OpenAI SDK": `# pip install openai\n${python(body, variable)}`,
    "Anthropic SDK": `# pip install anthropic\n${anthropicSdk(body, variable)}`,
    "Gemini SDK": `# pip install google-genai\n${geminiSdk(body, variable)}`,
    "Claude Code": claudeCode(model, variable, isLimited),
    Codex: codex(model, variable),
  };
}

export const exportLine = (variable, key) => `export ${variable}=${shellWord(key)}`;
