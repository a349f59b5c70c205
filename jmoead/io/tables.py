"""Named columns, and their CSV."""

import csv
import importlib
import io
from collections.abc import Iterable, Mapping
from typing import Any

from jmoead.io import escapes
from jmoead.io.files import PathLike, as_path, replacing

_COMPRESSORS = {".gz": "gzip", ".xz": "lzma", ".bz2": "bz2"}


def distinct_columns(columns: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The columns by name. A name that is taken gains underscores, so that none is lost."""
    table: dict[str, Any] = {}
    for name, values in columns:
        while name in table:
            name += "_"
        table[name] = values
    return table


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Writes UTF-8 with a header, atomically. Numbers keep every digit, and text stays text.

    A name that ends in .gz, .xz or .bz2 is compressed.
    """
    suffix = as_path(path).suffix.lower()
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(escapes.csv, columns))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(escapes.csv(cell) if isinstance(cell, str) else str(cell) for cell in row)
    data = text.getvalue().encode(errors="replace")
    if suffix in _COMPRESSORS:
        data = importlib.import_module(_COMPRESSORS[suffix]).compress(data)
    with replacing(path) as file:
        file.write(data)
