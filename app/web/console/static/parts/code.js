import { button, h } from "../lib/dom.js";
import { choices } from "./elements.js";

async function copy(element) {
  try {
    await navigator.clipboard.writeText(element.textContent);
    return true;
  } catch {
    // Pages on plain HTTP have no clipboard API, unless they are local.
    getSelection().selectAllChildren(element);
    return document.execCommand("copy");
  }
}

function copyButton(element) {
  const control = button("Copy", onClick, { "aria-live": "polite" });
  async function onClick() {
    control.textContent = (await copy(element)) ? "Copied" : "Selected: press Ctrl+C";
    setTimeout(() => (control.textContent = "Copy"), 2000);
  }
  return control;
}

const frame = (title, text) =>
  h("div", { class: "code" }, h("div", { class: "code-title" }, title, copyButton(text)), text);

export const codeBlock = (title, text) =>
  frame(h("span", {}, title), h("pre", { tabindex: 0, role: "group", "aria-label": title }, text));

/** One text in several languages, from `{language: text}`. */
export function codeTabs(texts) {
  const languages = Object.keys(texts);
  const text = h("pre", { tabindex: 0, role: "group", "aria-label": "Code" }, texts[languages[0]]);
  const tabs = choices("Language", languages, languages[0], (language) => (text.textContent = texts[language]));
  return frame(tabs, text);
}
