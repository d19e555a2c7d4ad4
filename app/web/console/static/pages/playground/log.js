// The scrolling part of the chat. It follows a reply down, unless the reader has scrolled up.

import { h } from "../../lib/dom.js";

const NEAR_END_PX = 24;

export function chatLog() {
  const content = h("div", { class: "turns" });
  const element = h("div", { class: "log", role: "log", "aria-label": "Conversation", tabindex: 0 }, content);
  let isFollowing = true;
  let position = 0;

  element.addEventListener("scroll", () => {
    if (!element.isConnected) return;
    if (element.scrollHeight - element.scrollTop - element.clientHeight < NEAR_END_PX) isFollowing = true;
    else if (element.scrollTop < position) isFollowing = false;
    position = element.scrollTop;
  });
  // A long fold that is opened is read from its top.
  element.addEventListener("click", ({ target }) => {
    if (target.closest("details:not([open]) > summary")?.parentNode.matches(".thinking, .earlier")) isFollowing = false;
  });

  function follow() {
    isFollowing = true;
    element.scrollTop = element.scrollHeight;
  }

  // Text is formatted and pictures load after they are added, and the message box takes room as it grows.
  const sizes = new ResizeObserver(() => isFollowing && follow());
  sizes.observe(element);
  sizes.observe(content);

  /** A browser forgets the position of an element that was taken out of the page. */
  function restorePosition() {
    element.scrollTop = isFollowing ? element.scrollHeight : position;
  }

  return { element, content, follow, restorePosition };
}
