import { session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { openDialog, showDialog } from "./dialog.js";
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
      submit.scrollIntoView({ block: "nearest" });
    }
    submit.ariaDisabled = null;
  }

  return h("form", { class: "stack", onsubmit }, content, problem.element, h("div", { class: "row end" }, submit));
}

/**
 * Opens a form in a dialog, which closes once `act` has succeeded.
 * If `act` fails after the dialog was dismissed, the dialog comes back with the error and all that was typed.
 */
export function openForm(title, content, label, act, tone = "primary") {
  const signOut = session.ending.signal;

  async function actAndClose() {
    try {
      await act();
    } catch (error) {
      if (!dialog.open && !signOut.aborted) showDialog(dialog);
      throw error;
    }
    dialog.close();
  }

  const dialog = openDialog(title, form(content, label, actAndClose, tone));
  dialog.querySelector("input")?.focus();
  return dialog;
}
