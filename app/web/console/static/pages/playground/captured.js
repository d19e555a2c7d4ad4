// Reads a captured request back as a chat, in any client format, and says what is missing from it.
//
// The gateway's own translators would refuse the requests that are most worth opening: those that are malformed, and
// those that the capture has cut. So this goes by shape, takes the text and pictures, and names everything else.

import { plural } from "../../lib/format.js";
import { inlineFormat } from "./pictures.js";
import { EFFORTS } from "./settings.js";
import { isEmpty } from "./turns.js";

/** @import { FullRequest } from "../../lib/replies.js" */
/** @import { Chat, Turn } from "./turns.js" */

// These routes also have an `input` or a `prompt`.
const NOT_A_CHAT = /embed|predict|speak|transcribe|translate|moderat/;
const HISTORY_FIELDS = ["messages", "contents", "input", "prompt"];
const SYSTEM_FIELDS = ["system", "instructions", "system_instruction"];
const GROUPS = ["generation_config", "thinking_config", "reasoning", "output_config"];
const SETTINGS = new Map([
  ["temperature", "temperature"],
  ["max_tokens", "maxTokens"],
  ["max_completion_tokens", "maxTokens"],
  ["max_output_tokens", "maxTokens"],
  ["reasoning_effort", "effort"],
  ["effort", "effort"],
  ["thinking_level", "effort"],
]);
const WITHOUT_EFFECT = ["model", "stream", "stream_options", "…"];
const ROLES = new Map([
  ["user", "user"],
  ["assistant", "assistant"],
  ["model", "assistant"],
  ["system", "system"],
  ["developer", "system"],
]);

// The notes that a capture leaves in place of what it cut.
const CUT_ITEMS = /^\[[\d,]+ more items\]$/;
const CUT_TEXT = /\[([\d,]+ (more characters|characters of base64)|base64 left out)\]/;
const CUT_FIELDS = /"…":"\[[\d,]+ more fields\]"/;

const snakeCase = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
const listOf = (value) => [value ?? []].flat();

/** Gemini takes both spellings of a field's name. */
const fieldsOf = (value) =>
  Object.fromEntries(Object.entries(isObject(value) ? value : {}).map(([name, item]) => [snakeCase(name), item]));

function pictureAddress(part) {
  if (part.image_url) return String(part.image_url.url ?? part.image_url);
  if (part.type === "image" && part.source?.url) return String(part.source.url);
  const blob = fieldsOf(part.inline_data ?? part.source ?? part);
  const type = String(blob.mime_type ?? blob.media_type);
  return type.startsWith("image/") && blob.data ? `data:${type};base64,${blob.data}` : null;
}

function kindOf(part) {
  const kind = part.thought ? "thought" : String(part.type ?? Object.keys(part).join(" "));
  if (/result|output|response/.test(kind)) return "tool result";
  if (/call|tool_use/.test(kind)) return "tool call";
  if (/thinking|reasoning|^thought$/.test(kind)) return "thinking block";
  if (/image/.test(kind)) return "picture";
  return /file|document|audio|video|inline_data/.test(kind) ? "file" : "unknown part";
}

class Reading {
  /** @type {Turn[]} */
  turns = [];
  system = [];
  settings = {};
  unusedFields = [];
  /** How many parts of each kind the playground cannot send. */
  leftOut = new Map();
  cuts = new Set();

  leaveOut(kind, amount = 1) {
    if (amount > 0) this.leftOut.set(kind, (this.leftOut.get(kind) ?? 0) + amount);
  }

  request(body) {
    const history = HISTORY_FIELDS.find((name) => fieldsOf(body)[name]);
    if (CUT_FIELDS.test(JSON.stringify(body))) this.cuts.add("The capture lacks some fields.");
    for (const [name, value] of Object.entries(body)) {
      if (name === history) this.history(listOf(value));
      else if (SYSTEM_FIELDS.includes(snakeCase(name))) this.system.unshift(this.content(value?.parts ?? value).text);
      else if (!WITHOUT_EFFECT.includes(name)) this.setting(name, value, name);
    }
  }

