"""Reads a table whose columns' names are known, as those of a laboratory's log are.

Its header then shows the separator and the table's top. Numbers could not, as they do for a front:
a log may have no row yet, rows without values, or only words.
"""

import csv
import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jmoead.errors import InputError
from jmoead.fronts import labels
from jmoead.fronts.dialect import SEPARATORS
from jmoead.fronts.lines import Lines
from jmoead.fronts.rows import COMMENT, Row
from jmoead.fronts.sources import contents_of
from jmoead.io.files import PathLike, unreadable

_LINES_FOR_HEADER = 200


class NamedTable(NamedTuple):
    """A file's rows below its header, without empty ones and the header's repeats.

    Attributes:
        header: The file's own names of all its columns.
        places: Where each name that was asked for stands among them.
        separator: What stands between cells. A workbook's is a tab.
        n_sheets: How many the workbook has, or 0 for text.
    """

    header: tuple[str, ...]
    places: dict[str, int]
    rows: list[Row]
    separator: str
    n_sheets: int


def read_named(path: PathLike, names: Sequence[str]) -> NamedTable | None:
    """The table that has a column for each of `names`, or None if the file is blank."""
    sheets = []

    def has_names(text: str) -> bool:
        sheets.append(text)
        return all(_header_of(Lines(text), names)[2].values())

    try:
        text = contents_of(path, has_names)
    except OSError as error:
        raise unreadable(path, error) from None
    if not isinstance(text, str):
        raise InputError("an array has no names for its columns; give CSV or a workbook")
    if not text.strip():
        return None
    separator, header, found = _header_of(lines := Lines(text), names)
    for name, places in found.items():
        if len(places) != 1:
            raise _no_single_column(name, places, header, names)
    rows = []
    for row in _rows_of(lines, separator):
        if row.line > header.line and row.cells and row.cells != header.cells:
            if len(row.cells) > header.width and not row.is_comment:
                raise InputError(
                    f"row {row.line} has {len(row.cells)} cells and the header {header.width}; "
                    "name every column, and put no separator inside a number"
                )
            if (named := places_of(row.cells, names)) != found:
                if all(named.values()):
                    raise InputError(
                        f"row {row.line} is a header with the columns in another order; bring "
                        "the rows below it into the order of the first"
                    )
                rows.append(row)
    columns = {name: own[0] for name, own in found.items()}
    return NamedTable(header.cells, columns, rows, separator, len(sheets))


def plain(cell: str) -> str:
    """What spellings of one word share: no letter case, spacing, or spreadsheet's mark for text."""
    return " ".join(cell.removeprefix("'").casefold().split())


def _header_of(lines: Lines, names: Sequence[str]) -> tuple[str, Row, dict[str, list[int]]]:
    """The separator and the first row under which the most names are found, and their places."""
    candidates = (
        (separator, row, places_of(row.cells, names))
        for separator in SEPARATORS
        for row in itertools.islice(_rows_of(lines, separator), _LINES_FOR_HEADER)
    )

    def merit(candidate: tuple[str, Row, dict[str, list[int]]]) -> tuple[int, ...]:
        separator, row, found = candidate
        # Blanks part a list of names that has commas too, as in a title.
        return sum(map(bool, found.values())), separator != " ", not row.is_comment

    return max(candidates, key=merit)


def _rows_of(lines: Lines, separator: str) -> Iterator[Row]:
    for number, line in lines.every():
        line = " ".join(line.split()) if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        cells = [cell.strip() for cell in cells]
        width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        is_rule = all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in cells)
        # `#1` is a run's label.
        is_comment = bool(COMMENT.match(line)) and not re.match(r"\s*#\d", line)
        yield Row(number, () if is_rule else tuple(cells), width, is_comment)


def places_of(cells: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The cells that spell each name: exactly, or else more and more loosely."""

    def loose(cell: str) -> str:
        return re.sub(
            r"[ _-]+", "", plain(COMMENT.sub("", cell, 1) if COMMENT.match(cell) else cell)
        )

    found: dict[str, list[int]] = {name: [] for name in names}
    taken: set[int] = set()
    for spelling in (str, plain, loose, lambda cell: loose(labels.without_unit(cell))):
        spelt: dict[str, list[int]] = {}
        for place, cell in enumerate(cells):
            if place not in taken:
                spelt.setdefault(spelling(cell), []).append(place)
        for name in names:
            found[name] = found[name] or spelt.pop(spelling(name), [])
            taken.update(found[name])
    return found


def _no_single_column(name: str, places: list[int], header: Row, names: Sequence[str]) -> Exception:
    if places:
        return InputError(
            f"the columns {places[0] + 1} and {places[1] + 1} are both {name!r}; rename one"
        )
    others = [cell for cell in header.cells if plain(cell) not in map(plain, names)]
    close = difflib.get_close_matches(name, others, 1)
    remedy = f"rename {close[0]!r} to that" if close else f"the header needs {', '.join(names)}"
    return InputError(f"no column is named {name!r}; {remedy}")
