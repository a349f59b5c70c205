"""The explorer: a front as one HTML page that needs no network.

The page's own scripts are joined into one, in the order that `page.html` lists them.
`d3.min.js` is the file of that name in the npm package d3 7.9.2, unchanged; see `d3.LICENSE`.
"""

import json
import re
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from jmoead.core.kinds import Options, label
from jmoead.io import escapes, tables, templates
from jmoead.io.files import PathLike, write_text
from jmoead.results import estimates
from jmoead.results.exports.summary import Summary


def write_page(path: PathLike, summary: Summary) -> None:
    """Writes the page, atomically."""
    dtypes = tables.frame_of(summary.columns).dtypes
    columns = [_column(summary, name, dtype.kind in "iuf") for name, dtype in dtypes.items()]
    data = {
        "columns": columns,
        "digest": f"{zlib.crc32(json.dumps(columns).encode()):08x}",
        "maximize": summary.maximize,
        "errors": list(summary.errors.items()),
        "margin": estimates.MARGIN,
        "aspirations": summary.aspirations,
        "picked": summary.picked,
    }
    write_text(path, templates.render(__name__, "page.html", summary=summary, data=data))


def _column(summary: Summary, name: str, is_numeric: bool) -> dict[str, Any]:
    """Cells are sent as the text that `to_csv` writes, so the download has the same digits."""
    column: dict[str, Any] = {"name": name, "csv": escapes.csv(name)}
    values, kind = summary.columns[name], summary.variables.get(name)
    if isinstance(kind, Options):
        return column | _coded(values, kind.options.astype(kind.form))
    if name == summary.run_column:
        return column | _coded(values, np.unique(values))
    if not is_numeric:
        return column | _coded(values, sorted(values, key=_reading_order))
    if name in summary.variables:
        column["log"] = kind is not None and kind.is_logarithmic
    return column | {"numbers": " ".join(map(str, values))}


def _coded(values: Iterable[Any], options: Iterable[Any]) -> dict[str, Any]:
    """The distinct options in their order, each as shown and as in a CSV, and each cell's place."""
    by_text = {str(option): option for option in options}
    places = {text: place for place, text in enumerate(by_text)}
    return {
        "options": [
            [label(option), text if isinstance(option, float | np.number) else escapes.csv(text)]
            for text, option in by_text.items()
        ],
        "codes": [places[str(cell)] for cell in values],
    }


def _reading_order(cell: Any) -> str:
    """Puts "case 9" before "case 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(cell).casefold())
