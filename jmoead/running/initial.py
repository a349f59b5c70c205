"""The user's starting points: checking them, and making a first population of them."""

import dataclasses
from typing import Any

import numpy as np

from jmoead import sorting
from jmoead.core.outline import Outline
from jmoead.core.space import Layout, Space
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.decomposition import Decomposition
from jmoead.errors import InputError
from jmoead.evaluation.functions import refuse_booleans
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result

# Matching costs the cube of the population's size.
_LARGEST_MATCHING = 2000


@dataclasses.dataclass(frozen=True)
class Initial:
    """Distinct flat points, (rows, n_var), and their values in the user's sign where known."""

    x: np.ndarray
    values: Evaluation | None


def checked_initial(initial: Any, problem: Problem) -> Initial | None:
    """From points, `(x, f)`, `(x, f, g)` or `(x, Evaluation)`."""
    if initial is None:
        return None
    if isinstance(initial, Result):
        raise InputError("initial takes points, not a Result; pass result.front()[0]")
    layout = problem.space.layout
    with_values = isinstance(initial, tuple) and len(initial) in (2, 3)
    points, *values = initial if with_values and _are_rows(initial[0], layout) else [initial]
    x = _checked_points(points, problem.space)
    known = _checked_values(values, len(x), problem) if values else None
    # Equal points would spend evaluations and slots on nothing.
    rows = np.sort(np.unique(x, axis=0, return_index=True)[1])
    return Initial(x[rows], known and Evaluation(known.f[rows], known.g[rows])) if len(x) else None


def first_rows(
    values: Evaluation, given: np.ndarray, algorithm: Algorithm[Any], outline: Outline
) -> np.ndarray:
    """Which of one seed's evaluated points fill the population, slot by slot.

    Args:
        values: Of at least `pop_size` points, in the user's sign.
        given: Which of them came from the user.
        algorithm: With its sizes resolved.
        outline: The problem's outline.
    """
    size, f = algorithm.pop_size, outline.flip(values.f)
    valid = np.isfinite(f).all(-1) & np.isfinite(values.g).all(-1)
    rows = np.arange(len(f))
    if len(f) > size:
        violation = np.where(valid, np.maximum(values.g, 0).sum(-1), np.inf)
        ranks = np.asarray(sorting.ranks(f, violation <= 0))
        isolation = np.asarray(sorting.crowding(f, ranks, violation <= 0))
        rows = np.sort(np.lexsort((-isolation, ranks, violation))[:size])
    matters = (given & valid)[rows]
    if matters.any() and isinstance(algorithm, Decomposition) and size <= _LARGEST_MATCHING:
        weights: Any = algorithm.weights.generate(size, outline.n_obj)
        directions = np.asarray(algorithm.scalarizing.direction(weights))
        return rows[_matching(f[rows], matters, directions, scaled=bool(algorithm.normalize))]
    return rows


def _matching(f: np.ndarray, matters: np.ndarray, directions: Any, scaled: bool) -> np.ndarray:
    """A row for each subproblem. In another's slot, a good point would soon be replaced."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    def on_simplex(vectors: np.ndarray) -> np.ndarray:
        return vectors / np.maximum(vectors.sum(-1, keepdims=True), 1e-300)

    offsets = np.where(matters[:, None], f.astype(float) - f[matters].min(0), 0)
    if scaled:
        offsets /= np.maximum(offsets.max(0), 1e-300)
    cost = cdist(on_simplex(directions.astype(float)), on_simplex(offsets), "sqeuclidean")
    return linear_sum_assignment(cost * matters)[1]


def _is_constrained(problem: Problem) -> bool:
    return bool(problem.n_constraints or problem.constraints or problem.equalities)


def _are_rows(points: Any, layout: Layout) -> bool:
    try:
        return layout.flatten(points, np).ndim == 2
    except (ValueError, TypeError):
        return False


def _checked_points(points: Any, space: Space) -> np.ndarray:
    layout = space.layout
    try:
        x = np.atleast_2d(layout.flatten(points, np))
    except InputError as error:
        raise InputError(f"in initial, {error}") from None
    if x.ndim > 2:
        raise InputError(f"initial has shape {x.shape}; give one row for each point")
    if fault := space.fault(x):
        row, column, cause = fault
        label = "" if layout.is_vector else f" ({layout.names()[column]})"
        raise InputError(
            f"initial has {x[row, column]:g} in row {row}, column {column}{label}, {cause}; "
            "correct or drop it"
        )
    return space.nearest(x)


def _checked_values(values: list[Any], count: int, problem: Problem) -> Evaluation:
    f, g = values[0] if isinstance(values[0], Evaluation) else (*values, None)[:2]
    if g is None and _is_constrained(problem):
        raise InputError(
            "initial has objectives but no constraint values; give (x, f, g), or x alone"
        )
    return checked_values(f, g, count, problem, "initial's ")


def checked_values(f: Any, g: Any, count: int, problem: Problem, owner: str = "") -> Evaluation:
    """Values that the user gives for `count` points, as float arrays of the problem's widths."""
    arrays = []
    for name, values, width in (("f", f, problem.n_obj), ("g", g, problem.n_constraints)):
        expected = f"give shape ({count}, {'k' if width is None else width}), a row for each point"
        try:
            array = np.zeros((count, 0)) if values is None else np.array(values, float)
        except (ValueError, TypeError):
            raise InputError(f"{owner}{name} must hold numbers; {expected}") from None
        if name == "g":
            refuse_booleans(f"{owner}g holds", np.asarray(values))
        shape = array.shape
        if name == "g" and shape == (count,):
            array = array[:, None]
        fits = array.ndim == 2 and len(array) == count and width in (None, array.shape[1])
        if not fits or (values is None and _is_constrained(problem)):
            found = "is missing" if values is None else f"has shape {shape}"
            raise InputError(f"{owner}{name} {found}; {expected}")
        arrays.append(array)
    return Evaluation(*arrays)
