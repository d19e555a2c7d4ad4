// Shows Markdown while it grows. The gateway parses it, and the page builds the elements that it is told of.

import { adminList } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { sleep } from "../../lib/polling.js";
import { codeBlock } from "../../parts/code.js";

const LINE_END = /\r\n?|\n/;
const LEAST_PAUSE_MS = 60;
const PATIENCE_MS = 10_000;
// More text can change the last block, or join it to the one before.
const OPEN_BLOCKS = 2;

function build(node) {
  if (typeof node === "string") return node;
  const { tag, attributes } = node;
  const children = node.children.map(build);
  if (tag === "pre") return codeBlock(attributes.language || "Code", children);
  if (tag === "a") return h("a", { ...attributes, target: "_blank", rel: "noopener noreferrer" }, children);
  if (tag === "table") return h("div", { class: "grid", tabindex: 0 }, h("table", {}, children));
  // A reply's headings rank below the page's own.
  if (/^h\d$/.test(tag)) return h(`h${Math.min(Number(tag[1]) + 1, 6)}`, {}, children);
  return h(tag, attributes, children);
}

async function parse(text, highlight) {
  const body = { text: text.toWellFormed(), highlight };
  try {
    return await adminList("markdown", { method: "POST", body, signal: AbortSignal.timeout(PATIENCE_MS) });
  } catch {
    return [{ tag: "p", attributes: { title: "This could not be formatted." }, children: [text], line: 0 }];
  }
}

/** Gives an element, and `show`, which takes the whole text so far. Nothing is parsed once `signal` is aborted. */
export function markdownView(signal) {
  const element = h("div", { class: "markdown" });
  const sources = [];
  let settled = { blocks: 0, lines: 0 };
  let next = null;
  let isBusy = false;

  /** Replaces only the blocks that changed, so that a selection or the focus in the others stays. */
  function place(blocks, start) {
    blocks.forEach((block, offset) => {
      const index = start + offset;
      const source = JSON.stringify([block.tag, block.attributes, block.children]);
      if (source === sources[index]) return;
      sources[index] = source;
      if (element.children[index]) element.children[index].replaceWith(build(block));
      else element.append(build(block));
    });
    sources.length = start + blocks.length;
    while (element.children.length > sources.length) element.lastChild.remove();
  }

  async function draw({ text, isWhole }) {
    // A link may be defined anywhere, so a finished text is parsed once more from its start. That colours its code.
    if (isWhole) settled = { blocks: 0, lines: 0 };
    const blocks = await parse(text.split(LINE_END).slice(settled.lines).join("\n"), isWhole);
    place(blocks, settled.blocks);
    const closed = blocks.length - OPEN_BLOCKS;
    if (closed > 0) settled = { blocks: settled.blocks + closed, lines: settled.lines + blocks[closed].line };
  }

  async function catchUp() {
    isBusy = true;
    while (next && !signal.aborted) {
      const [wanted, started] = [next, performance.now()];
      next = null;
      await draw(wanted);
      // The slower the parsing, the rarer, so that one long reply cannot keep the gateway busy.
      if (!next?.isWhole) await sleep(Math.max(LEAST_PAUSE_MS, Math.min(3 * (performance.now() - started), 2000)));
    }
    isBusy = false;
  }

  let shownLength = 0;
  function show(text, isWhole) {
    if (!text || (text.length === shownLength && !isWhole)) return;
    shownLength = text.length;
    next = { text, isWhole };
    if (!isBusy) catchUp();
  }

  return { element, show };
}
