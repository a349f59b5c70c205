"""The user's starting points and reported values, checked and flattened."""

from typing import Any, NamedTuple

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.engines.noise.measurement import LEAST_RESERVE
from jmoead.errors import InputError, is_traced, numpy_unless_traced
from jmoead.ops.replicates import DistinctPoints
from jmoead.problem.functions import refuse_booleans
from jmoead.problem.host import limits_of
from jmoead.problem.known import can_call_now
from jmoead.problem.labels import Naming, as_first_seen, points_by_name, split
from jmoead.problem.problem import Problem
from jmoead.results.result import Result


class Initial(NamedTuple):
    """Flat points, (rows, n_var), and their values in the user's sign where known."""

    x: np.ndarray
    values: Evaluation | None

    @property
    def n_known(self) -> int:
        """How many of the points cost no evaluation."""
        return 0 if self.values is None else len(self.x)

    def distinct(self) -> "Initial":
        """Each point once, in its first place and with its first values."""
        rows = np.sort(np.unique(self.x, axis=0, return_index=True)[1])
        return Initial(self.x[rows], self.values and Evaluation(*(v[rows] for v in self.values)))

    def pooled(self, problem: Problem) -> "Initial":
        """Each point once, with the mean of its values. Traced or noisy replicates all stay."""
        if self.values is None or problem.noisy or is_traced(self.x):
            return self
        if is_traced(self.values):
            return self.distinct()
        leaders, points, means = DistinctPoints.of(self.x, np.hstack(self.values))
        order = np.argsort(np.unique(points, return_index=True)[1])
        values = np.split(means[order], [self.values.f.shape[1]], axis=1)
        return Initial(self.x[leaders[order]], Evaluation(*values))


def checked_initial(initial: Any, problem: Problem, *, measured: bool = False) -> Initial | None:
    """Returns the distinct rows of points, or all of `(x, f)`, `(x, f, g)` or `(x, Evaluation)`.

    Of what is traced, only the shapes can be checked. With `measured`, points that come with their
    values may lie outside the bounds, and stay even if they break a known constraint.
    """
    if initial is None:
        return None
    if isinstance(initial, Result):
        raise InputError("initial takes points, not a Result; pass result.front()[0]")
    with_values = isinstance(initial, tuple) and len(initial) in (2, 3)
    points, *values = initial if with_values and _are_rows(initial[0], problem) else [initial]
    x = _checked_points(points, problem, measured and bool(values))
    known = _known_values(values, x, problem) if values else None
    if not len(x):
        return None
    if is_traced(x):
        return Initial(x, known)
    can_tell = can_call_now(problem) and not (measured and known)
    is_allowed = problem.allows(np.asarray(x)) if can_tell else np.ones(len(x), bool)
    if known is not None:
        # Compiled code would keep a point that no child can match.
        rows = np.flatnonzero(is_allowed)
        return Initial(x[rows], Evaluation(known.f[rows], known.g[rows])) if len(rows) else None
    if not is_allowed.all():
        raise InputError(
            f"row {is_allowed.argmin()} of initial breaks a known constraint; correct or drop it"
        )
    # Equal points would spend evaluations and slots on nothing.
    return Initial(x, None).distinct()


def check_affordable(count: int, budget: int, is_measured: bool) -> None:
    """Refuses more points without values than the budget can pay for, beside any measurement."""
    if count + LEAST_RESERVE * is_measured > budget:
        more = f" and {LEAST_RESERVE} to measure a noisy answer" if is_measured else ""
        raise InputError(
            f"evaluations is {budget}, less than the {count} initial points{more}; "
            "raise evaluations, or give their values as initial=(x, f)"
        )


def _is_constrained(problem: Problem) -> bool:
    return bool(problem.n_constraints or problem.constraints or problem.equalities)


def _flat(points: Any, problem: Problem) -> Any:
    layout = problem.space.layout
    points = points_by_name(points, layout, problem.variable_names)
    return layout.flatten(points, numpy_unless_traced(points))


