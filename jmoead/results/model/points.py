"""Reads the points that a user wants predicted."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmoead.core.outline import Outline
from jmoead.core.space import Layout, Space, leaf_names
from jmoead.errors import InputError, brief, is_traced
from jmoead.problem.cells import number_in, options_by_column

_MOST_LISTED = 6


def rows_of(x: Any, outline: Outline) -> tuple[np.ndarray, Any]:
    """Flat rows, (points, n_var), and a frame's index or else None."""
    import pandas

    if is_traced(x):
        raise InputError("predict needs the points' values; call it outside jit and vmap")
    layout, names = outline.layout, outline.variable_labels
    if isinstance(x, pandas.Series):
        x = x.to_frame().T
    index = x.index if isinstance(x, pandas.DataFrame) else None
    rows = None if index is not None else _flattened(x, layout)
    if rows is None:
        columns = _named(x, outline) if index is not None else _columns(x, outline)
        rows = _numbers(columns, outline, index)
    # A result has no bounds, and like a measured point these need keep none, nor a step.
    space = Space(lower=np.zeros(layout.n_var), upper=np.ones(layout.n_var), layout=layout)
    if fault := space.fault(rows, measured=True):
        row, column, cause = fault
        raise _refusal(row, index, names[column], rows[row, column], cause.removeprefix("but "))
    return rows, index


def _flattened(x: Any, layout: Layout) -> np.ndarray | None:
    """Points in the variables' own structure, with any leading axes; None for anything else."""
    if (_is_column(x) or isinstance(x, tuple)) and not len(x):
        return np.zeros((0, layout.n_var))
    with contextlib.suppress(ValueError, TypeError):
        return np.asarray(layout.flatten(x, np), float).reshape(-1, layout.n_var)
    return None


def _columns(x: Any, outline: Outline) -> list[Sequence[Any]]:
    """Each variable's cells, from a dict of columns, one point or a list of points."""
    named = x if isinstance(x, Mapping) else {}
    columns: list[Any] = [named.get(name) for name in outline.variable_labels]
    lengths = {len(c) if _is_column(c) else -1 for c in columns}
    if len(lengths) == 1 and lengths != {-1}:
        return [list(cells) for cells in columns]
    if not isinstance(x, Mapping | list | tuple | np.ndarray) and not hasattr(x, "shape"):
        raise InputError(f"x must be a frame, a point or a list of points, not {brief(x)}")
    is_one = isinstance(x, Mapping) or getattr(x, "ndim", 1) == 0 or np.isscalar(x[0])
    points = [_cells(point, row, outline) for row, point in enumerate([x] if is_one else x)]
    return list(zip(*points, strict=True))


def _is_column(cells: Any) -> bool:
    return isinstance(cells, list) or getattr(cells, "ndim", 0) > 0


def _cells(point: Any, row: int, outline: Outline) -> list[Any]:
    layout, names = outline.layout, outline.variable_labels
    if isinstance(point, Mapping) and {*names} <= {*point}:
        return [point[name] for name in names]
    with contextlib.suppress(ValueError, TypeError):
        leaves = zip(layout.leaves_of(point), layout.shapes, strict=True)
        return [
            cell
            for leaf, shape in leaves
            for cell in (np.asarray(leaf, object).reshape(shape).flat if shape else [leaf])
        ]
    if isinstance(point, Mapping):
        missing = [n for n in names if not {n, re.split(r"[.[]", n)[0]} & {*point}]
        if missing:
            raise InputError(f"row {row} of x has no {missing[0]!r}; give {_listed(names)}")
        shapes = dict(zip(leaf_names(layout.structure), layout.shapes, strict=True))
        for name, value in point.items():
            if not any(re.split(r"[.[]", known)[0] == name for known in (*names, *shapes)):
                raise _refusal(row, None, str(name), value, "that is no variable, so leave it out")
            if shapes.get(name) and np.asarray(value, object).shape != shapes[name]:
                raise _refusal(row, None, name, value, f"give shape {shapes[name]}")
    elif isinstance(point, list | tuple | np.ndarray) and np.shape(point)[:1] == (len(names),):
        return list(point)
    raise InputError(f"row {row} of x is {brief(point, 80)}; give a value each of {_listed(names)}")


def _named(frame: Any, outline: Outline) -> list[Sequence[Any]]:
    names, columns = outline.variable_labels, []
    taken = {*names, *(f"{name}_" for name in outline.objective_names)}
    for name in names:
        # In a frame of trials, a variable called `seconds` has given way to that of the trial.
        found = f"{name}_" if f"{name}_" in frame and f"{name}_" not in taken else name
        if (count := list(frame.columns).count(found)) != 1:
            raise InputError(
                f"x has {count or 'no'} columns named {name!r}; it needs one for each variable"
            )
        columns.append(frame[found].tolist())
    return columns


def _numbers(columns: Sequence[Sequence[Any]], outline: Outline, index: Any) -> np.ndarray:
    options, rows = options_by_column(outline.layout), np.zeros((len(columns[0]), outline.n_var))
    for column, (name, cells) in enumerate(zip(outline.variable_labels, columns, strict=True)):
        kind, known = options.get(column), dict[int, float | None]()
        for row, cell in enumerate(cells):
            if id(cell) not in known:
                known[id(cell)] = number_in(cell, kind)
            if (number := known[id(cell)]) is None or not np.isfinite(number):
                raise _refusal(
                    row, index, name, cell, kind.advice if kind else "give a finite number"
                )
            rows[row, column] = number
    return rows


def _refusal(row: int, index: Any, name: str, cell: Any, cause: str) -> InputError:
    value = brief(cell.item() if isinstance(cell, np.generic) else cell)
    return InputError(f"row {row_name(row, index)} of x has {name} = {value}; {cause}", about="x")


def row_name(row: int, index: Any) -> str:
    return " ".join(str(row if index is None else index[row]).split())


def _listed(names: Sequence[str]) -> str:
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return " ".join(", ".join(names[:_MOST_LISTED]).split()) + more
