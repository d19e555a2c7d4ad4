import { h } from "../lib/dom.js";
import { problemLine } from "./elements.js";

/** A form that runs `act` once at a time, and shows what it throws. */
export function form(content, label, act, tone = "primary") {
  const problem = problemLine();
  const submit = h("button", { class: tone }, label);

  async function onsubmit(event) {
    event.preventDefault();
    // A button that is really disabled would lose the focus.
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    problem.clear();
    try {
      await act();
    } catch (error) {
      problem.show(error);
    }
    submit.ariaDisabled = null;
  }

  return h("form", { class: "stack", onsubmit }, content, problem.element, h("div", { class: "row end" }, submit));
}
