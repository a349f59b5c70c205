// A column along a line of pixels: its scale, its ticks, and its limits as a brush's ends.

const INFINITY_ROOM = 22;

/** From the pixel of the lowest values to that of the highest, with room for the values `also`. */
function makeAxis(column, [start, end], also = []) {
  const [low, high] = d3.extent([column.low, column.high, ...also.filter((value) => Number.isFinite(value) && (value > 0 || !column.log))]);
  const room = Math.sign(end - start) * INFINITY_ROOM, has = (infinity) => column.infinities.includes(infinity);
  const range = [start + room * has(-Infinity), end - room * has(Infinity)];
  // The domain has a margin, so that a brush can take in the extremes.
  const factor = high > low ? (high / low) ** 0.04 : 1.1, margin = column.options ? 0.4 : 0.04 * (high - low) || 0.1 * Math.abs(low) || 1;
  const scale = column.log ? d3.scaleLog([low / factor, Math.min(high * factor, Number.MAX_VALUE)], range) : d3.scaleLinear([low - margin, high + margin], range);
  const place = (value) => (value === Infinity ? end - room / 3 : value === -Infinity ? start + room / 3 : scale(value));
  const clamped = (value) => d3.median([start, end, scale(column.log ? Math.max(value, Number.MIN_VALUE) : value)]);

  /** With no more digits than a pixel tells apart. */
  function valueAt(pixel) {
    const value = scale.invert(pixel), step = 10 ** Math.floor(Math.log10(Math.abs(scale.invert(pixel + 1) - value)));
    return step ? Number((Math.round(value / step) * step).toPrecision(15)) : value;
  }

  return {
    column, scale, place, clamped,
    pixels: column.values.map(place),

    /** An end that is dragged past every value is open. */
    limitBetween(pixels) {
      const [from, to] = d3.sort(pixels, scale.invert), [least, greatest] = [valueAt(from), valueAt(to)];
      if (column.options) return new Set(d3.range(column.options.length).filter((option) => least <= option && option <= greatest));
      return [
        (from - place(has(-Infinity) ? -Infinity : column.low)) * room <= 0 ? -Infinity : column.whole ? Math.ceil(least) : least,
        (to - place(has(Infinity) ? Infinity : column.high)) * room >= 0 ? Infinity : column.whole ? Math.floor(greatest) : greatest,
      ];
    },

    /** The pixels of the column's limit, or null if it has none that one stretch could show. */
    stretch() {
      const limit = view.limits.get(column);
      if (!limit) return null;
      const [least, greatest] = limit instanceof Set ? d3.extent(limit) : limit;
      if (limit instanceof Set ? greatest - least + 1 !== limit.size : least > greatest) return null;
      const slack = column.whole ? 0.4 : 0;
      return d3.extent([least - slack, greatest + slack], (value) => (Number.isFinite(value) ? clamped(value) : value > 0 ? end : start));
    },
  };
}

function tickValues({ column, scale }, count) {
  if (column.options) return d3.range(0, column.options.length, Math.ceil(column.options.length / (2.5 * count)));
  if (column.low === column.high) return column.values.some(Number.isFinite) ? [column.low] : [];
  let ticks = scale.ticks(count);
  if (column.log && ticks.length > count + 1) {
    const leading = (digits) => ticks.filter((tick) => digits.test(tick.toExponential()));
    ticks = [leading(/^1e/), leading(/^[13]e/), leading(/^[125]e/)].find((some) => some.length >= 3) ?? ticks;
  }
  return column.whole ? ticks.filter(Number.isInteger) : ticks;
}

/** Draws about `count` ticks by d3.axisLeft or d3.axisBottom, with options cut to so many letters. */
function drawTicks(group, side, axis, count, letters) {
  const { column, scale, place } = axis, values = tickValues(axis, count);
  const texts = column.options ? shortened(values.map((option) => column.options[option]), letters) : values.map((value) => rounded(column, value));
  const text = (value, k) => texts[k] ?? rounded(column, value);
  const withInfinities = Object.assign((value) => place(value), { range: scale.range, copy: () => withInfinities });
  group.call(side(withInfinities).tickSizeOuter(0).tickSizeInner(4).tickValues([...values, ...column.infinities]).tickFormat(text));
  axis.ticks = group.selectAll(".tick");
}

function strikeExcludedOptions({ column, ticks }) {
  const limit = view.limits.get(column);
  ticks.classed("excluded", (option) => limit instanceof Set && !limit.has(option));
}
