"""Matches values that have labels, as in a dict, a Series or a frame, with a problem's names."""

import enum
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jmoead.core.space import LEAF, Layout
from jmoead.errors import InputError, numpy_unless_traced, unknown_name

Names = tuple[str, ...]


class Force(enum.IntEnum):
    """When a label that is none of the problem's names is a mistake."""

    NEVER = 0  # Numbers, and a named tuple's fields.
    IF_DECLARED = 1  # A Series or a frame has an order of its own to fall back on.
    ALWAYS = 2  # A dict has none that lasts, since `jit` sorts its keys.


class Label(NamedTuple):
    text: str
    force: Force


Labels = Sequence[Label | None]


class Rescaled(NamedTuple):
    """Objectives with labels, and what to do with them once they are in order."""

    values: Any
    then: Callable[[Any], Any]


class Naming(NamedTuple):
    """The names of a problem's objectives or of its constraints.

    Attributes:
        noun: "objective" or "constraint".
        declared: The user's names, if there are any.
    """

    noun: str
    declared: Names | None = None

    def order(self, labels: Labels, source: str) -> list[int] | None:
        """For each name the column that holds it, or None where the labels do not tell.

        Columns without a label take the names that are left, in order.
        """
        letter = "f" if self.noun == "objective" else "g"
        names = self.declared or tuple(f"{letter}{k + 1}" for k in range(len(labels)))
        given = {column: label for column, label in enumerate(labels) if label}
        if unknown := [label for label in given.values() if label.text not in names]:
            text, force = max(unknown, key=lambda label: label.force)
            if force == Force.ALWAYS and not self.declared:
                raise InputError(
                    f"{source} names {text!r}, but the problem's {self.noun}s have no names; "
                    f"list them in order, as {self.noun}_names=[...]"
                )
            if force and self.declared:
                raise InputError(f"in {source}, {unknown_name(self.noun, text, names)}")
            given = {column: label for column, label in given.items() if label.force}
            if force or not given:
                return None
        columns = {label.text: column for column, label in given.items()}
        if len(columns) < len(given):
            raise InputError(f"{source} names one {self.noun} twice; give each once")
        others = [column for column in range(len(labels)) if column not in given]
        missing = [name for name in names if name not in columns]
        if len(missing) > len(others):
            raise InputError(
                f"{source} has no value for {missing[-1]!r}; give one for each {self.noun}"
            )
        columns |= zip(missing, others, strict=False)
        return [columns[name] for name in names] + others[len(missing) :]


def split(given: Any, stacked: bool = False) -> tuple[list[Label] | None, Any]:
    """The labels, if there are any, and a value for each; or if `stacked`, a column of points.

    Without labels, the values come back as they were given.
    """
    if isinstance(given, Mapping):
        return _labels(given, Force.ALWAYS), tuple(given.values())
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return _labels(given._fields, Force.NEVER), tuple(given)
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return _labels(fields, Force.IF_DECLARED), tuple(given[field] for field in fields)
    if hasattr(given, "columns"):
        if not stacked and hasattr(given, "iloc") and len(given) > 1 == len(given.columns):
            return split(given.iloc[:, 0])
        if len(set(given.columns)) == len(given.columns):
            columns = tuple(np.asarray(given[column]) for column in given.columns)
            return _labels(given.columns, Force.IF_DECLARED), columns
    elif hasattr(given, "iloc") and not stacked:
        return _labels(given.index, Force.IF_DECLARED), tuple(given)
    elif stacked and type(given) is tuple and all(hasattr(one, "iloc") for one in given):
        if given and all(one.ndim == 1 for one in given):
            return _labels([one.name for one in given], Force.NEVER), given
    elif stacked and isinstance(given, list) and set(map(type, given)) - {list, tuple, float}:
        return _split_rows(given)
    return None, given


def as_first_seen(labels: Labels, first: dict[str, Labels], noun: str) -> list[int] | None:
    """`Naming.order` for labels that are no names: the order in which they first came."""
    earlier = first.setdefault(noun, labels)
    if earlier == labels or len(earlier) != len(labels):
        return None
    names = tuple(label.text if label else f"\0{k}" for k, label in enumerate(earlier))
    texts = [label.text for label in labels if label]
    if sorted(texts) != sorted(label.text for label in earlier if label):
        return None
    return Naming(noun, names).order(labels, noun) if len(set(texts)) == len(texts) else None


