"""A user's table of experiments, checked and set against the trials so far."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jmoead.core.kinds import Options
from jmoead.core.space import Layout, leaf_names
from jmoead.errors import InputError, brief
from jmoead.fronts.named import places_of
from jmoead.io.tables import distinct_columns
from jmoead.ops.replicates import sorted_rows
from jmoead.problem.cells import is_empty, number_in, options_by_column, plain_cell
from jmoead.problem.host import limits_of
from jmoead.problem.problem import Problem
from jmoead.results.trials import FAILED, OK, OWN_COLUMNS, PENDING, STATUSES, WITHDRAWN
from jmoead.running.host.trials import Entries, TrialTable

_NOT_GIVEN = -1


class CellError(InputError):
    """A cell that cannot be taken. A reader of files words it anew, with the file's own places."""

    def __init__(self, row: int, column: str, value: Any, fault: str) -> None:
        super().__init__(f"row {row} has {_shown(value)} for {column!r}, {fault}")
        self.row, self.column, self.fault = row, column, fault


class Names(NamedTuple):
    """The columns that a problem's trials have."""

    variables: Sequence[str]
    objectives: Sequence[str]
    constraints: Sequence[str]


def _shown(value: Any) -> str:
    return "nothing" if is_empty(value) else brief(plain_cell(value))


def changes_in(table: Any, trials: TrialTable, problem: Problem) -> tuple[Entries, list[int]]:
    """Returns the rows that a user's table adds or changes, and the id of each of its rows."""
    columns, count = _columns_of(table, problem.space.layout)
    names = names_of(problem, columns)
    cells = _matched(columns, names, count)
    ids, rows = _ids(cells["id"], trials)
    is_new = rows < 0

    def so_far(name: str, width: int) -> np.ndarray:
        found = np.full((count, width), np.nan)
        if trials[name].shape[1] == width:
            found[~is_new] = trials[name][rows[~is_new]]
        return found

    old = [so_far(name, len(own)) for name, own in zip("xfg", names, strict=True)]
    options = options_by_column(problem.space.layout)
    given = [_numbers(cells, own, options if own is names.variables else {}) for own in names]
    wished, before = _wishes(cells["status"]), np.full(count, _NOT_GIVEN)
    before[~is_new] = trials.shown_status[rows[~is_new]]
    has_come_back = (before > PENDING) & (before != WITHDRAWN)
    is_stale = has_come_back & (wished == PENDING) & np.isnan(given[1]).all(1)
    given[0][is_stale], wished[is_stale] = np.nan, _NOT_GIVEN
    x, f, g = (np.where(np.isnan(new), kept, new) for new, kept in zip(given, old, strict=True))
    is_moved = (x != old[0]).any(1)
    _check_points(x, is_moved, names.variables, problem)
    if problem.computes_limits:
        lacks_limits = np.isnan(g).any(1) & ~np.isnan(f).all(1)
        if (is_due := (is_moved & ~is_new) | lacks_limits).any():
            g[is_due] = _computed(problem, x[is_due], g.shape[1])
    now, then = np.hstack([x, f, g]), np.hstack(old)
    is_changed = ((now != then) & ~(np.isnan(now) & np.isnan(then))).any(1)
    was_whole = np.isfinite(np.hstack(old[1:])).all(1)
    status = _statuses(wished, before, is_changed & ~(was_whole & (before > OK)), np.hstack([f, g]))
    order = _entry_order(x, status, is_new)
    ids[order[is_new[order]]] = trials.new_ids(int(is_new.sum()))
    order = order[(is_changed | (status != before))[order]]
    return Entries(*(column[order] for column in (ids, x, f, g, status))), ids.tolist()


