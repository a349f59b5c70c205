// The scatter plot of any two columns.

const MOST_BARS = 2000, BAR_COLOUR = "#b8c1cb";

const barEnds = (column, row) => [-1, 1].map((sign) => column.values[row] + sign * errorReach(column, row));

/** An aspiration far from the front would squash it, and is left out. */
function aspirationsInSight(across, up) {
  const inSight = ({ low, high }, value) => Math.abs(value - (low + high) / 2) <= 6 * (high - low);
  const goals = across.objective && up.objective ? data.aspirations : [];
  return goals.map((goal) => [goal[across.index], goal[up.index]]).filter(([a, b]) => inSight(across, a) && inSight(up, b));
}

function drawLandmark(svg, [a, b], symbol) {
  if (Number.isFinite(a + b)) svg.append("path").attr("class", "landmark").attr("transform", `translate(${a},${b})`).attr("d", d3.symbol(symbol, 60));
}

const scatterPlot = remembered((across, up, _windowSize) => {
  const plot = surface("#scatter"), { svg, width, height } = plot, goals = aspirationsInSight(across, up);
  d3.select("#landmarks").text(`◆ ${PICKED_NAME}${goals.length ? " ★ aspiration" : ""}`);
  const [right, top, bottom] = [width - 30, 10, height - 42];
  const reach = (column) => (column.error ? d3.extent(everyRow.flatMap((row) => barEnds(column, row))) : []);
  const y = makeAxis(up, [bottom, top], [...goals.map(([, b]) => b), ...reach(up)]), upTicks = svg.append("g");
  drawTicks(upTicks, d3.axisLeft, y, 6, width > 600 ? 22 : 10);
  const left = Math.ceil(upTicks.node().getBBox().width) + 32;
  upTicks.attr("transform", `translate(${left},0)`);
  const x = makeAxis(across, [left, right], [...goals.map(([a]) => a), ...reach(across)]), count = Math.max(2, (right - left) / 150);
  const letters = Math.max(6, Math.floor((right - left) / 7.5 / Math.min(across.options?.length ?? 1, 2.5 * count)));
  drawTicks(svg.append("g").attr("transform", `translate(0,${bottom})`), d3.axisBottom, x, count, letters);
  const title = (column, place) => svg.append("text").attr("class", "name").attr("text-anchor", "middle").attr("transform", place)
    .text(clipped(column.name, 30) + (note(column) && ` (${note(column)})`));
  title(across, `translate(${(left + right) / 2},${height - 8})`);
  title(up, `translate(17,${bottom / 2}) rotate(-90)`);

  const at = (row) => [x.pixels[row], y.pixels[row]], marks = svg.append("g").attr("class", "marks");
  for (const [a, b] of goals) drawLandmark(svg, [x.place(a), y.place(b)], d3.symbolStar);
  drawLandmark(svg, at(data.picked), d3.symbolDiamond);
  const moveBrush = attachBrush(
    svg.append("g"),
    d3.brush().extent([[left, top], [right, bottom]]),
    (corners) => d3.transpose(corners).map((pixels, k) => [[across, up][k], [x, y][k].limitBetween(pixels)]),
    () => (x.stretch() || y.stretch()) && d3.transpose([x.stretch() ?? [left, right], y.stretch() ?? [top, bottom]]),
  );
  followPointer(svg, (a, b) => (row) => Math.hypot(x.pixels[row] - a, y.pixels[row] - b));

  function drawBars(context, rows) {
    Object.assign(context, { strokeStyle: BAR_COLOUR, globalAlpha: 1, lineWidth: 0.7 });
    // Thousands of bars would be slow, and would merge into one blot.
    for (const row of rows.slice(0, MOST_BARS)) {
      const [[a, b], [c, d]] = [x, y].map((axis) => barEnds(axis.column, row).map(axis.clamped));
      context.stroke(new Path2D(`M${a},${y.pixels[row]}H${b}M${x.pixels[row]},${c}V${d}`));
    }
  }
  const radius = Math.max(1.5, Math.min(4, 12 / everyRow.length ** 0.2));
  function mark(context, row) {
    context.arc(x.pixels[row], y.pixels[row], radius, 0, 2 * Math.PI);
    context.fill();
  }
  function outline(row, role) {
    const [a, b] = at(row);
    if (Number.isNaN(a + b)) return null;
    return role === "listed" ? `M${a - 6},${b - 6}h12v12h-12z` : `M${a - 8},${b}a8,8 0 0 0 16,0a8,8 0 0 0 -16,0`;
  }
  return {
    marks, outline,
    axes: [x, y],
    brushMovers: [moveBrush],
    labelAt: (row) => [x.pixels[row], y.pixels[row] + (y.pixels[row] < top + 16 ? 20 : -11)],
    paint: painter(plot, { mark, perFrame: 2500, opacity: () => 0.85, backdrop: across.error || up.error ? drawBars : null }),
  };
});

function onScatterKey(event) {
  const row = current(), step = { ArrowLeft: -1, ArrowRight: 1, ArrowDown: -1, ArrowUp: 1, Home: -Infinity, End: Infinity }[event.key];
  if (row === null || event.altKey || event.metaKey || !(step || event.key === " ")) return;
  event.preventDefault();
  if (!step) return toggleShortlisted(pointed ?? row);
  const rows = sortedRows(selection(), /Up|Down/.test(event.key) ? view.up : view.across);
  changeInBurst(holding(rows[Math.max(0, Math.min(rows.length - 1, rows.indexOf(row) + step))]));
}
