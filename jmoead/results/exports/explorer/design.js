// The panel with one design.

const PICKED_NAME = data.aspirations.length ? "best match" : "compromise";

function designTitle(row) {
  if (row === null) return "No design is within the limits";
  if (everyRow.length === 1 || row !== suggested()) return `Design ${row}`;
  return `Design ${row}, ${row === data.picked ? "the" : "nearest the"} ${PICKED_NAME}`;
}

function drawValues(list, pairs) {
  d3.select(list).selectChildren().data(pairs.flat())
    .join((enter) => enter.append((_, k) => document.createElement(k % 2 ? "dd" : "dt"))).text((text) => text);
}

const drawEveryValue = remembered((row, listed) => {
  const pairs = row === null ? [] : listed.map((column) => [column.name, cellText(column, row)]);
  if (pairs.length && listed.length < columns.length) pairs.push(["…", `${counted(columns.length - listed.length)} more in the CSV`]);
  drawValues("#objectives", pairs.slice(0, objectives.length));
  drawValues("#others", pairs.slice(objectives.length));
});

function drawDesign() {
  const row = pointed ?? current();
  d3.select("#design h2").classed("pointed", row !== current()).text(designTitle(row));
  d3.select("#add").text(view.shortlist.includes(row) ? "Take off shortlist" : "Add to shortlist");
  enable("#add", row !== null);
  enable("#compromise", current() !== suggested());
  drawEveryValue(row, listedColumns(view.shown));
}

function onTypedId({ target }) {
  const row = parseNumber(target.value);
  if (!target.value) return;
  target.value = "";
  if (!everyRow.includes(row)) notify(`The designs' ids go from 0 to ${everyRow.length - 1}.`);
  else if (!allows(row)) notify(`Design ${row} is outside the limits. Clear them to see it.`);
  else change(holding(row));
}
