// Draws the whole page from the view, and wires its controls.

let plots = [], noticeTimer;

function notify(text) {
  clearTimeout(noticeTimer);
  d3.select("#notice").text(text);
  noticeTimer = setTimeout(() => d3.select("#notice").text(""), 8000);
}

/** A button that is really disabled would lose the keyboard's focus. */
const enable = (selector, isOn) => d3.selectAll(selector).attr("aria-disabled", !isOn);
const onPress = (selector, act) => d3.selectAll(selector).on("click", ({ currentTarget }) => currentTarget.ariaDisabled === "true" || act(currentTarget));

/** Once the focused control is gone, the first of these that exists takes its place. */
function refocus(...selectors) {
  if (document.activeElement === document.body) selectors.map((selector) => document.querySelector(selector)).find(Boolean).focus();
}

function drawMarks() {
  drawDesign();
  markRows();
  plots.forEach(drawOutlines);
}

const drawChooser = remembered((shown, isOpen) => {
  d3.select("#chooser summary").text(`${counted(shown.length)} of ${counted(columns.length)} columns`);
  if (!isOpen) return;
  const isShown = new Set(shown);
  d3.select("#chooser .list").selectAll("label").data(columns).join((enter) => {
    const labels = enter.append("label");
    labels.append("input").attr("type", "checkbox").attr("autocomplete", "off").on("change", ({ target }, column) => {
      change({ shown: d3.sort((target.checked ? d3.union : d3.difference)(view.shown, [column]), (own) => own.index) });
    });
    labels.append("span").text((column) => ` ${column.name}`);
    return labels;
  }).select("input").property("checked", (column) => isShown.has(column));
});

function draw() {
  const windowSize = `${innerWidth} ${innerHeight} ${devicePixelRatio}`;
  d3.select("#count").text(`${counted(selection().length)} of ${counted(everyRow.length)} selected`);
  for (const role of ROLES) d3.select(`#${role}`).property("selectedIndex", view[role].index);
  drawLegend(view.colour);
  drawChooser(view.shown, document.getElementById("chooser").open);
  drawLimits(view.limits, view.shown);
  drawShortlist();
  drawTable(windowSize);
  plots = [scatterPlot(view.across, view.up, windowSize), parallelPlot(view.shown, view.firstAxis, windowSize)];
  for (const { axes, brushMovers, paint } of plots) {
    axes.forEach(strikeExcludedOptions);
    brushMovers.forEach((move) => move());
    paint(view.limits, view.colour);
  }
  drawMarks();
}

function wireChooser() {
  const chooser = d3.select("#chooser").on("toggle", draw).node();
  onPress("#all-columns", () => change({ shown: columns }));
  onPress("#no-columns", () => change({ shown: [] }));
  addEventListener("pointerdown", ({ target }) => (chooser.open &&= chooser.contains(target)));
  addEventListener("keydown", ({ key }) => {
    if (key !== "Escape" || !chooser.open) return;
    chooser.open = false;
    chooser.querySelector("summary").focus();
  });
}

function start() {
  d3.selectAll("nav, main, aside, #actions").attr("hidden", null);
  for (const role of ROLES) {
    d3.select(`#${role}`).on("change", ({ target }) => change({ [role]: columns[target.selectedIndex] }))
      .selectAll("option").data(columns).join("option").text((column) => column.name);
  }
  wireChooser();
  onPress("[data-goes-to]", ({ dataset }) => document.querySelector(dataset.goesTo)?.focus());
  onPress("#save", downloadPage);
  d3.select("#scatter").on("keydown", onScatterKey);
  d3.select("#slider input").on("input", ({ target }) => changeInBurst({ firstAxis: target.valueAsNumber }));
  onPress("#clear", () => change({ limits: new Map(), page: 0 }));

  onPress("#add", () => toggleShortlisted(pointed ?? current()));
  onPress("#compromise", () => change({ ...holding(suggested()), held: null })).text(PICKED_NAME);
  d3.select("#find").on("change", onTypedId);
  d3.select("#only-differences").on("change", ({ target }) => change({ onlyDifferences: target.checked }));
  onPress("#download-shortlist", () => downloadRows("shortlist.csv", view.shortlist));

  d3.select("#table").style("--rows", Math.min(PAGE_ROWS, everyRow.length)).select("tbody").on("pointerleave", () => point(null));
  onPress("#first", () => turnTo(0));
  onPress("#previous", () => turnTo(shownPage() - 1));
  onPress("#next", () => turnTo(shownPage() + 1));
  onPress("#last", () => turnTo(lastPage()));
  d3.select("#page").on("change", ({ target }) => turnTo((parseInt(target.value) || shownPage() + 1) - 1));
  onPress("#download", () => downloadRows("selection.csv", selection()));

  addEventListener("resize", draw);
  addEventListener("hashchange", followAddress);
  followAddress();
}

if (everyRow.length) start();