def _are_rows(points: Any, problem: Problem) -> bool:
    if hasattr(points, "columns"):
        return True
    try:
        return _flat(points, problem).ndim == 2
    except (ValueError, TypeError):
        # Points that are named are meant as points, and their fault is to be reported.
        first = points[0] if isinstance(points, list) and points else points
        root = problem.space.layout.structure.node_data()
        return hasattr(first, "keys") and not (root and issubclass(root[0], tuple))


def _checked_points(points: Any, problem: Problem, measured: bool) -> np.ndarray:
    space, layout, xp = problem.space, problem.space.layout, numpy_unless_traced(points)
    try:
        x = xp.atleast_2d(_flat(points, problem))
    except InputError as error:
        raise InputError(f"in initial, {error}") from None
    if x.ndim > 2:
        raise InputError(f"initial has shape {x.shape}; give one row for each point")
    if is_traced((x, space)):
        return x
    if not space.fault(x):
        return space.nearest(x)
    if fault := space.fault(x, measured=measured):
        row, column, cause = fault
        label = "" if layout.is_vector else f" ({layout.names()[column]})"
        raise InputError(
            f"initial has {x[row, column]:g} in row {row}, column {column}{label}, {cause}; "
            "correct or drop it"
        )
    return x


def _known_values(values: list[Any], x: np.ndarray, problem: Problem) -> Evaluation:
    f, g = values[0] if isinstance(values[0], Evaluation) else (*values, None)[:2]
    if g is None and problem.computes_limits and len(x) and not is_traced(x):
        g = limits_of(problem, np.asarray(x))
    if g is None and _is_constrained(problem):
        raise InputError(
            "initial has objectives but no constraint values; give (x, f, g), or x alone"
        )
    return checked_values(f, g, len(x), problem, "initial's ")


def checked_values(
    f: Any, g: Any, count: int | None, problem: Problem, owner: str = ""
) -> Evaluation:
    """The user's values for `count` points, or with None for one, as rows of floats.

    Values with labels are matched with the problem's names.
    """
    f = _by_name(f, Naming("objective", problem.objective_names), count, problem, f"{owner}f")
    g = _by_name(g, Naming("constraint", problem.constraint_names), count, problem, f"{owner}g")
    arrays, xp, is_alone = [], numpy_unless_traced((f, g)), count is None
    if count is None:
        count, (f, g) = 1, (None if one is None else [one] for one in (f, g))
    for name, values, width in (("f", f, problem.n_obj), ("g", g, problem.n_constraints)):
        size, each = "k" if width is None else width, "objective" if name == "f" else "constraint"
        expected = f"give shape ({count}, {size}), a row for each point"
        if is_alone:
            expected = f"give shape ({size},), a number for each {each}"
        try:
            array = np.zeros((count, 0)) if values is None else xp.array(values, float)
        except (ValueError, TypeError):
            raise InputError(f"{owner}{name} must hold numbers; {expected}") from None
        if name == "g" and values is not None:
            refuse_booleans(f"{owner}g holds", xp.asarray(values))
        shape = array.shape[1:] if is_alone else array.shape
        if name == "g" and array.shape == (count,):
            array = array[:, None]
        fits = array.ndim == 2 and len(array) == count and width in (None, array.shape[1])
        if not fits or (values is None and _is_constrained(problem)):
            found = "is missing" if values is None else f"has shape {shape}"
            raise InputError(f"{owner}{name} {found}; {expected}")
        arrays.append(array)
    return Evaluation(*arrays)


def _by_name(values: Any, naming: Naming, count: int | None, problem: Problem, source: str) -> Any:
    is_stacked = count is not None
    labels, parts = split(list(values) if type(values) is tuple else values, is_stacked)
    if not labels:
        return values
    order = naming.order(labels, source) or as_first_seen(labels, problem.first_labels, naming.noun)
    xp = numpy_unless_traced(parts)
    try:
        columns = [xp.asarray(parts[k]).reshape(count or ()) for k in order or range(len(parts))]
    except (ValueError, TypeError):
        each = f"{count} numbers, one for each point" if is_stacked else "one number"
        raise InputError(f"{source} does not fit; give each {naming.noun} {each}") from None
    for column in columns if naming.noun == "constraint" else ():
        refuse_booleans(f"{source} holds", column)
    return xp.stack(columns, axis=-1)
