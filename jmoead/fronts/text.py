"""Reads a table of text: tells its dialect and its edges, and has pandas parse the rows."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jmoead.errors import InputError
from jmoead.fronts import dialect, layout
from jmoead.fronts.cells import is_missing, is_number, not_a_number
from jmoead.fronts.dialect import Dialect
from jmoead.fronts.layout import Layout
from jmoead.fronts.lines import Lines
from jmoead.fronts.parsed import Columns
from jmoead.fronts.rows import Row
from jmoead.fronts.table import Table

SUMMARY = r"(?i:(?:grand |sub)?total|sum|mean|average|avg|median|min|max|std|count):*"
# What pandas would take for numbers, and `as_floats` refuses: the 05 of 2,05, and 5, or ,5.
_LEADING_ZERO = re.compile(rb'(?<![^,])[\s"]*+0\d[\s"]*+(?![^,])')
_BARE_COMMA = re.compile(rb"(?<!\d),\d|\d,(?!\d)")
_NOT_A_POINT, _COMMENTED_OUT = "not a point", "commented out"
_CELLS_THAT_TELL = 300


def read(text: str, expected: Sequence[str], decimal: str | None, header: bool | None) -> Table:
    """The table in a text. Titles and notes around it are dropped, and anything odd is refused.

    The arguments are those of `read_table`.
    """
    lines = Lines(text)
    sample = dialect.sample_of(lines)
    separator = dialect.separator_of(sample)
    found = layout.find(lines, sample, separator, expected)
    rows, numbers, comments = _tidied(lines, found, separator)
    names = found.names
    if names is None and len(rows) > 1 and _begins_with_header(rows, found, separator, header):
        names, rows, numbers = found.top.cells, rows[1:], numbers[1:]
    usual = found.first.numbers
    decimal = decimal or dialect.decimal_of([row.cell(k) for row in found.sample] for k in usual)
    doubt = _LEADING_ZERO if separator == "," else _BARE_COMMA
    is_doubtful = "," in (separator, decimal) and any(map(doubt.search, lines.distinct_shapes))
    cells = Columns(rows, found.width, Dialect(separator, decimal), () if is_doubtful else usual)
    numeric = [k for k in range(found.width) if k in usual or _is_mostly_numbers(cells.text(k))]
    decimal = decimal or dialect.decimal_of(
        map(str.strip, cells.text(k)) for k in numeric if k not in cells.numbers
    )
    table = Table(cells, numeric, names, Dialect(separator, decimal), numbers.tolist())
    _count_left_out(table, found, comments)
    table.sets = _between_gaps(numbers, lines, [*table.left_out])
    return table


def as_lines(rows: Iterable[Iterable[Any]], quoting: Any = csv.QUOTE_MINIMAL) -> str:
    """Cells of any type as text, so that one set of rules finds the header and the points."""

    def plain(cell: Any) -> Any:
        if type(cell) in (int, float):
            return cell
        return "" if cell is None else " ".join(str(cell).replace("\0", " ").split())

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=quoting)
    writer.writerows(map(plain, row) for row in rows)
    return text.getvalue()


def _begins_with_header(rows: list[str], found: Layout, separator: str, told: bool | None) -> bool:
    """Whether a first row with numbers names the columns. `told` is what the user says of it."""
    below = functools.cache(lambda: Columns(rows[1:], found.width, Dialect(separator, None)))
    if told is None:
        told = layout.is_numbered_header(found.top, lambda k: below().text(k), separator)
    if told and len(found.top.cells) > found.width:
        raise _uneven(found.top, found.first)
    return told


def _tidied(lines: Lines, found: Layout, separator: str) -> tuple[list[str], np.ndarray, list[Row]]:
    """The table's rows with a cell for each column, their lines' numbers, and the comments.

    pandas would fill a short line, and run on from a stray quote, so it is given neither.
    """
    inside = slice(lines.index(found.top.line), lines.index(found.bottom.line) + 1)
    rows, numbers = lines.texts[inside], lines.numbers[inside]
    shapes, untidy, heading = lines.shapes, _untidy(lines.distinct_shapes, found, separator), None
    if found.header:
        at = lines.index(found.header.line)
        heading, untidy = lines.texts[at], untidy | {shapes[at]}
    comments, is_kept = [], [True] * len(rows)
    for k in itertools.compress(itertools.count(), map(untidy.__contains__, shapes[inside])):
        is_kept[k] = False
        if rows[k] == heading:
            continue
        for row in layout.rows_of([(int(numbers[k]), rows[k])], separator, found.first):
            if row.is_comment:
                comments.append(row)
            elif row.cells != found.names:
                _check(row, found)
                cells = (row.cell(place).replace('"', '""') for place in range(found.width))
                rows[k], is_kept[k] = separator.join(f'"{cell}"' for cell in cells), True
    if all(is_kept):
        return rows, numbers, comments
    return list(itertools.compress(rows, is_kept)), numbers[is_kept], comments


def _untidy(shapes: set[bytes], found: Layout, separator: str) -> set[bytes]:
    """The shapes of the lines that need a closer look."""
    tidy = _tidy_line(found, separator)

    def is_tidy(shape: bytes) -> bool:
        line = (b" ".join(re.findall(rb"[^ \t]+", shape)) if separator == " " else shape).decode()
        return bool(tidy.fullmatch(line + separator))

    return set(itertools.filterfalse(is_tidy, shapes))


def _tidy_line(found: Layout, separator: str) -> re.Pattern[str]:
    """Matches a line, with a separator after it, in which `_check` could find nothing to refuse."""
    end, numbers, room = re.escape(separator), set(found.first.numbers), _room(found)
    signs = r"-+\d., eE".replace(separator, "")
    words = rf'(?: *+"[^"]*+"|[^"#{end}]*+)' if separator != " " else r'(?:"[^"]*+"|[^"#,\s]++)'

    def cell(place: int) -> str:
        if place in numbers:
            return rf"(?:nan|[{signs}]*+)"
        if place < found.first.numbers[0]:
            return rf'(?![ "]*+{SUMMARY}[ "]*{end}){words}'
        return words if place < room else ""

    alike = itertools.groupby(map(cell, range(found.width)))
    cells = "".join(f"(?:{kind}{end}){{{len(list(run))}}}" for kind, run in alike)
    return re.compile(rf"(?!\s*+[%/])(?=\D*+\d){cells}")


def _room(found: Layout) -> int:
    """How many columns may hold a number. One separator after the last cell opens no further."""
    first = found.first
    own = first.width if len(first.cells) < first.width - 1 else len(first.cells)
    return max(own, len(found.names or ()))


def _check(row: Row, found: Layout) -> None:
    """Refuses a row inside the table that is a summary, only words, too long or too short."""
    first = found.first
    for cell in row.cells[: first.numbers[0] + 1]:
        if re.fullmatch(SUMMARY, cell):
            raise InputError(
                f"line {row.line}, {cell!r}, is a summary and not a point; remove it, or start the "
                "line with #"
            )
    words = [cell for cell in map(row.cell, first.numbers) if not is_missing(cell)]
    if words and not row.numbers:
        raise not_a_number(row.line, words[0])
    if max(row.numbers, default=0) >= _room(found) or row.width <= first.numbers[-1]:
        raise _uneven(row, first)


def _uneven(row: Row, first: Row) -> InputError:
    values = "1 value" if len(row.cells) == 1 else f"{len(row.cells)} values"
    return InputError(
        f"line {row.line} has {values} but line {first.line} has {len(first.cells)}; give "
        "every point the same columns, with no separator inside a number"
    )


def _is_mostly_numbers(column: Iterable[str]) -> bool:
    present = itertools.filterfalse(is_missing, map(str.strip, column))
    told = list(itertools.islice(present, _CELLS_THAT_TELL))
    return 2 * sum(map(is_number, told)) > len(told)


def _count_left_out(table: Table, found: Layout, comments: list[Row]) -> None:
    """Counts the comments and other lines that look like points, and notes the first of each."""
    first, start = found.first, (found.header or found.top).line
    hidden = sorted(
        row.line
        for row in comments + found.outside
        if row.is_comment and row.cells != table.header
        if row.width == first.width and {*row.numbers} >= {*first.numbers}
    )
    if inside := [line for line in hidden if line > start]:
        table.notes.append(f"line {inside[0]} looks like a point, but is {_COMMENTED_OUT}")
    if strays := found.strays():
        more = f", as were {len(strays) - 1} more" if len(strays) > 1 else ""
        table.notes.append(f"line {strays[0].line} is not a point, and was left out{more}")
    table.left_out = dict.fromkeys(hidden, _COMMENTED_OUT)
    table.left_out |= {row.line: _NOT_A_POINT for row in strays + found.unknown_units()}


def _between_gaps(numbers: np.ndarray, lines: Lines, left_out: list[int]) -> np.ndarray | None:
    """Each row's set, where empty lines, comments or repeated headers part the rows' `numbers`."""
    counted = np.setdiff1d(lines.numbers, left_out, assume_unique=True)
    gaps = np.diff(np.searchsorted(counted, numbers)) > 1
    # A gap after every point is only wide spacing.
    return np.append(0, gaps.cumsum()) if gaps.any() and not gaps.all() else None
