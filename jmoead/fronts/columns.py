"""Decides which of a table's columns are the objectives."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from jmoead.errors import InputError, unknown_name
from jmoead.fronts import labels
from jmoead.fronts.arrays import MOST_PLAUSIBLE_OBJECTIVES
from jmoead.fronts.cells import is_missing, not_a_number
from jmoead.fronts.doubt import AmbiguousError
from jmoead.fronts.labels import (
    CONSTRAINT,
    DATE,
    FEASIBLE,
    OBJECTIVE,
    OPTUNA_VALUE,
    RUN,
    VARIABLE,
)
from jmoead.fronts.table import Table
from jmoead.io import escapes

_INDEX = re.compile(
    r"|#|i|id|idx|index|no\.?|nr\.?|number|row|point|solution|unnamed: 0|\.\.\.1", re.I
)
_BOOKKEEPING = RUN, FEASIBLE, DATE
# But not a date such as 01.03.2024.
_WITH_UNIT = re.compile(r"(?!\d+\.\d\d?\.\d)[$€£¥(]? ?[+-]?[$€£¥]?\d[\d.,]*+ ?[^\d\s]*")
_CHOOSE = "choose with --columns"


def choose(
    table: Table,
    chosen: Sequence[str] | None,
    n_obj: int | None,
    names: Sequence[str],
    own: Sequence[str] = (),
) -> list[int]:
    """The places of the objectives, in order.

    `own` names those of the run that wrote the table. The other arguments are `read_front`'s.
    """
    is_by_name = not chosen and all(_named(table, name) and not name.isdigit() for name in names)
    if chosen:
        places = [place for entry in chosen for place in _places(table, entry)]
        if len(set(places)) < len(places):
            raise InputError("--columns names a column twice; give each objective once")
    elif own and not (names and is_by_name):
        places = places_of(table, own)
    elif names and is_by_name:
        places = [place for name in names for place in _places(table, name)]
    else:
        places = _values(table) or _numbered_objectives(table, n_obj) or _remaining(table, n_obj)
    titles = [table.title(place) if k < 8 else "..." for k, place in enumerate(places[:9])]
    counted = "1 column" if len(places) == 1 else f"{len(places)} columns"
    found = f"{counted} of objectives ({', '.join(titles)})"
    if len(places) < 2:
        raise AmbiguousError(f"found {found}, but a front needs two or more", _CHOOSE)
    is_wide = len(places) > max(table.length, MOST_PLAUSIBLE_OBJECTIVES) and not chosen
    if n_obj not in (None, len(places)) or (n_obj is None and is_wide):
        expected = f" where {n_obj} are expected" if n_obj else f" but {table.length} rows"
        transposed = table.length == n_obj or is_wide
        remedy = "write each point as a row" if transposed else "correct --ref or --n-obj"
        raise AmbiguousError(f"found {found}{expected}", f"{_CHOOSE}, or {remedy}")
    if not (chosen or is_by_name):
        _check_order(table, places, names)
    return places


def places_of(table: Table, names: Sequence[str]) -> list[int]:
    """The one column of each name."""
    found = [_named(table, name) for name in names]
    if any(len(places) != 1 for places in found):
        raise InputError(f"it lacks one of the columns {', '.join(names)}")
    return [places[0] for places in found]


def _check_order(table: Table, places: list[int], names: Sequence[str]) -> None:
    """Refuses to take columns by position where their names speak against that."""
    keys = [labels.key(name) for name in names]
    keys = ["" if key.isdigit() or OBJECTIVE.fullmatch(key) else key for key in keys]
    for place, wanted in zip(places, keys, strict=False):
        key = labels.key(table.name(place))
        # Optuna may have sorted its named objectives.
        is_sorted = wanted and table.name(place).startswith("values_") and not key.isdigit()
        if key and key != wanted and (key in keys or is_sorted):
            raise AmbiguousError(
                f"the columns {', '.join(map(table.title, places))} cannot be matched with the "
                f"objectives {', '.join(names)}",
                "give them in that order with --columns",
            )


def _named(table: Table, name: str) -> list[int]:
    """The columns with this name, or failing that with the closest spelling of it."""
    spellings = (name, escapes.csv(name))
    for form in (str, str.casefold, labels.key):
        wanted = {*map(form, spellings)}
        if places := [k for k, cell in enumerate(table.header or ()) if form(cell) in wanted]:
            return places
    return []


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


def _values(table: Table) -> list[int]:
    """The objectives of Optuna's table of trials, by their numbers if they have no names."""
    header = table.header or ()
    places = [place for place, name in enumerate(header) if OPTUNA_VALUE.fullmatch(name)]
    places = [place for place in places if place not in table.standard_errors]
    if all(labels.key(header[place]).isdecimal() for place in places):
        places.sort(key=lambda place: float(labels.key(header[place])))
    is_optuna = any(name == "state" or name.startswith(("params", "values_")) for name in header)
    return places if is_optuna else []


