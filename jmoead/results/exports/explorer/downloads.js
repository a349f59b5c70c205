// The files that the page hands out.

// Taken before anything is drawn.
const blankPage = document.documentElement.cloneNode(true);

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  d3.create("a").attr("href", href).attr("download", name).node().click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function downloadRows(name, rows) {
  const cells = rows.map((row) => csvColumns.map((column) => column.cells[row]));
  download(name, "text/csv", `${d3.csvFormatRows([csvColumns.map((column) => column.csv), ...cells])}\n`);
}

/** The address of a file is of no use on another machine, so the copy holds the view itself. */
function downloadPage() {
  blankPage.querySelector("body").dataset.savedView = fragmentOf(view);
  download("explorer.html", "text/html", `<!doctype html>\n${blankPage.outerHTML}`);
}