  setting(name, value, path) {
    if (value === null) return;
    const setting = SETTINGS.get(snakeCase(name));
    const level = String(value).toLowerCase();
    if (GROUPS.includes(snakeCase(name)) && isObject(value)) {
      for (const [inner, item] of Object.entries(value)) this.setting(inner, item, `${path}.${inner}`);
    } else if (setting === "effort" && Object.hasOwn(EFFORTS, level)) this.settings.effort = level;
    else if (setting && setting !== "effort" && typeof value === "number") this.settings[setting] = value;
    else this.unusedFields.push(path);
  }

  history(items) {
    for (const item of items) {
      const message = fieldsOf(item);
      const content = message.content ?? message.parts;
      if (CUT_ITEMS.test(item)) this.cuts.add(`The capture lacks ${item.match(/[\d,]+/)} of the middle turns.`);
      else if (!message.role && !content) this.add("user", this.content(item));
      else if (ROLES.has(message.role ?? "user")) {
        this.add(ROLES.get(message.role ?? "user"), this.content([...listOf(content), ...listOf(message.images)]));
        this.leaveOut("tool call", listOf(message.tool_calls ?? message.function_call).length);
      } else this.leaveOut(/tool|function/.test(message.role) ? "tool result" : "unknown turn");
    }
  }

  add(role, { text, pictures }) {
    const turn = { role, text, pictures, ending: "stop" };
    if (role === "system") {
      this.system.push(text);
      this.leaveOut("picture", pictures.length);
    } else if (!isEmpty(turn)) this.turns.push(turn);
  }

  content(given) {
    const texts = [];
    const pictures = [];
    for (const item of listOf(given)) {
      const part = typeof item === "string" ? { text: item } : fieldsOf(item);
      const url = pictureAddress(part);
      if (CUT_ITEMS.test(part.text)) this.cuts.add("The capture lacks some parts of a turn.");
      else if (typeof part.text === "string" && !part.thought) texts.push(part.text);
      else if (url && CUT_TEXT.test(url)) this.cuts.add("A capture keeps no pictures. Attach them again.");
      else if (url && (inlineFormat(url) || /^https?:/.test(url))) pictures.push({ url });
      else this.leaveOut(kindOf(part));
    }
    const text = texts.join("\n\n");
    if (CUT_TEXT.test(text)) this.cuts.add("The capture cut long text. A note in square brackets marks each place.");
    if (text.includes("[redacted]")) this.cuts.add("Keys in the text read [redacted].");
    return { text, pictures };
  }

  missing() {
    const parts = [...this.leftOut].map(([kind, amount]) => plural(amount, kind));
    return [
      ...this.cuts,
      parts.length > 0 && `Left out: ${parts.join(", ")}.`,
      this.unusedFields.length > 0 && `Fields left out: ${this.unusedFields.join(", ")}.`,
      this.unusedFields.some((name) => /^(previous_|conversation$|cached_?[cC]ontent$)/.test(name)) &&
        "The request went on from stored turns, which are not here.",
    ].filter(Boolean);
  }
}

/**
 * Gives the request as a chat whose last message waits in the box, or throws the reason why it cannot.
 * @param {FullRequest} request
 * @param {boolean} isCapturing
 * @returns {Chat}
 */
export function capturedChat(request, isCapturing) {
  const body = request.bodies?.request;
  if (!request.bodies && isCapturing) throw new Error("Its body is not held. Captured bodies last an hour at most.");
  if (!request.bodies) throw new Error("Its body was not kept. That needs console: {capture_bodies: true}.");
  if (typeof body === "string") throw new Error("Its body is not a JSON object.");
  if (NOT_A_CHAT.test(request.route) || !HISTORY_FIELDS.some((name) => body?.[name])) {
    throw new Error("It holds no conversation.");
  }
  const reading = new Reading();
  reading.request(body);
  const { turns, system, settings } = reading;
  const lastMessage = turns.findLastIndex((turn) => turn.role === "user");
  const [draft, ...following] = lastMessage < 0 ? [] : turns.splice(lastMessage);
  reading.leaveOut("later assistant turn", following.length);
  const missing = reading.missing();
  const lines = missing.length > 0 ? missing : ["Nothing was cut or left out."];
  if (request.route !== "chat_completions") lines.push("From here it is sent as a chat completion.");
  return {
    turns,
    draft,
    settings: { ...settings, model: request.requested_model, system: system.filter(Boolean).join("\n\n") },
    notice: { title: `Opened request ${request.id}.`, lines },
  };
}
