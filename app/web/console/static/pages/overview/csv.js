import { adminResponse } from "../../lib/api.js";
import { button, download, h } from "../../lib/dom.js";
import { coverage, fileDates } from "../../lib/ranges.js";
import { openDialog } from "../../parts/dialog.js";
import { problemLine } from "../../parts/elements.js";

/** @param {import("../../lib/ranges.js").Range} range */
export function offerCsv(range) {
  const problem = problemLine();

  async function save(by) {
    problem.clear();
    try {
      const response = await adminResponse(`usage?${new URLSearchParams({ by, from: range.from, format: "csv" })}`);
      download(`usage-by-${by}-${fileDates(range)}.csv`, await response.blob());
      dialog.close();
    } catch (error) {
      problem.show(error);
    }
  }

  const buttons = ["client", "team", "model", range.by].map((by) => button(`By ${by}`, () => save(by)));
  const dialog = openDialog("Download CSV", [
    h("p", {}, `${coverage(range)}. In the file, times are in UTC and costs in US dollars.`),
    h("div", { class: "row" }, buttons),
    problem.element,
  ]);
}
