// Numbers and names as text.

/** NaN unless the text is plainly a number. A comma is refused, as 1,500 has two readings. */
function parseNumber(text) {
  const plain = text.trim().replace("−", "-").replace(/inf$|∞/i, "Infinity");
  return /^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|Infinity)$/i.test(plain) ? Number(plain) : NaN;
}

const counted = (count) => count.toLocaleString("en");

function numberText(value, digits) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "nan" : value > 0 ? "inf" : "-inf";
  const short = Number(value.toPrecision(digits)), size = Math.abs(short);
  return size && (size < 1e-3 || size >= 10 ** (digits + 2)) ? short.toExponential() : String(short);
}

const rounded = (column, value) => (column.whole && Number.isSafeInteger(value) ? String(value) : numberText(value, column.digits));

function valueText(column, row) {
  if (column.options) return column.options[column.values[row]];
  // A double would round a long whole number, such as a job's id.
  return /^-?\d+$/.test(column.cells[row]) ? column.cells[row] : rounded(column, column.values[row]);
}

function cellText(column, row) {
  const error = column.error?.values[row];
  return valueText(column, row) + (error > 0 ? ` ± ${numberText(error, 2)}` : "");
}

const note = (column) => [column.objective && (column.maximised ? "maximised" : "minimised"), column.log && "log"].filter(Boolean).join(", ");

const clipped = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);

/** The texts in at most so many letters each, cut where they stay different. */
function shortened(texts, most) {
  const spelt = texts.map((text) => [...text]), long = spelt.filter((letters) => letters.length > most);
  const firstDifference = long[0]?.findIndex((letter, k) => long.some((other) => other[k] !== letter));
  const keeping = (head) => (letters) => `${letters.slice(0, head).join("")}…${letters.slice(head + 1 - most).join("")}`;
  const cuts = [
    (letters) => clipped(letters.join(""), most),
    keeping(most >> 1),
    keeping(0),
    (letters) => clipped(`…${letters.slice(Math.max(0, firstDifference - 2)).join("")}`, most),
  ];
  for (const cut of cuts) {
    const short = spelt.map((letters) => (letters.length > most ? cut(letters) : letters.join("")));
    if (new Set(short).size === texts.length) return short;
  }
  return texts.map((text, k) => clipped(`${k + 1}: ${text}`, most));
}
