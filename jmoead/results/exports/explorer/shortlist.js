// The shortlisted designs side by side, each compared with the first.

/** To the digits that are shown, so that rounding is no difference. */
const areAlike = (column, a, b) => (column.options ? column.values[a] === column.values[b] : valueText(column, a) === valueText(column, b));
const differs = (column, rows) => rows.some((row) => !areAlike(column, row, rows[0]));

/** How a row's cell differs from the baseline's: a class, and the words beside the value. */
function compare(column, row, baseline) {
  if (areAlike(column, row, baseline)) return { verdict: row === baseline ? "" : "same", words: "" };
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

function drawDesignHeadings(line, rows) {
  line.append("th");
  const headings = line.selectAll("th + th").data(rows).join("th").attr("scope", "col");
  headings.append("span").text((row) => `Design ${row}`);
  const addButton = (some, text, label, shortlist) => some.append("button").text(text).attr("title", label).attr("aria-label", label).on("click", (_, row) => {
    change({ shortlist: shortlist(row, rows.filter((own) => own !== row)) });
    refocus("#shortlist th button", "#shortlist");
  });
  addButton(headings.filter((row) => row !== rows[0]), "put first", (row) => `Put first: design ${row}`, (row, others) => [row, ...others]);
  addButton(headings, "✕", (row) => `Remove design ${row}`, (_, others) => others);
  headings.append("small").attr("class", "outside");
}

function drawComparedValues(part, compared, rows) {
  const lines = part.selectAll(null).data(compared).join("tr").classed("objective", (column) => column.objective);
  lines.append("th").attr("scope", "row").attr("title", (column) => column.name).text((column) => column.name);
  const cells = lines.selectAll("td").data((column) => {
    const best = column.objective && differs(column, rows) ? (column.maximised ? d3.greatest : d3.least)(rows, (row) => column.values[row]) : null;
    return rows.map((row) => ({ text: cellText(column, row), isBest: best !== null && areAlike(column, row, best), ...compare(column, row, rows[0]) }));
  }).join("td").attr("class", ({ verdict }) => verdict).classed("best", ({ isBest }) => isBest);
  cells.append("span").text(({ text }) => text);
  cells.filter(({ words }) => words).append("small").text(({ words }) => words);
}

const drawComparison = remembered((rows, listed, onlyDifferences) => {
  const [head, body] = ["thead", "tbody"].map((part) => d3.select(`#shortlist ${part}`).text(""));
  if (!rows.length) return;
  const compared = listed.filter((column) => !onlyDifferences || rows.length === 1 || differs(column, rows));
  drawDesignHeadings(head.append("tr"), rows);
  // In the head, the objectives stay while the rest scrolls.
  drawComparedValues(head, compared.filter((column) => column.objective), rows);
  drawComparedValues(body, compared.filter((column) => !column.objective), rows);
});

function drawShortlist() {
  const rows = view.shortlist;
  drawComparison(rows, listedColumns(view.shown), view.onlyDifferences);
  d3.selectAll("#shortlist .outside").text((row) => (allows(row) ? "" : "outside the limits"));
  const hints = ["Add designs to compare them side by side.", "Add another design to see the differences."];
  d3.select("#shortlist .hint").text(hints[rows.length] ?? `Differences from design ${rows[0]}. The best of each objective is bold.`);
  d3.select("#only-differences").property("checked", view.onlyDifferences);
  d3.select("#to-shortlist").text(`Shortlist (${rows.length})`);
  enable("#download-shortlist", rows.length);
}
