import js from "@eslint/js";
import globals from "globals";

const MARKUP = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      // Without this, a forgotten variable named `status` or `name` would be taken for the window's.
      "no-restricted-globals": ["error", "close", "event", "name", "open", "status", "top"],
      "no-restricted-properties": ["error", ...MARKUP.map((property) => ({ property, message: "Use lib/dom.js." }))],
    },
  },
];
