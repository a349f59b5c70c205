// Parallel coordinates. The objectives' axes stay, and a slider moves through the others.

const SEGMENTS_PER_FRAME = 4000, LETTER_WIDTH = 7.5;

/** Room for the name above the axis, and for the ticks to its left. */
function axisWidth(column) {
  const ticks = column.options ?? [column.low, column.high].map((end) => rounded(column, end));
  return Math.min(130, Math.max(66, LETTER_WIDTH * column.name.length + 14, LETTER_WIDTH * d3.max(ticks, (tick) => tick.length) + 18));
}

/** How many of these columns have room, and at least one. */
const countFitting = (some, room) => Math.min(some.length, Math.max(1, d3.bisect(d3.cumsum(some, axisWidth), room)));

/** The columns that are drawn, with the slider set to match. */
function slideTo(firstAxis, shown, room) {
  const fixed = shown.filter((column) => column.objective), others = shown.slice(fixed.length), rest = room - d3.sum(fixed, axisWidth);
  const lastStart = others.length - countFitting(d3.reverse(others), rest), first = Math.min(firstAxis, lastStart);
  const drawn = others.slice(first, first + countFitting(others.slice(first), rest));
  const slider = d3.select("#slider").property("hidden", !lastStart);
  slider.select("span").text(`Axes ${first + 1} to ${first + drawn.length} of ${counted(others.length)}`);
  slider.select("input").attr("max", lastStart).property("value", first);
  return [...fixed, ...drawn];
}

const parallelPlot = remembered((shown, firstAxis, _windowSize) => {
  const box = d3.select("#parallel"), room = box.node().parentNode.clientWidth - 30;
  const drawn = slideTo(firstAxis, shown, room), wanted = drawn.map(axisWidth);
  const widths = wanted.map((width) => width * Math.max(1, room / d3.sum(wanted)));
  box.style("width", `${Math.floor(Math.max(room, d3.sum(wanted)) + 30)}px`);
  const plot = surface("#parallel"), { svg, height } = plot, [top, bottom] = [34, height - 10];
  const xs = Array.from(d3.cumsum(widths), (edge, k) => 28 + edge - widths[k] / 2), marks = svg.append("g").attr("class", "marks");
  const names = shortened(drawn.map((column) => column.name), Math.floor(d3.max(widths) / LETTER_WIDTH));
  const axes = drawn.map((column) => makeAxis(column, column.maximised ? [top, bottom] : [bottom, top]));
  const brushMovers = axes.map((axis, k) => {
    const { column } = axis, group = svg.append("g").attr("class", "axis").attr("transform", `translate(${xs[k]},0)`);
    drawTicks(group.append("g"), d3.axisLeft, axis, 5, Math.floor((xs[k] - (xs[k - 1] ?? 0) - 14) / LETTER_WIDTH));
    const label = (kind, y, text) => group.append("text").attr("class", kind).attr("text-anchor", "middle").attr("y", y).text(text);
    label(column.objective ? "name objective" : "name", 14, names[k]).append("title").text(column.name);
    label("note", 27, note(column));
    return attachBrush(group.append("g"), d3.brushY().extent([[-14, top], [14, bottom]]), (pixels) => [[column, axis.limitBetween(pixels)]], axis.stretch);
  });
  followPointer(svg, (a, b) => {
    const k = Math.max(1, Math.min(xs.length - 1, d3.bisect(xs, a))), share = (a - xs[k - 1]) / (xs[k] - xs[k - 1]);
    if (!(share > -0.1 && share < 1.1)) return () => Infinity;
    return (row) => Math.abs(axes[k - 1].pixels[row] * (1 - share) + axes[k].pixels[row] * share - b);
  });
  const line = d3.line((_, k) => xs[k], (y) => y).defined((y) => !Number.isNaN(y)), heights = (row) => axes.map((axis) => axis.pixels[row]);
  function mark(context, row) {
    line.context(context)(heights(row));
    context.stroke();
  }
  // Up to one pixel of the screen, a line takes the canvas a fraction of the time.
  if (everyRow.length > 1000) plot.behind.lineWidth = plot.inFront.lineWidth = 1 / devicePixelRatio;
  return {
    marks, axes, brushMovers,
    outline: (row) => line.context(null)(heights(row)),
    paint: painter(plot, { mark, perFrame: Math.ceil(SEGMENTS_PER_FRAME / (axes.length + 1)), opacity: (count) => Math.max(0.08, Math.min(0.9, 5 / count ** 0.5)) }),
  };
});
