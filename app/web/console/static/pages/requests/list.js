// A page of rows. New requests wait while the reader is busy with it, so that nothing moves under their eyes.

import { button, h } from "../../lib/dom.js";
import { table } from "../../parts/table.js";
import { COLUMNS, requestRow } from "./row.js";

/** @import { Entry, RequestPage } from "../../lib/replies.js" */

export const PAGE_SIZE = 100;
const DRAW_EVERY_MS = 250;

export class RequestList {
  /** @type {Entry[]} Newest first. */
  entries = [];
  /** The `after` for the page that follows, if there is one. */
  next = null;
  isLoaded = false;

  /** @type {Map<string, Entry>} Oldest first. */
  #waiting = new Map();
  #rows = new Map();
  #isPaused = false;
  #isReturning = false;
  #timer = null;
  #onChange;
  #table = table(COLUMNS, []);
  #body = this.#table.querySelector("tbody");
  #showNewer = button("", () => this.#jumpToNewest(), { class: "primary", hidden: true });

  constructor(onChange) {
    this.#onChange = onChange;
    this.element = h("div", { hidden: true }, h("div", { class: "newer" }, this.#showNewer), this.#table);
  }

  /** @param {Pick<RequestPage, "data" | "next">} page */
  show({ data, next }) {
    Object.assign(this, { entries: data, next, isLoaded: true });
    this.#rows = new Map(data.map((entry) => [entry.id, this.#rows.get(entry.id) ?? requestRow(entry)]));
    this.#body.replaceChildren(...this.#rows.values());
    this.element.hidden = !data.length;
    this.#onChange();
  }

  /** @param {RequestPage} newest */
  catchUp(newest) {
    if (!this.entries.length) return this.show(newest);
    for (const entry of newest.data.toReversed()) this.add(entry);
  }

  /** @param {Entry} entry */
  add(entry) {
    if (this.#rows.has(entry.id)) return;
    this.#waiting.set(entry.id, entry);
    if (this.#waiting.size > PAGE_SIZE) this.#waiting.delete(this.#waiting.keys().next().value);
    this.#timer ??= setTimeout(() => this.#offerWaiting(), DRAW_EVERY_MS);
  }

  pause(isPaused) {
    this.#isPaused = isPaused;
    if (!isPaused) this.#showWaiting();
  }

  /** The time of the first row, if the reader has a place among the rows to come back to. */
  place() {
    return this.#isInUse() ? this.entries[0].time : null;
  }

  /** Makes the next new requests wait. The page may not have scrolled back to the reader's place when they come. */
  expectReturn() {
    this.#isReturning = true;
  }

  stop() {
    clearTimeout(this.#timer);
  }

  #isInUse() {
    if (!this.entries.length) return false;
    const isScrolled = this.#body.getBoundingClientRect().top < 0;
    return isScrolled || this.#body.matches(":focus-within, :active") || Boolean(document.querySelector("dialog"));
  }

  #offerWaiting() {
    this.#timer = null;
    const mustWait = this.#isPaused || this.#isReturning || this.#isInUse();
    this.#isReturning = false;
    if (!mustWait) return this.#showWaiting();
    const { size } = this.#waiting;
    this.#showNewer.textContent = `Show ${size}${size === PAGE_SIZE ? "+" : ""} newer`;
    this.#showNewer.hidden = !size;
  }

  #showWaiting() {
    if (!this.#waiting.size) return;
    const fresh = [...this.#waiting.values()].filter(({ id }) => !this.#rows.has(id));
    const all = [...fresh, ...this.entries].sort((one, other) => (one.time < other.time ? 1 : -1));
    const data = all.slice(0, PAGE_SIZE);
    this.#waiting.clear();
    this.#showNewer.hidden = true;
    this.show({ data, next: all.length > PAGE_SIZE ? data.at(-1).id : this.next });
  }

  #jumpToNewest() {
    this.#showWaiting();
    this.element.closest("main").focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}
