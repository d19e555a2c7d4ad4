// Numbers as people type them. A box of type "number" drops what it does not know, and so turns 0,50 into 50.

import { h } from "./dom.js";

/**
 * Which numbers a box takes. None takes a negative one.
 * @typedef {object} NumberRules
 * @property {boolean} [whole]
 * @property {number} [min]
 * @property {number} [max]
 */

const DECIMAL = /^(\d+[.,]?\d*|[.,]\d+)$/;
// A thousand in one country is one in another.
const AMBIGUOUS = /^[1-9]\d{0,2}[.,]\d{3}$/;
const plain = new Intl.NumberFormat("en-US", { useGrouping: false, maximumFractionDigits: 20 }).format;

/**
 * Reads a number with a decimal point or comma, or null from an empty text. Throws if the meaning is in any doubt.
 * @param {string} typed
 * @param {NumberRules} [rules]
 */
export function parseNumber(typed, { whole = false, min = 0, max = Number.MAX_SAFE_INTEGER } = {}) {
  const text = typed.normalize("NFKC").trim();
  if (text === "") return null;
  if (whole && !/^\d+$/.test(text)) throw new Error("Write a whole number in digits alone, such as 1000.");
  if (!DECIMAL.test(text)) throw new Error("Write digits with at most one decimal mark, such as 0.5.");
  const value = Number(text.replace(",", "."));
  const thousands = Number(text.replace(/[.,]/, ""));
  if (AMBIGUOUS.test(text) && thousands <= max) {
    throw new Error(`${text} can be read in two ways. Write ${thousands} or ${numberText(value)}.`);
  }
  if (value < min) throw new Error(`The least is ${plain(min)}.`);
  if (value > max) throw new Error(`The most is ${plain(max)}.`);
  return value;
}

/** Writes a number so that `parseNumber` reads it back. */
export function numberText(value) {
  if (value === null || value === undefined) return "";
  const text = plain(value);
  return AMBIGUOUS.test(text) ? `${text}0` : text;
}

/**
 * A box for a number. While its text cannot be read, its form is not submitted and the browser says why.
 * `read` gives the number, or null if the box is empty. `write` sets it.
 * @param {NumberRules} [rules]
 */
export function numberInput(rules = {}, attributes = {}) {
  const inputmode = rules.whole ? "numeric" : "decimal";
  const element = h("input", { inputmode, autocomplete: "off", oninput: check, ...attributes });
  const read = () => parseNumber(element.value, rules);

  function check() {
    try {
      read();
      element.setCustomValidity("");
    } catch (error) {
      element.setCustomValidity(error.message);
    }
    element.ariaInvalid = element.validity.valid ? null : "true";
  }

  function write(value) {
    element.value = typeof value === "string" ? value : numberText(value);
    check();
  }

  return { element, read, write };
}
