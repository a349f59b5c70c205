// The front's columns. A row's number is its design's id.

const data = JSON.parse(document.getElementById("data").textContent);

/** With options, a column's values are their places. A missing number is NaN. */
function readColumn({ name, csv, options, codes, numbers, log }) {
  const cells = options ? codes.map((code) => options[code][1]) : numbers.match(/\S+/g) ?? [];
  const values = Float64Array.from(codes ?? cells, (cell) => (cell === "inf" ? Infinity : cell === "-inf" ? -Infinity : Number(cell)));
  const finite = values.filter(Number.isFinite), labels = options?.map(([label]) => label);
  const [low = 0, high = 0] = options ? [0, options.length - 1] : d3.extent(finite);
  // Where no scale is declared: half of the values would share the lowest fiftieth of a linear axis.
  log ??= !options && high > 1e3 * low && d3.median(finite) < high / 50;
  return {
    name, csv, cells, values, low, high,
    log: log && low > 0,
    options: labels,
    optionNumbers: labels?.every((label) => Number.isFinite(parseNumber(label))) ? labels.map(parseNumber) : null,
    infinities: [-Infinity, Infinity].filter((end) => values.includes(end)),
    // A large float is whole only for lack of digits.
    whole: finite.every(Number.isSafeInteger) && (Math.max(-low, high) < 1e6 || !/[.e]/.test(numbers)),
    // Enough to tell the values apart, even where they share a large constant.
    digits: Math.min(15, 5 + Math.max(0, Math.floor(Math.log10(Math.max(-low, high) / (high - low || Infinity))))),
  };
}

const csvColumns = data.columns.map(readColumn), idColumn = csvColumns.at(-1);
const csvColumnsByName = d3.index(csvColumns, (column) => column.name);
for (const [name, error] of data.errors) csvColumnsByName.get(name).error = csvColumnsByName.get(error);

// A standard error is shown with its value, and is a column of its own only in a download.
const columns = [...d3.difference(csvColumns, [idColumn], csvColumns.map((column) => column.error))];
columns.forEach((column, index) => Object.assign(column, { index, objective: index < data.maximize.length, maximised: data.maximize[index] }));
const columnsByName = d3.index(columns, (column) => column.name);
const objectives = columns.filter((column) => column.objective);
const everyRow = d3.range(idColumn.values.length);

/** How far a row's error bar reaches each way; 0 without a known error. */
const errorReach = ({ error }, row) => (Number.isFinite(error?.values[row]) ? data.margin * error.values[row] : 0);

/** Takes a finite value to its share of the column's range, on the column's scale. */
const shareOf = (column) => (column.log ? d3.scaleLog : d3.scaleLinear)([column.low, column.high], [0, 1]);
