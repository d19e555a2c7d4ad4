// A figure and its chart over time. The drawing stretches to its box, so the labels are HTML around it.

import { fill, h, svg } from "../lib/dom.js";

const HEIGHT = 100;
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

/** The next round number whose half is also round. */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value) * unit;
}

function bars(series, rows, top) {
  return rows.map((row, index) => {
    let y = HEIGHT;
    return series.map(({ value, tone }) => {
      if (!value(row)) return null;
      const height = Math.max((value(row) / top) * HEIGHT, 1);
      y -= height;
      return svg("rect", { class: tone, x: index + 0.14, width: 0.72, y, height });
    });
  });
}

function lines(series, rows, top) {
  return series.map(({ value, tone }) => {
    const has = (row) => typeof (row && value(row)) === "number";
    const point = (row, index) => `${index + 0.5} ${HEIGHT - (value(row) / top) * HEIGHT}`;
    const line = rows.map((row, index) => (has(row) ? (has(rows[index - 1]) ? "L" : "M") + point(row, index) : ""));
    const lone = (row, index) => has(row) && !has(rows[index - 1]) && !has(rows[index + 1]);
    const dots = rows.map((row, index) => (lone(row, index) ? `M${point(row, index)}h0` : ""));
    return [svg("path", { class: tone, d: line.join("") }), svg("path", { class: `${tone} dots`, d: dots.join("") })];
  });
}

/**
 * `series` holds {name, tone, value(row)}. `least` is the lowest top of the scale, for counts, which have no halves.
 * A row has a `label`, a `tick` for the axis, and `isToCome` if it has not begun. Choosing one opens `addressOfRow`.
 */
export function chart({ title, series, format, addressOfRow, tick = format, asLines = false, least = 0 }) {
  const figure = h("a", { class: "to-requests" });
  const aside = h("span", { class: "note" });
  const scale = h("div", { class: "scale", "aria-hidden": "true" });
  const times = h("div", { class: "times", "aria-hidden": "true" });
  const readout = h("div", { class: "readout", "aria-live": "polite" });
  const drawing = svg("svg", { preserveAspectRatio: "none", "aria-hidden": "true" });
  const cursor = svg("rect", { class: "cursor", width: 0, height: HEIGHT });
  const plot = h(
    "div",
    {
      class: "plot",
      tabindex: 0,
      role: "group",
      "aria-label": `${title} over time. The arrow keys read each period, and Enter opens its requests.`,
      onpointermove: pointAt,
      onpointerdown: (event) => (isByMouse = event.pointerType === "mouse"),
      onclick: (event) => {
        pointAt(event);
        // A finger cannot hover, so its tap only reads the period.
        if (isByMouse) open();
      },
      onpointerleave: () => point(null),
      onfocus: () => point(pointed ?? Infinity),
      onblur: () => point(null),
      onkeydown: (event) => {
        if (event.key === "Enter") open();
        if (!(event.key in KEY_STEPS)) return;
        event.preventDefault();
        point((pointed ?? rows.length) + KEY_STEPS[event.key]);
      },
    },
    drawing,
  );
  let rows = [];
  let pointed = null;
  let isByMouse = false;

  function pointAt(event) {
    const { left, width } = plot.getBoundingClientRect();
    point(Math.floor(((event.clientX - left) / width) * rows.length));
  }

  function open() {
    if (rows[pointed]) location.hash = addressOfRow(rows[pointed]);
  }

  function point(index) {
    const last = rows.findLastIndex((row) => !row.isToCome);
    pointed = index === null ? null : Math.max(0, Math.min(index, last));
    const row = rows[pointed];
    cursor.setAttribute("x", pointed ?? 0);
    cursor.setAttribute("width", row ? 1 : 0);
    const entries = series.map(({ name, tone, value }) =>
      h("span", { class: `key ${tone}` }, name, row && h("b", {}, ` ${format(value(row))}`)),
    );
    fill(readout, row && h("span", {}, row.label), (row || series.length > 1) && entries);
  }

  function show(newRows, { headline, remark, address }) {
    rows = newRows;
    figure.textContent = headline;
    figure.href = address;
    aside.textContent = remark;
    const heights = rows.map((row) => series.map(({ value }) => value(row) ?? 0));
    const highest = Math.max(...heights.map((each) => (asLines ? Math.max(...each) : each.reduce((a, b) => a + b))));
    const top = ceiling(Math.max(highest, least) || 1);
    drawing.setAttribute("viewBox", `0 0 ${rows.length} ${HEIGHT}`);
    fill(drawing, cursor, (asLines ? lines : bars)(series, rows, top));
    const label = (value) => h("span", {}, highest && !(least && value % 1) ? tick(value) : "");
    fill(scale, label(top), label(top / 2), h("span", {}, "0"));
    const ends = [rows[0], rows[rows.length >> 1], rows.at(-1)];
    fill(times, ...ends.map((row) => h("span", {}, row.tick)));
    point(pointed);
  }

  const element = h(
    "section",
    { class: "card chart", "aria-label": title },
    h("h2", {}, title),
    h("p", { class: "figure" }, h("strong", {}, figure), aside),
    readout,
    h("div", { class: "axes" }, scale, plot, times),
  );
  return { element, show };
}
