// The shortlisted designs side by side, each compared with the first.

/** How a row's cell differs from the baseline's: a class, and the words beside the value. */
function compare(column, row, baseline) {
  if (column.cells[row] === column.cells[baseline]) return { verdict: row === baseline ? "" : "same", words: "" };
  const number = (own) => (column.options ? column.optionNumbers?.[column.values[own]] : column.values[own]);
  const base = number(baseline), gap = number(row) - base;
  if (!Number.isFinite(gap) || !gap) return { verdict: "different", words: "" };
  const size = Math.abs(gap), amount = (gap > 0 ? "+" : "−") + (column.whole && Number.isSafeInteger(size) ? size : numberText(size, 3));
  if (!column.objective) return { verdict: "different", words: amount };
  if (size < Math.hypot(errorReach(column, row), errorReach(column, baseline))) return { verdict: "different", words: `${amount}, within noise` };
  const verdict = gap > 0 === column.maximised ? "better" : "worse";
  // A share of a value means little across zero.
  const share = base * number(row) > 0 ? ` (${numberText((100 * size) / Math.abs(base), size < Math.abs(base) ? 2 : 3)}%)` : "";
  return { verdict, words: `${amount}${share} ${verdict}` };
}

const differs = (column, rows) => rows.some((row) => column.cells[row] !== column.cells[rows[0]]);

const drawComparison = remembered((rows, listed, onlyDifferences) => {
  const [baseline] = rows, table = d3.select("#shortlist table").property("hidden", !rows.length);
  const head = table.select("thead tr").text("");
  head.append("th");
  const headings = head.selectAll("th + th").data(rows).join("th").attr("scope", "col");
  headings.append("span").text((row) => `Design ${row}`);
  const addButton = (some, text, label, shortlist) => some.append("button").text(text).attr("title", label).attr("aria-label", label).on("click", (_, row) => {
    change({ shortlist: shortlist(row, rows.filter((own) => own !== row)) });
    refocus("#shortlist th button", "#shortlist");
  });
  addButton(headings.filter((row) => row !== baseline), "put first", (row) => `Put first: design ${row}`, (row, others) => [row, ...others]);
  addButton(headings, "✕", (row) => `Remove design ${row}`, (_, others) => others);
  headings.append("small");

  const compared = listed.filter((column) => (onlyDifferences && rows.length > 1 ? differs(column, rows) : rows.length));
  const lines = table.select("tbody").text("").selectAll("tr").data(compared).join("tr").classed("objective", (column) => column.objective);
  lines.append("th").attr("scope", "row").attr("title", (column) => column.name).text((column) => column.name);
  const cells = lines.selectAll("td").data((column) => {
    const best = column.objective && differs(column, rows) ? (column.maximised ? d3.max : d3.min)(rows, (row) => column.values[row]) : null;
    return rows.map((row) => ({ text: cellText(column, row), isBest: column.values[row] === best, ...compare(column, row, baseline) }));
  }).join("td").attr("class", ({ verdict }) => verdict).classed("best", ({ isBest }) => isBest);
  cells.append("span").text(({ text }) => text);
  cells.filter(({ words }) => words).append("small").text(({ words }) => words);
});

function drawShortlist() {
  const rows = view.shortlist;
  drawComparison(rows, listedColumns(view.shown), view.onlyDifferences);
  d3.selectAll("#shortlist thead small").text((row) => (allows(row) ? "" : "outside the limits"));
  const hints = ["Add designs to compare them side by side.", "Add another design to see the differences."];
  d3.select("#shortlist .hint").text(hints[rows.length] ?? `Differences from design ${rows[0]}. The best of each objective is bold.`);
  d3.select("#only-differences").property("checked", view.onlyDifferences);
  d3.select("#to-shortlist").text(`Shortlist (${rows.length})`);
  enable("#download-shortlist", rows.length);
}
