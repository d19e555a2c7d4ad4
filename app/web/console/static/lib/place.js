// Keeps the reader's place for Back, Forward and reload. The browser cannot, because pages fill after they appear.

import { session } from "./api.js";

const MOST_PLACES = 50;

/**
 * Gives what `read` returned when this visit was last left, and keeps its next value when `signal` aborts.
 * A visit is an entry in the tab's history, which the router names.
 */
export function keepPlace(name, read, signal) {
  const key = `${history.state?.visit} ${name}`;
  const places = () => session.kept("places") ?? [];
  function save() {
    const others = places().filter(([other]) => other !== key);
    session.keep("places", [...others, [key, read()]].slice(-MOST_PLACES));
  }
  addEventListener("pagehide", save, { signal });
  signal.addEventListener("abort", save);
  return new Map(places()).get(key);
}

/** Scrolls to where this visit was left, as soon as `content` is tall enough, unless the reader acts first. */
export function keepScroll(content, signal) {
  const position = keepPlace("scroll", () => scrollY, signal);
  if (position === undefined) return;
  const observer = new ResizeObserver(() => {
    scrollTo(0, position);
    if (Math.abs(scrollY - position) < 1) stop();
  });
  const stop = () => observer.disconnect();
  // What the reader does in a dialog says nothing of where they want the page under it.
  const onInput = (event) => event.target.closest?.("dialog") || stop();
  for (const input of ["wheel", "pointerdown", "keydown"]) addEventListener(input, onInput, { signal });
  signal.addEventListener("abort", stop);
  observer.observe(content);
}
