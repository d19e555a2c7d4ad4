import { button, h } from "../lib/dom.js";

/** Opens a modal dialog. The browser keeps the focus inside it, closes it on Escape, and gives the focus back. */
export function openDialog(title, content, kind = "") {
  const name = h("h2", {}, title);
  const close = button("Close", () => dialog.close(), { class: "quiet" });
  const dialog = h(
    "dialog",
    { class: kind, "aria-label": name.textContent, onclose: () => dialog.remove() },
    h("div", { class: "dialog-title" }, name, close),
    h("div", { class: "dialog-body stack" }, content),
  );
  showDialog(dialog);
  return dialog;
}

/** Shows a dialog, also one that was closed before. */
export function showDialog(dialog) {
  document.body.append(dialog);
  dialog.showModal();
}
