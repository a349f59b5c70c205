// The view as the address's fragment, such as #front=…&up=cost&max.mass=5&shortlist=3,17.

const ROLES = ["across", "up", "colour"];

/** "0-2,7" for 0, 1, 2 and 7. */
function spansText(places) {
  const spans = [];
  for (const place of places) {
    if (spans.at(-1)?.[1] === place - 1) spans.at(-1)[1] = place;
    else spans.push([place, place]);
  }
  return spans.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** The distinct places below `count` that the text names; null if it is absent or names only others. */
function parseSpans(text, count) {
  if (text === null) return null;
  const places = new Set();
  for (const span of text.split(",")) {
    const [, first, last = first] = span.match(/^(\d+)(?:-(\d+))?$/) ?? [];
    for (let place = Number(first); place <= Math.min(last, count - 1); place++) places.add(place);
  }
  return places.size || !text ? [...places] : null;
}

function entriesOf({ shown, firstAxis, limits, sort, descending, page, held, shortlist, onlyDifferences, ...roles }) {
  const entries = ROLES.map((role) => [role, roles[role].name]);
  for (const [{ name }, limit] of limits) {
    if (limit instanceof Set) entries.push([`options.${name}`, spansText(d3.sort(limit))]);
    else entries.push(...[[`min.${name}`, limit[0]], [`max.${name}`, limit[1]]].filter(([, end], k) => end !== (k ? Infinity : -Infinity)));
  }
  const columns = spansText(shown.map((column) => column.index));
  const others = { columns, axis: firstAxis, sort: sort.name, descending, page: page + 1, design: held, shortlist, differences: onlyDifferences };
  return [...entries, ...Object.entries(others)].map(([key, value]) => [key, String(value)]);
}

/** Names only what differs from the first view. */
function fragmentOf(view) {
  const first = new Map(entriesOf(FIRST_VIEW));
  const entries = entriesOf(view).filter(([key, value]) => first.get(key) !== value);
  return `#${new URLSearchParams([["front", data.digest], ...entries])}`.replaceAll("%2C", ",");
}

function parseLimit(fields, { name, options }) {
  if (options) {
    const places = parseSpans(fields.get(`options.${name}`), options.length);
    return places && new Set(places);
  }
  const ends = ["min", "max"].map((end) => parseNumber(fields.get(`${end}.${name}`) ?? ""));
  return ends.map((end, k) => (Number.isNaN(end) ? (k ? Infinity : -Infinity) : end));
}

/** Whatever makes no sense is as in the first view. */
function viewOf(fields) {
  const places = (key, count) => parseSpans(fields.get(key), count);
  const limits = columns.map((column) => [column, parseLimit(fields, column)]);
  const shown = places("columns", columns.length);
  return {
    ...Object.fromEntries(ROLES.map((role) => [role, columnsByName.get(fields.get(role)) ?? FIRST_VIEW[role]])),
    shown: shown ? d3.sort(shown).map((place) => columns[place]) : FIRST_VIEW.shown,
    firstAxis: places("axis", columns.length)?.[0] ?? 0,
    limits: new Map(limits.filter((pair) => !isBoundless(...pair))),
    sort: columnsByName.get(fields.get("sort")) ?? idColumn,
    descending: fields.get("descending") === "true",
    page: Math.max(0, (places("page", everyRow.length + 1)?.[0] ?? 1) - 1),
    held: places("design", everyRow.length)?.[0] ?? null,
    shortlist: places("shortlist", everyRow.length)?.slice(0, LONGEST_SHORTLIST) ?? [],
    onlyDifferences: fields.get("differences") === "true",
  };
}

let recording;

function followAddress() {
  clearTimeout(recording);
  const fields = new URLSearchParams((location.hash || document.body.dataset.savedView || "").slice(1));
  // A later run may have replaced the file, and its ids are those of other designs.
  const isForeign = (fields.get("front") ?? data.digest) !== data.digest;
  const byPlace = isForeign ? [...fields.keys()].filter((key) => /^(design$|shortlist$|columns$|options\.)/.test(key)) : [];
  byPlace.forEach((key) => fields.delete(key));
  preview(viewOf(fields));
  if (byPlace.length) notify("This address is of another front, so its designs, options and columns are left out.");
}

function record() {
  clearTimeout(recording);
  const fragment = fragmentOf(view);
  try {
    if (fragment !== location.hash) history.pushState(null, "", fragment);
  } catch {
    // A sandboxed frame, as in a mail's preview, has no address to keep.
  }
}

/** One step in the history for a burst of changes, as from a key that is held down. */
function changeInBurst(entries) {
  preview(entries);
  clearTimeout(recording);
  recording = setTimeout(record, 300);
}
