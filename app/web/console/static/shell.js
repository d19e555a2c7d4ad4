// The bar and the router. A page reads its own query from the address, and follows it with "hashchange".

import { addressOf, readAddress } from "./lib/address.js";
import { session } from "./lib/api.js";
import { button, h } from "./lib/dom.js";
import { keepScroll } from "./lib/place.js";
import { clients } from "./pages/clients/index.js";
import { models } from "./pages/models/index.js";
import { overview } from "./pages/overview/index.js";
import { playground } from "./pages/playground/index.js";
import { openRequest } from "./pages/requests/detail.js";
import { requests } from "./pages/requests/index.js";
import { badge, brand } from "./parts/elements.js";

/** @import { Status } from "./lib/replies.js" */

const PAGES = new Map([
  ["overview", { title: "Overview", view: overview }],
  ["requests", { title: "Requests", view: requests }],
  ["models", { title: "Models", view: models }],
  ["playground", { title: "Playground", view: playground }],
  ["clients", { title: "Clients", view: clients }],
]);

/** @param {Status} status */
export function shell(status, signal) {
  const links = [...PAGES].map(([name, { title }]) => h("a", { href: `#/${name}` }, title));
  const main = h("main", { tabindex: -1 });
  document.body.append(bar(status, links), main, footer(status));

  let current = null;
  let leaving = new AbortController();
  let visit = { name: null, ending: new AbortController() };

  function showPage(name) {
    const { title, view } = PAGES.get(name);
    leaving.abort();
    leaving = new AbortController();
    document.title = `${title} · gemini-gateway`;
    for (const link of links) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
    main.replaceChildren(view(status, AbortSignal.any([signal, leaving.signal])));
    if (current) main.focus({ preventScroll: true });
    scrollTo(0, 0);
    current = name;
  }

  /** Names a new entry in the tab's history. A request that opens above a page belongs to that page's visit. */
  function nameEntry(isAbovePage) {
    if (history.state?.visit) return;
    history.replaceState({ visit: isAbovePage ? visit.name : String(Math.random()), isAbovePage }, "");
  }

  function beginVisit() {
    visit.ending.abort();
    visit = { name: history.state.visit, ending: new AbortController() };
    keepScroll(main, AbortSignal.any([signal, visit.ending.signal]));
  }

  function showRequest(id, pageAddress) {
    const address = location.hash;
    openRequest(id, status).addEventListener("close", () => {
      if (location.hash !== address || signal.aborted) return;
      // Going back leaves no second entry for the page, on which Back would seem to do nothing.
      if (history.state?.isAbovePage) history.back();
      else history.replaceState(history.state, "", pageAddress);
    });
  }

  /** @param {HashChangeEvent} [change] */
  function route(change) {
    const { name, id, pageAddress } = destination(location.href);
    const before = change && destination(change.oldURL);
    nameEntry(Boolean(id) && before?.pageAddress === pageAddress && !before.id);
    closeDialogs();
    if (history.state.visit !== visit.name) beginVisit();
    if (name !== current) showPage(name);
    if (id) showRequest(id, pageAddress);
  }

  history.scrollRestoration = "manual";
  addEventListener("hashchange", route, { signal });
  signal.addEventListener("abort", closeDialogs);
  route();
}

function destination(url) {
  const { page, id, query } = readAddress(url);
  const name = PAGES.has(page) ? page : "overview";
  return { name, id, pageAddress: addressOf(name, query) };
}

function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** @param {Status} status */
function bar(status, links) {
  return h(
    "header",
    { class: "bar" },
    brand(),
    h("nav", { "aria-label": "Pages" }, links),
    h(
      "div",
      { class: "row" },
      status.demo && badge("Demo: simulated replies", "warn"),
      status.mode === "key" && button("Sign out", () => session.end(), { class: "quiet" }),
    ),
  );
}

/** @param {Status} status */
function footer(status) {
  return h(
    "footer",
    {},
    h("span", {}, "Costs are estimates at list price, from the table of ", h("time", {}, status.prices_date), "."),
    h("span", {}, `Version ${status.version} · `, h("a", { href: "docs" }, "API reference")),
  );
}
