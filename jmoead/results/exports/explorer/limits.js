// Limits as typed numbers and ticked options, and as chips that drop them.

const MOST_OPEN_OPTIONS = 12, ENDS = ["at least", "at most"];

const allowedOptions = (column) => view.limits.get(column) ?? new Set(column.options.keys());

/** What the two boxes hold. For options that are numbers, it is the ends of those that are ticked. */
function typedEnds(column) {
  const limit = view.limits.get(column) ?? [-Infinity, Infinity];
  if (!(limit instanceof Set)) return limit;
  const all = d3.extent(column.optionNumbers), ticked = d3.extent(limit, (option) => column.optionNumbers[option]);
  return ticked.map((end, k) => (end === undefined || end === all[k] ? (k ? Infinity : -Infinity) : end));
}

const endText = (end, k) => (end === (k ? Infinity : -Infinity) ? "" : numberText(end, 15));

/** An end that a design's value was copied for, moved just far enough to take that design in. */
function admitting(column, end, k) {
  const alike = column.values.filter((value) => Number.isFinite(value) && parseNumber(rounded(column, value)) === end);
  return (k ? d3.max : d3.min)([end, ...alike]);
}

function onTypedLimit({ target }, [column, k]) {
  const end = target.value.trim() ? parseNumber(target.value) : k ? Infinity : -Infinity;
  if (Number.isNaN(end)) {
    target.ariaInvalid = true;
    return notify(`"${clipped(target.value, 30)}" is not a number. Write it as 1500, 0.25 or 2e-3.`);
  }
  const [least, greatest] = typedEnds(column).with(k, column.options ? end : admitting(column, end, k)), numbers = column.optionNumbers;
  const limit = numbers ? new Set(d3.range(numbers.length).filter((option) => least <= numbers[option] && numbers[option] <= greatest)) : [least, greatest];
  change(withLimits([column, limit]));
}

function addOptions(box, column) {
  const allow = (options) => change(withLimits([column, new Set(options)]));
  if (column.options.length > 4) {
    box.append("button").text("All").on("click", () => allow(column.options.keys()));
    box.append("button").text("None").on("click", () => allow([]));
  }
  const labels = box.selectAll("label").data(column.options).join("label");
  labels.append("input").attr("type", "checkbox").attr("autocomplete", "off").datum((_, option) => [column, option])
    .on("change", ({ target }, [, option]) => allow((target.checked ? d3.union : d3.difference)(allowedOptions(column), [option])));
  labels.append("span").text((label) => label);
}

function addLimit(column) {
  const box = d3.select(this).attr("class", "limit").attr("role", "group").attr("aria-label", column.name);
  box.append("span").classed("objective", column.objective).text(column.name);
  if (!column.options || column.optionNumbers) {
    const extent = column.options ? d3.extent(column.optionNumbers) : [column.low, column.high];
    box.selectAll("input").data([[column, 0], [column, 1]]).join("input").attr("autocomplete", "off")
      .attr("aria-label", ([, k]) => `${column.name}, ${ENDS[k]}`).attr("placeholder", ([, k]) => rounded(column, extent[k]))
      .on("change", onTypedLimit);
  }
  if (column.options?.length > MOST_OPEN_OPTIONS) {
    // Filled once it is opened, since every design may have a text of its own.
    const folded = box.append("details").attr("class", "options").on("toggle", () => {
      addOptions(folded.on("toggle", null), column);
      fillLimits();
    });
    folded.append("summary").text(`${counted(column.options.length)} options`);
  } else if (column.options) {
    addOptions(box.append("div").attr("class", "options"), column);
  }
}

function fillLimits() {
  const boxes = d3.selectAll(".limit").classed("set", (column) => view.limits.has(column));
  boxes.selectChildren("input").attr("aria-invalid", null).property("value", ([column, k]) => endText(typedEnds(column)[k], k));
  boxes.selectAll(".options input").property("checked", ([column, option]) => view.limits.get(column)?.has(option) ?? true);
}

function limitText(column, limit) {
  if (limit instanceof Set) return clipped(shortened(column.options, 16).filter((_, option) => limit.has(option)).join(", ") || "none", 50);
  const [least, greatest] = limit.map(endText);
  return least && greatest ? `${least} to ${greatest}` : least ? `≥ ${least}` : `≤ ${greatest}`;
}

const drawLimits = remembered((limits, shown) => {
  const listed = d3.sort(d3.union(shown, limits.keys()), (column) => column.index);
  d3.select("#limits .list").selectChildren().data(listed, (column) => column.index).join((enter) => enter.append("div").each(addLimit));
  fillLimits();
  d3.select("#chips").selectAll("button").data([...limits]).join("button").attr("title", "Drop this limit")
    .text(([column, limit]) => `${clipped(column.name, 24)}: ${limitText(column, limit)} ✕`)
    .on("click", (_, [column]) => {
      change(withLimits([column, null]));
      refocus("#chips button", "#chooser summary");
    });
  enable("#clear", limits.size);
});
