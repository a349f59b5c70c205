"""Named columns as an Excel workbook, in which text stays text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jmoead.io.files import PathLike, replacing

# What XML cannot hold.
_UNWRITABLE = dict.fromkeys(
    {*range(32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF} - set(b"\t\n\r"), "\ufffd"
)


def write_sheets(
    path: PathLike,
    title: str,
    columns: Sequence[tuple[str, Any]],
    notes: tuple[str, Iterable[str]] | None = None,
) -> None:
    """Writes a sheet of the columns, atomically. `notes` are the title and lines of another."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    # First, so that a path that cannot be written leaves no sheet half made.
    with replacing(path) as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(columns[0][1]) + 1}"
        for place, (name, _) in enumerate(columns, 1):
            width = min(max(len(name) + 5, 13), 50)
            sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.append([_text(sheet, name, Font(bold=True)) for name, _ in columns])
        for row in zip(*(cells for _, cells in columns), strict=True):
            sheet.append([_cell(sheet, value) for value in row])
        if notes is not None:
            sheet = book.create_sheet(notes[0])
            for line in notes[1]:
                sheet.append([_text(sheet, line)])
        book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    # Past 15 digits a sheet would round a whole number, such as an id.
    if isinstance(value, int | np.integer) and abs(int(value)) < 10**15:
        return int(value)
    if isinstance(value, float | np.floating) and not math.isinf(value):
        # By way of its shortest digits, so that float32's 0.1 is not 0.100000001.
        return None if math.isnan(value) else float(str(value))
    return _text(sheet, str(value))


def _text(sheet: Any, text: str, font: Any = None) -> Any:
    """A cell that is no formula, even once it is edited."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, text.translate(_UNWRITABLE))
    cell.data_type, cell.quotePrefix = "s", True
    if font is not None:
        cell.font = font
    return cell
