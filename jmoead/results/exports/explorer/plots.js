// What the two plots share: colours, painting, the pointer and brushes.

const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#882255", "#999933", "#332288", "#44aa99", "#555555"];
const RAMP = d3.quantize((t) => d3.interpolateViridis(0.92 * t), 24), FADED = "#e2e6ea", NO_COLOUR = "#888888";
const POINTER_REACH = 14, LONGEST_CLICK = 4;

const rowColours = remembered((column) => {
  const share = shareOf(column).clamp(true);
  const colour = (value) => (column.options ? PALETTE[value % PALETTE.length] : RAMP[Math.round(share(value) * (RAMP.length - 1))]);
  return Array.from(column.values, (value) => colour(value) ?? NO_COLOUR);
});

const drawLegend = remembered((column) => {
  const legend = d3.select("#legend").text("");
  if (!column.options) {
    legend.append("span").text(rounded(column, column.low));
    legend.append("i").attr("class", "ramp").style("background", `linear-gradient(90deg, ${RAMP})`);
    legend.append("span").text(rounded(column, column.high));
    return;
  }
  const entries = legend.selectAll("span").data(shortened(column.options.slice(0, PALETTE.length), 18)).join("span");
  entries.attr("title", (_, k) => column.options[k]).append("i").style("background", (_, k) => PALETTE[k]);
  entries.append("span").text((label) => label);
  if (column.options.length > PALETTE.length) legend.append("span").text("… colours repeat");
});

/** Empties a plot and fits it to its box. Marks go on canvases, which take many more than SVG. */
function surface(id) {
  const box = d3.select(id), { clientWidth: width, clientHeight: height } = box.node();
  const [behind, inFront] = box.selectAll("canvas").attr("width", width * devicePixelRatio).attr("height", height * devicePixelRatio).nodes().map((canvas) => {
    cancelAnimationFrame(canvas.nextFrame);
    canvas.ariaBusy = false;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  });
  return { svg: box.select("svg").text(""), behind, inFront, width, height };
}

// An order that favours no end of the front.
const mixedRows = d3.shuffler(d3.randomLcg(0.5))([...everyRow]);

/** Calls `mark` for some rows in each frame, so that the page answers however many there are. */
function paintInSlices(context, rows, perFrame, mark) {
  const { canvas } = context;
  const paintFrom = (first) => {
    for (const row of rows.slice(first, first + perFrame)) {
      context.beginPath();
      mark(context, row);
    }
    if (first + perFrame < rows.length) canvas.nextFrame = requestAnimationFrame(() => paintFrom(first + perFrame));
    else canvas.ariaBusy = false;
  };
  cancelAnimationFrame(canvas.nextFrame);
  canvas.ariaBusy = true;
  canvas.nextFrame = requestAnimationFrame(() => paintFrom(0));
}

/** Paints the selected rows in colour. Behind them every row is grey, which is painted only once. */
function painter({ behind, inFront, width, height }, { mark, perFrame, opacity, backdrop }) {
  const paintGrey = remembered(() => {
    behind.fillStyle = behind.strokeStyle = FADED;
    paintInSlices(behind, mixedRows, perFrame, mark);
  });
  return remembered((limits, colouring) => {
    const rows = mixedRows.filter((row) => allows(row, limits)), colours = rowColours(colouring);
    behind.canvas.hidden = !limits.size;
    if (limits.size) paintGrey();
    inFront.clearRect(0, 0, width, height);
    backdrop?.(inFront, rows);
    inFront.globalAlpha = opacity(rows.length);
    paintInSlices(inFront, rows, perFrame, (context, row) => {
      context.fillStyle = context.strokeStyle = colours[row];
      mark(context, row);
    });
  });
}

/** The selected row nearest to the pointer is shown, and a click, but no drag, holds it. */
function followPointer(svg, distanceFrom) {
  let pressed = [NaN, NaN];
  const nearest = (event) => {
    const distance = distanceFrom(...d3.pointer(event, svg.node())), row = d3.least(selection(), distance);
    return row !== undefined && distance(row) <= POINTER_REACH ? row : null;
  };
  svg.on("pointermove", (event) => event.buttons || point(nearest(event))).on("pointerleave", () => point(null));
  svg.on("pointerdown", ({ x, y }) => (pressed = [x, y])).on("click", (event) => {
    const row = nearest(event);
    // A brush keeps the click from giving the plot the focus.
    svg.node().parentNode.focus({ preventScroll: true });
    if (row !== null && Math.hypot(event.x - pressed[0], event.y - pressed[1]) <= LONGEST_CLICK) change(holding(row));
  });
}

let draggedBrush = null;

/** Ties a brush to the limits both ways, and returns what moves it. A click leaves the limits alone. */
function attachBrush(group, brush, limitsOf, stretch) {
  const move = () => draggedBrush === brush || group.call(brush.move, stretch());
  let hasMoved;
  group.call(brush.on("start brush end", ({ sourceEvent, selection, type }) => {
    if (!sourceEvent) return;
    if (type === "start") {
      [draggedBrush, hasMoved] = [brush, false];
    } else if (type === "brush" && selection) {
      hasMoved = true;
      preview(withLimits(...limitsOf(selection)));
    } else if (type === "end") {
      draggedBrush = null;
      if (hasMoved) record();
      // After the click that may follow, which needs its target to stay.
      setTimeout(draw);
    }
  }));
  return move;
}

/** Outlines the shortlisted, the current and the pointed rows. */
function drawOutlines({ marks, outline, labelAt }) {
  const rows = [...view.shortlist.map((row) => ["listed", row]), ["current", current()], ["pointed", pointed]];
  const groups = marks.text("").selectAll("g").data(rows.filter(([, row]) => row !== null)).join("g").attr("class", ([role]) => role);
  groups.append("path").attr("d", ([role, row]) => outline(row, role));
  if (!labelAt) return;
  groups.filter(([role, row]) => role === "listed" && labelAt(row).every(Number.isFinite))
    .append("text").attr("transform", ([, row]) => `translate(${labelAt(row)})`).attr("text-anchor", "middle").text(([, row]) => row);
}
