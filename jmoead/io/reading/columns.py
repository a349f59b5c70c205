"""Decides which of a table's columns are the objectives."""

import re
import warnings
from collections.abc import Sequence

from jmoead.errors import InputError, unknown_name
from jmoead.io import escapes
from jmoead.io.reading.cells import is_missing, not_a_number
from jmoead.io.reading.table import OBJECTIVE, Table

_INDEX = re.compile(r"|#|i|id|idx|index|no\.?|nr\.?|row|point|solution|unnamed: 0|\.\.\.1", re.I)
_OTHER = re.compile(r"(x|g|var|variable|dec|con|constraint)[ _]?\d+|seed|run|rank|cv", re.I)
_WITH_UNIT = re.compile(r"[$€£¥(]? ?[+-]?[$€£¥]?\d[\d.,]* ?[^\d\s]*")
_MOST_PLAUSIBLE_OBJECTIVES = 20


def choose(
    table: Table, chosen: Sequence[str] | None, n_obj: int | None, names: Sequence[str]
) -> list[int]:
    """The places of the objectives, in order. The arguments are those of `read_front`."""
    if chosen:
        places = [place for entry in chosen for place in _places(table, entry)]
        if len(set(places)) < len(places):
            raise InputError("--columns names a column twice; give each objective once")
    elif names and all(_named(table, name) and not name.isdigit() for name in names):
        places = [place for name in names for place in _places(table, name)]
    else:
        places = _numbered_objectives(table, n_obj) or _remaining(table, n_obj)
    titles = ", ".join(table.title(place) for place in places[:8]) + ", ..." * (len(places) > 8)
    found = f"{len(places)} column{'s' * (len(places) != 1)} of objectives ({titles})"
    if len(places) < 2:
        raise InputError(f"found {found}, but a front needs two or more; choose with --columns")
    is_wide = len(places) > max(len(table.rows), _MOST_PLAUSIBLE_OBJECTIVES) and not chosen
    if n_obj not in (None, len(places)) or (n_obj is None and is_wide):
        expected = f" where {n_obj} are expected" if n_obj else f" but {len(table.rows)} rows"
        transposed = len(table.rows) == n_obj or is_wide
        remedy = "write each point as a row" if transposed else "correct --ref or --n-obj"
        raise InputError(f"found {found}{expected}; choose with --columns, or {remedy}")
    return places


def _named(table: Table, name: str) -> list[int]:
    header = table.header or ()
    exact = [place for place, cell in enumerate(header) if cell in (name, escapes.csv(name))]
    return exact or [k for k, cell in enumerate(header) if cell.casefold() == name.casefold()]


def _places(table: Table, entry: str) -> list[int]:
    """The columns that one entry of --columns stands for. A number is always a position."""
    if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", entry):
        low, high = int(span[1]), int(span[2] or span[1])
        if not 1 <= low <= high <= table.width:
            raise InputError(f"there is no column {entry}; they count from 1 to {table.width}")
        return list(range(low - 1, high))
    places = _named(table, entry)
    if len(places) > 1:
        raise InputError(f"several columns are named {entry!r}; choose by position, from 1")
    if not places:
        hint = "" if table.header else "there is no header, so choose by position, from 1"
        raise unknown_name("column", entry, filter(None, table.header or ()), hint)
    return places


def _numbered_objectives(table: Table, n_obj: int | None) -> list[int]:
    """The columns named f1, f2, ... in that order, unless they are fewer than expected."""
    matches = [(OBJECTIVE.fullmatch(table.name(place)), place) for place in range(table.width)]
    numbered = sorted((int(match[1]), place) for match, place in matches if match)
    if len(dict(numbered)) < len(numbered):
        raise InputError("several columns name the same objective; choose with --columns")
    places = [place for _, place in numbered]
    if len(places) < (n_obj or 2):
        return []
    for place in table.numeric:
        name = table.name(place)
        if not (n_obj or place in places or _OTHER.fullmatch(name) or _INDEX.fullmatch(name)):
            warnings.warn(f"column {name!r} was not taken for an objective", stacklevel=2)
    return places


def _remaining(table: Table, n_obj: int | None) -> list[int]:
    """Every column of numbers but an index."""
    places = list(table.numeric)
    if _is_index(table, places[0], n_obj):
        places.pop(0)
    if len(places) == n_obj and not any(_OTHER.fullmatch(table.name(k)) for k in places):
        return places
    for place in range(table.width):
        if place in places and _OTHER.fullmatch(table.name(place)):
            raise InputError(
                f"column {table.name(place)!r} does not look like an objective; "
                "name the objectives with --columns"
            )
        rows = [row for row in table.rows if not is_missing(row.cell(place))]
        if place in table.numeric or not rows:
            continue
        # Dropping a column of amounts as if it held labels would lose an objective.
        if all(_WITH_UNIT.fullmatch(row.cell(place)) for row in rows):
            raise not_a_number(rows[0].line, rows[0].cell(place))
    for place, name in enumerate(table.header or ()):
        if name and all(map(is_missing, table.column(place))):
            warnings.warn(f"column {name!r} holds no value, and was left out", stacklevel=2)
    return places


def _is_index(table: Table, place: int, n_obj: int | None) -> bool:
    column, others = table.column(place), table.numeric[1:]
    if not all(cell.isascii() and cell.isdigit() for cell in column):
        return False
    if table.header and _INDEX.fullmatch(table.name(place)):
        return True
    start = int(column[0])
    counts_rows = start <= 1 and [*map(int, column)] == [*range(start, start + len(column))]
    if not counts_rows or len(others) < 2 or OBJECTIVE.fullmatch(table.name(place)):
        return False
    if n_obj is not None:
        return len(others) >= n_obj
    if len(column) < 3 or all(cell.lstrip("+-").isdigit() for cell in table.column(others[0])):
        raise InputError(
            f"column {table.title(place)} may number the rows or be an objective; "
            "choose with --columns"
        )
    warnings.warn(
        f"column {table.title(place)} numbers the rows, so it was not taken for an objective; "
        "--columns overrides that",
        stacklevel=2,
    )
    return True
