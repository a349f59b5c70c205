"""Named columns, and their CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

from jmoead.io import escapes
from jmoead.io.files import PathLike, write_text


def distinct_columns(columns: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The columns by name. A name that is taken gains underscores, so that none is lost."""
    table: dict[str, Any] = {}
    for name, values in columns:
        while name in table:
            name += "_"
        table[name] = values
    return table


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Writes UTF-8 with a header, atomically. Numbers keep every digit, and text stays text."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(escapes.csv, columns))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(escapes.csv(cell) if isinstance(cell, str) else str(cell) for cell in row)
    write_text(path, text.getvalue())
