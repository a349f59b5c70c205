"""Finds the header and the points among a file's rows."""

import collections
import dataclasses
import re
import warnings
from collections.abc import Sequence

from jmoead.errors import InputError
from jmoead.io.reading.cells import Row, commas_do_both, is_missing, is_number, not_a_number

OBJECTIVE = re.compile(r"(?:f|obj|objective|objs)[ _]?[\[(]?(\d+)[\])]?", re.I)
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|avg|median|min|max|std|count", re.I)


@dataclasses.dataclass(frozen=True)
class Table:
    """The rows that are points, the places of their columns of numbers, and any header."""

    rows: list[Row]
    numeric: list[int]
    header: tuple[str, ...] | None

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def name(self, place: int) -> str:
        return self.header[place] if self.header and place < len(self.header) else ""

    def title(self, place: int) -> str:
        """A column's name, or else its position from 1."""
        name = self.name(place)
        return name if name and not name.isdigit() else str(place + 1)

    def column(self, place: int) -> list[str]:
        return [row.cell(place) for row in self.rows]


def find(rows: list[Row], separator: str, header: bool | None, expected: Sequence[str]) -> Table:
    """The table within `rows`. Titles and notes around it are dropped, and anything odd refused.

    Args:
        rows: Comments included, since one may hold the header.
        separator: What the lines were split at.
        header: Whether a first row of numbers is a header; None decides from the file.
        expected: Names that a header may hold, to tell it from a row of units.
    """
    plain = [row for row in rows if not row.is_comment]
    shapes = collections.Counter(row.numbers for row in plain if len(row.numbers) > 1)
    # Of equally common shapes the last, since titles and headers come first.
    shape = max(reversed(shapes), key=shapes.__getitem__)
    first = next(row for row in plain if row.numbers == shape)
    names, start = _header([row for row in rows if row.line < first.line], first, expected)
    body = [row for row in plain if row.line > start and row.cells != names]
    while not _looks_like_data(body[0], first):
        above = body.pop(0)
        if separator == "," and len(above.cells) > 1 and _are_split_decimals(above, first):
            raise commas_do_both(first.line)
    while not _looks_like_data(body[-1], first):
        last = body.pop()
        warnings.warn(f"line {last.line} is not a point, and was left out", stacklevel=2)
    if names is None and len(body) > 1 and _is_numbered_header(body, separator, header):
        names = body.pop(0).cells
    numeric = [
        place
        for place in range(max(len(row.cells) for row in body))
        if place in shape or _is_mostly_numbers([row.cell(place) for row in body])
    ]
    for row in body:
        _check(row, first, numeric, names)
    return Table(body, numeric, names)


def _header(
    above: list[Row], first: Row, expected: Sequence[str]
) -> tuple[tuple[str, ...] | None, int]:
    """The names that fit the first point's row, and their line."""
    width, candidates = len(first.cells), []
    has_labels = 0 not in first.numbers or first.cells[0] in ("0", "1")
    for row in above:
        cells = row.cells
        # R, and pandas when it prints, give the column of row names no cell.
        if len(cells) == width - 1 > 1 and row.width < first.width and has_labels and cells[0]:
            cells = ("", *cells)
        numbered = cells[1:] == _counting(width - 1) and not is_number(cells[0])
        is_text = not row.numbers and row.has_text and sum(map(bool, cells)) > 1
        if len(cells) >= width and (numbered or is_text):
            known = sum(cell in expected or bool(OBJECTIVE.fullmatch(cell)) for cell in cells)
            candidates.append((known, not row.is_comment, row.line, cells))
        elif not row.is_comment and (first.numbers[0] in row.numbers or not row.has_text):
            # A header below would hide this row, which may be a damaged point.
            break
    candidates = [entry for entry in candidates if entry[0] or len(entry[3]) <= first.width]
    if not candidates:
        return None, 0
    *_, line, cells = max(candidates)
    return cells, line


def _looks_like_data(row: Row, first: Row) -> bool:
    """Whether a row at the table's edge is a point, even a damaged one, and not a title or note."""
    if not row.has_text:
        return True
    begins_as_number = re.match(r"[+-]?\.?\d+([.,]\d|$)", row.cell(first.numbers[0]))
    is_aligned = len(row.cells) == len(first.cells) and bool(set(row.numbers) & {*first.numbers})
    is_caption = row.cells[0].endswith((":", "="))
    return (is_aligned or bool(begins_as_number and 0 in first.numbers)) and not is_caption


def _are_split_decimals(names: Row, first: Row) -> bool:
    whole = all(re.fullmatch(r"[+-]?\d+", cell) for cell in first.cells)
    return whole and len(first.cells) == 2 * len(names.cells)


def _is_numbered_header(body: list[Row], separator: str, header: bool | None) -> bool:
    """Whether the first row is pandas' default header, 0,1, which is also a common point."""
    if header is not None:
        return header
    first = body[0]
    top, *points = (tuple(map(row.cell, first.numbers)) for row in body)
    if len(top) < 2 or top != _counting(len(top)) or (separator == " " and not first.has_text):
        return False
    if not first.cells[0] and all(row.cells[0] for row in body[1:]):
        # The corner above the rows' names.
        return True
    rest = [cell for point in points for cell in point]
    whole = [cell for cell in rest if re.fullmatch(r"[+-]?\d+", cell)]
    if not whole and (len(top) > 2 or any(cell.endswith((".0", ",0")) for cell in rest)):
        return True
    if len(whole) == len(rest):
        # Among whole numbers, it stands out only by dominating all the rest.
        in_doubt = all(int(cell) >= k for point in points for k, cell in enumerate(point))
    else:
        in_doubt = not whole
    if in_doubt:
        raise InputError(
            f"{separator.join(first.cells)!r} on line {first.line} may be a point or the column "
            "numbers that pandas writes; pass --header or --no-header"
        )
    return False


def _counting(width: int) -> tuple[str, ...]:
    return tuple(map(str, range(width)))


def _is_mostly_numbers(column: list[str]) -> bool:
    present = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) > len(present)


def _check(row: Row, first: Row, numeric: list[int], names: tuple[str, ...] | None) -> None:
    for cell in row.cells[: numeric[0] + 1]:
        if _SUMMARY.fullmatch(cell.rstrip(":")):
            raise InputError(
                f"line {row.line}, {cell!r}, is a summary and not a point; remove it, or start the "
                "line with #"
            )
    if not row.numbers and row.has_text:
        raise not_a_number(row.line, next(cell for cell in row.cells if not is_missing(cell)))
    room = max(first.width if len(first.cells) < first.width - 1 else 0, len(first.cells))
    is_long = bool(row.numbers) and row.numbers[-1] >= max(room, len(names or ()))
    if is_long or row.width <= first.numbers[-1]:
        raise InputError(
            f"line {row.line} has {len(row.cells)} value{'s' * (len(row.cells) > 1)} but line "
            f"{first.line} has {len(first.cells)}; give every point the same columns, with no "
            "separator inside a number"
        )