def _numbered_objectives(table: Table, n_obj: int | None) -> list[int]:
    """The columns named f1, f2, ... in that order, unless they are fewer than expected."""
    matches = [(OBJECTIVE.fullmatch(table.bare_name(k)), k) for k in range(len(table.header or ()))]
    numbered = sorted((int(match[1]), place) for match, place in matches if match)
    if len(dict(numbered)) < len(numbered):
        raise AmbiguousError("several columns name the same objective", _CHOOSE)
    places = [place for _, place in numbered]
    if len(places) < (n_obj or 2):
        return []
    for place in _candidates(table):
        name = table.name(place)
        if not (n_obj or place in places or _is_other(table, place) or _INDEX.fullmatch(name)):
            table.notes.append(f"column {name!r} was not taken for an objective")
    return places


def _candidates(table: Table) -> list[int]:
    """Every column of numbers but standard errors and the designs' ids."""
    places = [place for place in table.numeric if place not in table.standard_errors]
    return places[:-1] if len(places) > 2 and _holds_ids(table, places[-1]) else places


def _holds_ids(table: Table, place: int) -> bool:
    """Whether it is the column that ends our tables, of which any rows may have been kept."""
    if table.name(place).rstrip("_") != "design":
        return False
    return _whole_numbers(table, place, may_have_point=True) is not None


def _is_other(table: Table, place: int) -> bool:
    """Whether the column's name is more often that of something else than of an objective."""
    name = table.bare_name(place)
    roles = VARIABLE, CONSTRAINT, *_BOOKKEEPING
    return name.lower() == "rank" or any(role.fullmatch(name) for role in roles)


def _remaining(table: Table, n_obj: int | None) -> list[int]:
    """Every column of numbers but an index and standard errors."""
    places = _candidates(table)
    if not places or (table.dialect is None and not table.header):
        return places
    if not RUN.fullmatch(table.name(places[0])) and _is_index(table, places[0], n_obj):
        places.pop(0)
    values = [k for k in places if not any(r.fullmatch(table.bare_name(k)) for r in _BOOKKEEPING)]
    # With more columns than that, some may be variables.
    places = values if len(values) == (n_obj or 2) else places
    if len(places) == n_obj and not any(_is_other(table, place) for place in places):
        return places
    for place in places:
        if _is_other(table, place):
            raise AmbiguousError(
                f"column {table.name(place)!r} does not look like an objective",
                "name the objectives with --columns",
            )
    for place in sorted({*range(table.width)} - {*table.numeric} - table.standard_errors):
        column = table.column(place)
        filled = (row for row, cell in enumerate(column) if not is_missing(cell))
        if (first := next(filled, None)) is None:
            if name := table.name(place):
                table.notes.append(f"column {name!r} holds no value, and was left out")
        # Dropping a column of amounts as if it held labels would lose an objective.
        elif all(_WITH_UNIT.fullmatch(column[row]) for row in itertools.chain([first], filled)):
            raise not_a_number(table.lines[first], column[first])
    return places


def _is_index(table: Table, place: int, n_obj: int | None) -> bool:
    others = [k for k in _candidates(table)[1:] if not _is_other(table, k)]
    name = table.name(place)
    is_named_so = table.header and _INDEX.fullmatch(name)
    # JSON's whole numbers have become floats, but their column is never without a name.
    if is_named_so and _whole_numbers(table, place, may_have_point=bool(name)) is not None:
        return True
    if table.dialect is None or (column := _whole_numbers(table, place)) is None:
        return False
    counts_rows = column[0] <= 1 and (np.diff(column) == 1).all()
    if not counts_rows or len(others) < 2 or OBJECTIVE.fullmatch(table.bare_name(place)):
        return False
    if n_obj is not None:
        return len(others) >= n_obj
    raise AmbiguousError(
        f"column {table.title(place)} may number the rows or be an objective",
        f"{_CHOOSE}, or pass --n-obj",
    )


def _whole_numbers(table: Table, place: int, may_have_point: bool = False) -> np.ndarray | None:
    """The column, if it is written as whole numbers from 0 up."""
    values = table.plain_numbers(place)
    if values is not None and not ((values >= 0) & (values == values.round())).all():
        return None
    if values is not None and values.dtype.kind == "i":
        return values
    whole = r"[0-9]{1,18}(\.0)?" if may_have_point else "[0-9]{1,18}"
    column = table.column(place)
    return np.array(column, float) if all(re.fullmatch(whole, cell) for cell in column) else None