def _columns_of(table: Any, layout: Layout) -> tuple[dict[str, list[Any]], int]:
    """Returns the cells by the columns' names, and the count of rows."""
    if hasattr(table, "columns"):
        if len(set(table.columns)) < len(table.columns):
            twice = next(name for name in table.columns if list(table.columns).count(name) > 1)
            raise InputError(f"the table has two columns {twice!r}; give each once")
        columns = {str(name): list(table[name]) for name in table.columns}
        if getattr(getattr(table, "index", None), "name", None) == "id":
            columns.setdefault("id", list(table.index))
        return columns, len(table)
    is_listed = isinstance(table, Iterable) and not isinstance(table, str | Mapping)
    rows = list(table) if is_listed else [table]
    if not all(hasattr(row, "items") for row in rows):
        raise InputError("record takes a frame or a list of dicts, with the columns of trials()")
    rows = [_spread_out(row, place, layout) for place, row in enumerate(rows)]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, np.nan) for row in rows] for name in names}, len(rows)


def _spread_out(row: Mapping[Any, Any], place: int, layout: Layout) -> dict[str, Any]:
    """Returns a row with a cell for each entry of a variable that came as an array."""
    cells, names, start = {str(name): cell for name, cell in row.items()}, None, 0
    for leaf, shape in zip(leaf_names(layout.structure), layout.shapes, strict=True):
        size = int(np.prod(shape))
        if shape and np.ndim(cells.get(leaf, 0)):
            if np.shape(array := np.array(cells.pop(leaf), object)) != shape:
                raise CellError(place, leaf, array.tolist(), f"but its shape is {shape}")
            names = names or layout.names()
            cells.update(zip(names[start : start + size], array.ravel(), strict=True))
        start += size
    return cells


def names_of(problem: Problem, columns: Iterable[str]) -> Names:
    """Returns the problem's columns. An unknown count is that of its names, or of `columns`."""

    def named(letter: str, names: Sequence[str] | None, count: int | None) -> Sequence[str]:
        if names is None and count is None:
            count = next(k for k in range(10**6) if f"{letter}{k + 1}" not in columns)
        return names or [f"{letter}{k + 1}" for k in range(count or 0)]

    objectives = named("f", problem.objective_names, problem.n_obj)
    constraints = named("g", problem.constraint_names, problem.n_constraints)
    if len(objectives) < 2 or (problem.constraints is not None and not constraints):
        raise InputError(
            "the table does not show how many objectives and constraints there are; give the "
            "problem n_obj and n_constraints"
        )
    problem.with_counts(len(objectives), len(constraints))
    groups = problem.variable_names or problem.space.layout.names(), objectives, constraints
    # As in `trials`, where a name that is taken gains an underscore.
    every = [*OWN_COLUMNS, *(name for group in groups for name in group)]
    distinct = iter(list(distinct_columns((name, None) for name in every))[len(OWN_COLUMNS) :])
    return Names(*([next(distinct) for _ in group] for group in groups))


def _matched(columns: dict[str, list[Any]], names: Names, count: int) -> dict[str, list[Any]]:
    """Returns the cells of each column that counts, empty where the table has no such column."""
    wanted = ["id", "status", *(name for group in names for name in group)]
    is_ours = "started" in columns
    header = [name for name in columns if name in wanted or not (is_ours and name in OWN_COLUMNS)]
    places = {name: own for name, own in places_of(header, wanted).items() if own}
    for name, own in places.items():
        if len(own) > 1:
            raise InputError(
                f"the columns {header[own[0]]!r} and {header[own[1]]!r} are both {name!r}"
            )
    found = {name: columns[header[own[0]]] for name, own in places.items()}
    others = [name for place, name in enumerate(header) if [place] not in places.values()]
    absent = {name.casefold(): name for name in wanted if name not in found}
    # Other columns are ignored, but not one that was surely meant.
    for name in others:
        close = difflib.get_close_matches(
            name.casefold(), absent.keys() - {"id", "status"}, 1, 0.75
        )
        if close or found.keys() <= {"id"}:
            listed = absent[close[0]] if close else ", ".join(wanted[1:12])
            raise InputError(f"the table's column {name!r} is unknown; name it as {listed}")
    return {name: found.get(name, [np.nan] * count) for name in wanted}


