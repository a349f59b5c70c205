// What the user has chosen, and what follows from it. All else is drawn from these.

const FIRST_COLUMNS = 40, LISTED_COLUMNS = 500, PAGE_ROWS = 20, LONGEST_SHORTLIST = 30;

const FIRST_VIEW = {
  across: objectives[0],
  up: objectives[1],
  colour: objectives[2] ?? columns.find((column) => column.options?.length <= 30) ?? objectives[0],
  shown: columns.filter((column) => column.index < objectives.length + FIRST_COLUMNS || column === columns.at(-1)),
  firstAxis: 0,
  // By column, a Set of options' places, or else [least, greatest], with an infinity for an open end.
  limits: new Map(),
  sort: idColumn,
  descending: false,
  page: 0,
  held: null,
  shortlist: [],
  onlyDifferences: false,
};

// Its entries are replaced and never changed, which is how `remembered` knows what is new.
let view = FIRST_VIEW;
// The row under the pointer, which is no part of the address.
let pointed = null;

/** Does the work again only for other inputs than the last. */
function remembered(work) {
  let last, result;
  return (...inputs) => {
    if (!last || inputs.some((input, k) => input !== last[k])) [last, result] = [inputs, work(...inputs)];
    return result;
  };
}

/** Draws a change without a step in the history, as during a drag. */
function preview(entries) {
  view = { ...view, ...entries };
  pointed = null;
  draw();
}

function change(entries) {
  preview(entries);
  record();
}

function point(row) {
  if (row === pointed) return;
  pointed = row;
  drawMarks();
}

function allows(row, limits = view.limits) {
  for (const [{ values }, limit] of limits) {
    if (!(limit instanceof Set ? limit.has(values[row]) : limit[0] <= values[row] && values[row] <= limit[1])) return false;
  }
  return true;
}

/** The entries of the view that these [column, limit] change. A null or boundless limit is dropped. */
function withLimits(...pairs) {
  const limits = new Map(d3.sort([...view.limits, ...pairs], ([column]) => column.index));
  for (const [column, limit] of pairs) {
    if (isBoundless(column, limit)) limits.delete(column);
  }
  return { limits, page: 0 };
}

const isBoundless = (column, limit) => !limit || (limit instanceof Set ? limit.size === column.options.length : limit[0] === -Infinity && limit[1] === Infinity);

/** Missing numbers come last either way. */
function sortedRows(rows, { values }, descending) {
  return [...rows].sort((a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || (descending ? -1 : 1) * (values[a] - values[b]) || 0);
}

const rowsInOrder = remembered((column, descending) => sortedRows(everyRow, column, descending));
const rowsWithin = remembered((rows, limits) => rows.filter((row) => allows(row, limits)));

/** The rows within the limits, in the table's order. */
const selection = () => rowsWithin(rowsInOrder(view.sort, view.descending), view.limits);

const nearestToPicked = remembered((rows) => {
  const shares = objectives.map((column) => column.values.map(shareOf(column)));
  return d3.least(rows, (row) => d3.sum(shares, (share) => (share[row] - share[data.picked]) ** 2)) ?? null;
});

const suggested = () => (allows(data.picked) ? data.picked : nearestToPicked(selection()));

/** The design in the panel, which is always within the limits; null if none is. */
const current = () => (view.held !== null && allows(view.held) ? view.held : suggested());

/** The entries that hold a selected row, and turn the table to it. */
const holding = (row) => ({ held: row, page: Math.floor(selection().indexOf(row) / PAGE_ROWS) });

/** The columns of the panel and the shortlist, which would be slow with many thousands. */
const listedColumns = remembered((shown) => d3.sort(d3.union(columns.slice(0, LISTED_COLUMNS), shown), (column) => column.index));

function toggleShortlisted(row) {
  const others = view.shortlist.filter((own) => own !== row);
  if (others.length === LONGEST_SHORTLIST) {
    draw();
    notify(`A shortlist holds ${LONGEST_SHORTLIST} designs. Remove one, or download the table.`);
  } else {
    change({ shortlist: others.length < view.shortlist.length ? others : [...others, row] });
  }
}
