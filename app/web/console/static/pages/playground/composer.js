// The message box, its attached pictures, and the button that sends or stops.

import { button, fill, h } from "../../lib/dom.js";
import { problemLine } from "../../parts/elements.js";
import { PICTURE_TYPES, attachedPicture, readPicture } from "./pictures.js";

/** @import { Turn } from "./turns.js" */

const MOST_PICTURES = 8;
const DOUBLE_CLICK_MS = 400;

export function messageComposer({ onSend, onStop }) {
  const input = h("textarea", { rows: 1, placeholder: "Message", "aria-label": "Message", onkeydown, onpaste });
  const chooser = h("input", { type: "file", accept: PICTURE_TYPES.join(), multiple: true, hidden: true, onchange });
  const tray = h("ul", { class: "tray", "aria-label": "Attached pictures" });
  const problem = problemLine();
  const submit = button("Send", onPress, { class: "primary" });
  let pictures = [];
  let isRunning = false;
  let pressedAt = -Infinity;

  function onkeydown(event) {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    if (!isRunning && !event.repeat) onSend();
  }

  /** The button changes its meaning when pressed, so the second half of a double click would undo the first. */
  function onPress(event) {
    const isSecond = event.detail > 1 || event.timeStamp - pressedAt < DOUBLE_CLICK_MS;
    pressedAt = event.timeStamp;
    if (isSecond) return;
    if (isRunning) onStop();
    else onSend();
  }

  function onpaste(event) {
    attach([...event.clipboardData.files]);
  }

  function onchange() {
    attach([...chooser.files]);
    chooser.value = "";
  }

  function ondrop(event) {
    if (event.dataTransfer.files.length === 0) return;
    event.preventDefault();
    attach([...event.dataTransfer.files]);
  }

  function ondragover(event) {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  }

  async function attach(files) {
    const refusals = new Set();
    for (const file of files) {
      try {
        const picture = await readPicture(file);
        if (pictures.length >= MOST_PICTURES) throw new Error(`A message takes at most ${MOST_PICTURES} pictures.`);
        showPictures([...pictures, picture]);
      } catch (error) {
        refusals.add(error.message);
      }
    }
    problem.show({ message: [...refusals].join("\n") });
  }

  function showPictures(attached) {
    pictures = attached;
    const item = (picture, index) => {
      const remove = () => {
        showPictures(pictures.toSpliced(index, 1));
        input.focus();
      };
      return h(
        "li",
        {},
        attachedPicture(picture),
        button("×", remove, { "aria-label": `Remove picture ${index + 1}` }),
      );
    };
    fill(tray, pictures.map(item));
  }

  const attachButton = button("Attach", () => chooser.click(), { class: "quiet", title: "Attach pictures" });
  const box = h("div", { class: "box" }, input, h("div", { class: "row" }, attachButton, submit), chooser);
  return {
    element: h("div", { class: "composer" }, problem.element, tray, box),
    /** Listeners for the element on which files may be dropped. */
    dropping: { ondrop, ondragover },
    focus: () => input.focus({ preventScroll: true }),
    /** @returns {Turn} */
    read: () => ({ role: "user", text: input.value, pictures }),
    /** @param {Turn} [draft] */
    write(draft) {
      input.value = draft?.text ?? "";
      showPictures(draft?.pictures ?? []);
      problem.clear();
    },
    setRunning(running) {
      isRunning = running;
      submit.textContent = running ? "Stop" : "Send";
    },
  };
}