def _ids(cells: list[Any], trials: TrialTable) -> tuple[np.ndarray, np.ndarray]:
    """Returns each row's id and its row among the trials, which is -1 for a new one."""
    places = {own: row for row, own in enumerate(trials["id"].tolist())}
    seen: dict[float, int] = {}
    ids, rows = np.zeros(len(cells), np.int64), np.full(len(cells), -1)
    for row, cell in enumerate(cells):
        if is_empty(cell):
            continue
        if (own := number_in(cell)) is None or own not in places:
            raise CellError(row, "id", cell, "which no trial has; leave it out for a new run")
        if seen.setdefault(own, row) != row:
            raise CellError(row, "id", cell, f"as row {seen[own]} has; a replicate takes no id")
        ids[row], rows[row] = own, places[own]
    return ids, rows


def _numbers(
    cells: dict[str, list[Any]], names: Sequence[str], options: dict[int, Options]
) -> np.ndarray:
    """Returns these columns as flat rows hold them, with NaN for an empty cell."""
    found = np.full((len(cells["id"]), len(names)), np.nan)
    for column, name in enumerate(names):
        kind = options.get(column)
        for row, cell in enumerate(cells[name]):
            value = number_in(cell, kind)
            if value is None and not is_empty(cell):
                fault = f"which is none of its options; {kind.advice}" if kind else ""
                raise CellError(row, name, cell, fault or "which is no number; correct it")
            found[row, column] = np.nan if value is None else value
    return found


def _check_points(x: np.ndarray, is_moved: np.ndarray, names: Any, problem: Problem) -> None:
    if np.isnan(x).any():
        row, column = np.argwhere(np.isnan(x))[0]
        raise CellError(row, names[column], None, "but a new run needs every variable; fill it in")
    if fault := problem.space.fault(x[is_moved], measured=True):
        row, column = np.flatnonzero(is_moved)[fault[0]], fault[1]
        raise CellError(row, names[column], x[row, column], f"{fault[2]}; correct it")


def _computed(problem: Problem, x: np.ndarray, width: int) -> np.ndarray:
    if (g := limits_of(problem, x)).shape[1] != width:
        raise InputError(
            f"the problem has {width} constraints, but its functions return {g.shape[1]}"
        )
    return g


def _wishes(cells: list[Any]) -> np.ndarray:
    wished = np.full(len(cells), _NOT_GIVEN)
    for row, cell in enumerate(cells):
        if not is_empty(cell):
            if (word := str(cell).strip().casefold()) not in STATUSES:
                raise CellError(row, "status", cell, f"which is none of {', '.join(STATUSES)}")
            wished[row] = STATUSES.index(word)
    return wished


def _statuses(
    wished: np.ndarray, before: np.ndarray, may_move: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A status that differs from the trial's holds. Otherwise its values decide, if it may move."""
    is_whole = np.isfinite(values).all(1)
    is_wished = (wished != _NOT_GIVEN) & (wished != before)
    if (is_short := is_wished & (wished == OK) & ~is_whole).any():
        raise CellError(int(is_short.argmax()), "status", "ok", "but lacks a value; fill it in")
    by_values = np.where(is_whole, OK, np.where(np.isinf(values).any(1), FAILED, PENDING))
    stays = (before == WITHDRAWN) | ~may_move | ((before > OK) & ~is_whole)
    status = np.where(stays, before, by_values)
    # "pending" erases nothing: it may be what the row said before its values were filled in.
    return np.where(is_wished, np.where(wished == PENDING, by_values, wished), status)


def _entry_order(x: np.ndarray, status: np.ndarray, is_new: np.ndarray) -> np.ndarray:
    """Returns the rows in their order, but with the new pending ones sorted among their places.

    A model meets pending points in the order of their ids, which so must not be the user's.
    """
    order, rows = np.arange(len(x)), np.flatnonzero(is_new & (status == PENDING))
    order[rows] = rows[sorted_rows(x[rows], x[rows, :0])]
    return order