def in_order(given: Any, names: Names | None) -> Any:
    """A setting with an entry for each of `names`, in their order if it is labelled with them."""
    if not (names and hasattr(given, "keys")) or sorted(map(str, given.keys())) != sorted(names):
        return given
    by_name = {str(label): value for label, value in given.items()}
    return [by_name[name] for name in names]


def points_by_name(x: Any, layout: Layout, declared: Names | None, stacked: bool = False) -> Any:
    """Points with a label for each flat variable, in the variables' own structure.

    Other points come back as they are. A table may have further columns, as `to_frame` has.
    """
    if isinstance(x, list) and x and all(hasattr(point, "keys") for point in x):
        points = [points_by_name(point, layout, declared) for point in x]
        if all(new is old for new, old in zip(points, x, strict=True)):
            return x
        xp = numpy_unless_traced(points)
        is_leaf = layout.structure == LEAF
        return xp.stack(points if is_leaf else [layout.flatten(point, xp) for point in points])
    is_table = hasattr(x, "columns")
    if isinstance(x, Mapping):
        if _has_the_keys(x, layout):
            return x
    elif not is_table and (stacked or not hasattr(x, "iloc")):
        return x
    labels, values = split(x, is_table)
    if labels is None:
        return x
    by_name = {label.text: value for label, value in zip(labels, values, strict=True)}
    for names in filter(None, (declared, layout.names())):
        if all(name in by_name for name in names):
            if isinstance(x, Mapping) and (others := [n for n in by_name if n not in names]):
                raise unknown_name("variable", others[0], names)
            return _structured([by_name[name] for name in names], layout)
    if isinstance(x, Mapping) and not declared and not layout.is_vector:
        return x
    is_named = declared or isinstance(x, Mapping) or layout.structure != LEAF
    if is_named and any(label.force for label in labels):
        missing = next(name for name in declared or layout.names() if name not in by_name)
        entry = "column" if is_table else "entry"
        raise InputError(f"x has no {entry} {missing!r}; give one for each variable")
    return x


def _labels(keys: Iterable[Any], force: Force) -> list[Label]:
    keys = list(keys)
    if force < Force.ALWAYS and all(isinstance(key, numbers.Number) for key in keys):
        # A default index tells no more than the order does.
        force = Force.NEVER
    return [Label(str(key), force) for key in keys]


def _split_rows(rows: list[Any]) -> tuple[list[Label] | None, Any]:
    """A list of points' values. Those without labels, as a failure's NaN, go by position."""
    parts = list(map(split, rows))
    first = next((own for own, _ in parts if own and any(label.force for label in own)), None)
    first = first or next((own for own, _ in parts if own), None)
    if first is None or (not first[0].force and any(own != first for own, _ in parts)):
        return None, rows
    naming, table = Naming("name", tuple(label.text for label in first)), []
    for row, (labels, values) in enumerate(parts):
        if order := labels and labels != first and naming.order(labels, f"row {row}"):
            values = [values[column] for column in order]
        elif labels is None and np.ndim(values) == 0:
            values = [values] * len(first)
        if len(values) != len(first):
            return None, rows
        table.append(values)
    return first, tuple(map(list, zip(*table, strict=True)))


def _has_the_keys(x: Mapping[Any, Any], layout: Layout) -> bool:
    """Whether a dict is the variables' own structure, or the option of a lone choice."""
    try:
        layout.leaves_of(x)
    except (ValueError, TypeError):
        return False
    return layout.structure != LEAF or layout.column_kinds[0] in ("choice", "ordered")


def _structured(columns: list[Any], layout: Layout) -> Any:
    leaves, xp = [], numpy_unless_traced(columns)
    for shape in layout.shapes:
        size = int(np.prod(shape))
        own, columns = columns[:size], columns[size:]
        if not shape:
            leaves.append(own[0])
            continue
        try:
            stack = xp.stack([xp.asarray(one) for one in own], -1) if own else np.zeros(0)
        except ValueError:
            raise InputError("x's variables differ in length; give each for every point") from None
        leaves.append(stack.reshape(*stack.shape[:-1], *shape))
    return layout.structure.unflatten(leaves)
