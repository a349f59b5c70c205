// The table of the selected designs.

const lastPage = () => Math.max(0, Math.ceil(selection().length / PAGE_ROWS) - 1);
const shownPage = () => Math.min(view.page, lastPage());
const turnTo = (page) => change({ page: Math.max(0, Math.min(lastPage(), page)) });

function drawHeadings(shown) {
  d3.select("#table thead tr").selectAll("th").data(shown, (column) => column.name)
    .join((enter) => enter.append("th").attr("scope", "col").call((heading) => heading.append("button")))
    .classed("text", (column) => column.options && !column.optionNumbers)
    .attr("aria-sort", (column) => (column === view.sort ? (view.descending ? "descending" : "ascending") : null))
    .on("click", (_, column) => change({ sort: column, descending: column === view.sort ? !view.descending : Boolean(column.maximised), page: 0 }))
    .select("button").attr("title", (column) => column.name).text((column) => column.name);
}

let pressed = null;

function addRow(enter) {
  const line = enter.append("tr").on("pointermove", (_, row) => point(row))
    .on("click", ({ target, currentTarget }, row) => {
      if (target.matches("input")) return;
      currentTarget.querySelector("input").focus({ preventScroll: true });
      change({ held: row });
    });
  const head = line.append("td");
  head.append("input").attr("type", "checkbox").attr("autocomplete", "off")
    .on("focus", (_, row) => point(row)).on("blur", () => point(null)).on("keydown", onRowKey)
    // A typed limit takes hold between the press and the release, and then the box is another row's.
    .on("pointerdown", (_, row) => { pressed = row; }).on("pointerleave pointercancel", () => { pressed = null; })
    .on("change", ({ target }, own) => {
      const row = pressed ?? own;
      pressed = null;
      // The shortlist above changes its height, and the row is to stay under the pointer.
      const before = target.getBoundingClientRect().top;
      toggleShortlisted(row);
      scrollBy(0, target.getBoundingClientRect().top - before);
      point(row);
    });
  head.append("span");
  return line;
}

/** The id and the objectives stay while the rest scrolls, as far as they leave it some room. */
function pinColumns() {
  const scroller = d3.select("#table .scroll"), room = 0.6 * scroller.node().clientWidth, lefts = [0];
  for (const heading of scroller.selectAll("th").filter((column) => column.objective || column === idColumn)) {
    const edge = lefts.at(-1) + heading.getBoundingClientRect().width;
    if (edge > room) break;
    lefts.push(edge);
  }
  const pinnedWidth = lefts.pop();
  scroller.style("--pinned-width", `${pinnedWidth}px`).selectAll("tr").selectChildren()
    .classed("pinned", (_, k) => k < lefts.length).style("left", (_, k) => (k < lefts.length ? `${lefts[k]}px` : null));
}

const drawRows = remembered((selected, page, shown, _windowSize) => {
  drawHeadings([idColumn, ...shown]);
  const lines = d3.select("#table tbody").selectAll("tr").data(selected.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS)).join(addRow);
  lines.select("input").attr("aria-label", (row) => `Shortlist design ${row}`);
  lines.select("span").text((row) => row);
  lines.selectAll("td + td").data((row) => shown.map((column) => [column, row])).join("td")
    .classed("text", ([column]) => column.options && !column.optionNumbers).text((cell) => cellText(...cell));
  pinColumns();
});

function drawTable(windowSize) {
  const page = shownPage();
  drawRows(selection(), page, view.shown, windowSize);
  // The rows are one stop of the Tab key, and arrow keys move among them.
  const boxes = d3.selectAll("#table tbody input"), stop = boxes.data().includes(current()) ? current() : boxes.data()[0];
  boxes.property("checked", (row) => view.shortlist.includes(row)).attr("tabindex", (row) => (row === stop ? 0 : -1));
  d3.select("#page").property("value", page + 1);
  d3.select("#pages").text(counted(lastPage() + 1));
  enable("#first, #previous", page > 0);
  enable("#next, #last", page < lastPage());
  enable("#download", selection().length);
}

function markRows() {
  const held = current();
  d3.selectAll("#table tbody tr").classed("pointed", (row) => row === pointed).classed("current", (row) => row === held);
}

function onRowKey(event, row) {
  const step = { ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE_ROWS, PageDown: PAGE_ROWS, Home: -Infinity, End: Infinity }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  const rows = selection();
  // A shorter page would remove the focused row in the middle of drawing.
  event.target.blur();
  changeInBurst(holding(rows[Math.max(0, Math.min(rows.length - 1, rows.indexOf(row) + step))]));
  document.querySelector("#table [tabindex='0']").focus();
}
