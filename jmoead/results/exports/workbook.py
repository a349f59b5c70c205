"""A front as an Excel workbook."""

from jmoead.errors import InputError
from jmoead.io.files import PathLike, as_path
from jmoead.io.workbooks import write_sheets
from jmoead.results.exports.summary import Summary

_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14


def write_workbook(path: PathLike, summary: Summary) -> None:
    """Writes the sheets Front and Run, atomically."""
    columns = summary.columns
    if as_path(path).suffix.lower() != ".xlsx":
        raise InputError(f"Excel would not open {path}; end the name with .xlsx, or use to_csv")
    size = len(next(iter(columns.values())))
    if size > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise InputError(
            f"the front has {size:,} rows and {len(columns):,} columns, and a sheet holds "
            f"{_MOST_ROWS:,} and {_MOST_COLUMNS:,}; use to_csv"
        )
    directions = (
        f"{name} is {'maximised' if larger else 'minimised'}"
        for name, larger in zip(summary.objectives, summary.maximize, strict=True)
    )
    facts = [summary.title, *summary.sentences, *directions]
    write_sheets(path, "Front", list(columns.items()), ("Run", facts))
