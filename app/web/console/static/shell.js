// The bar and the router. An address is #/PAGE, or #/PAGE/ID with one request open above the page.
// A page reads any ?QUERY after it.

import { session } from "./lib/api.js";
import { button, h } from "./lib/dom.js";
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
  let drawer = null;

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

  function route() {
    const address = location.hash;
    const [, asked, id] = address.split("?")[0].split("/");
    const name = PAGES.has(asked) ? asked : "overview";
    drawer?.close();
    if (name !== current) showPage(name);
    drawer = id ? openRequest(id, status) : null;
    drawer?.addEventListener("close", () => {
      if (location.hash === address) history.replaceState(null, "", `#/${name}`);
    });
  }

  addEventListener("hashchange", route, { signal });
  signal.addEventListener("abort", () => drawer?.close());
  route();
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
