"""The one way in which a run begins from evaluated points, however many there are."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead import sorting
from jmoead.core.outline import Outline
from jmoead.core.population import Population, with_failures_at_worst
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines import transitions
from jmoead.engines.engine import Engine, S
from jmoead.engines.initial import Initial
from jmoead.problem.problem import Problem
from jmoead.results.choice import violation_of
from jmoead.results.subset import best_rows
from jmoead.storage.points import Points
from jmoead.xla.batching import run_by_run
from jmoead.xla.indexing import take


class Beginning(NamedTuple):
    """What one seed's run begins from.

    Attributes:
        points: At least `pop_size` of them. From more, the best are chosen.
        spent: The count of evaluations so far.
        failures: How many of those failed.
        given: Marks the points that go to the subproblems that suit them. With None, the points
            take the slots in their order.
        kept: What an archive or a model is to hold, the best first, and how many rows that fills.
            With None, it holds the `points`.
    """

    points: Points
    spent: Any
    failures: Any
    given: Any = None
    kept: tuple[Points, Any] | None = None


def first_state(
    engine: Engine[S], key: Array, problem: Problem, budget: Any, initial: Initial | None = None
) -> S:
    """Returns a new run's state, from the user's points and random ones. `engine` is resolved."""
    if initial is None:
        return run_by_run(transitions.init, engine, key, problem, budget)
    return run_by_run(_from_initial, engine, key, problem, budget, initial)


def _from_initial(
    engine: Engine[S], key: Array, problem: Problem, budget: Any, initial: Initial
) -> S:
    """Without a function the random points stay unevaluated, as empty slots that children fill."""
    given, known = len(initial.x), initial.n_known
    x = in_jax(problem.space).nearest(initial.x)
    new = jnp.concatenate([x[known:], engine.first_points(key, problem)[given:]])
    new = problem.repaired(new, afresh=True)
    if can_evaluate := problem.fn is not None:
        f, g = problem.evaluate_rows(new, transitions.first_noise(key, problem))
    else:
        widths = problem.n_obj, problem.n_constraints
        f, g = (jnp.full((len(new), width), jnp.nan, new.dtype) for width in widths)
    if initial.values is not None:
        f, g = (
            jnp.concatenate([a, b], dtype=b.dtype)
            for a, b in zip(initial.values, (f, g), strict=True)
        )
    x, rows = jnp.concatenate([x[:known], new]), np.arange(len(f))
    beginning = first_beginning(x, f, g, (rows >= known) & can_evaluate, rows < given)
    if not can_evaluate:
        # A model would take the empty slots for failures.
        beginning = beginning._replace(kept=(beginning.points, np.int32(known)))
    return start(key, beginning, engine, problem, budget)


def start(
    key: Array, beginning: Beginning, algorithm: Engine[S], problem: Problem, budget: Any
) -> S:
    """Returns the first state of a resolved algorithm. It is traced, and calls no function."""
    size, given = algorithm.pop_size, beginning.given
    points = _population(beginning.points, problem.outline)
    kept = beginning.kept and (_population(beginning.kept[0], problem.outline), beginning.kept[1])
    if points.size > size:
        order = best_first(points)
        kept, rows = (points.take(order), points.size), jnp.sort(order[:size])
        points, given = points.take(rows), None if given is None else take(given, rows)
    if given is not None:
        points = algorithm.seat(points, given & points.valid)
    state = transitions.start(
        algorithm, key, problem, points, budget, beginning.spent, beginning.failures
    )
    if kept is None:
        return state
    points = with_failures_at_worst(
        kept[0].take(np.arange(min(algorithm.memory_size, kept[0].size)))
    )
    return algorithm.remember(state, points.weighed(state.constraint_scale), kept[1])


def best_first(points: Population) -> Array:
    """Returns the rows in order of their violation, their front and their isolation."""
    ranks = sorting.ranks(points.f, points.feasible)
    isolation = sorting.crowding(points.f, ranks, points.feasible)
    return jnp.lexsort((-isolation, ranks, points.violation))


def first_beginning(x: Any, f: Any, g: Any, is_paid: np.ndarray, is_given: np.ndarray) -> Beginning:
    """Returns the beginning from a run's first points, in NumPy or traced.

    Args:
        x: At least `pop_size` flat points, (points, n_var).
        f: Their objectives in the user's sign, (points, n_obj).
        g: Their constraint values, (points, n_constraints).
        is_paid: Marks those that the run evaluated. The others came with their values.
        is_given: Marks those that came from the user.
    """
    is_valid = (abs(f) < np.inf).all(1) & (abs(g) < np.inf).all(1)
    failures = (is_paid & ~is_valid).sum(dtype=np.int32)
    given = is_given if is_given.any() else None
    points = Points(x, f, g, births(is_paid))
    return Beginning(points, is_paid.sum(dtype=np.int32), failures, given)


def births(is_paid: np.ndarray) -> np.ndarray:
    """Returns each point's evaluation index, or a negative one if it came with its values."""
    return np.where(is_paid, is_paid.cumsum() - 1, -2 - np.arange(len(is_paid))).astype(np.int32)


def later_beginning(
    points: Points,
    spent: int,
    failures: int,
    algorithm: Engine[Any],
    outline: Outline,
    population: Points | None = None,
) -> Beginning:
    """Returns the beginning from any number of stored points, in shapes that do not depend on it.

    Args:
        points: At least one.
        spent: The count of evaluations so far.
        failures: How many of those failed.
        algorithm: With its sizes resolved.
        outline: The problem's outline.
        population: A stored one, which keeps its slots if it has the right size.
    """
    size, room = algorithm.pop_size, algorithm.memory_size
    f, violation = outline.flip(points.f), violation_of(points.g, points.valid)
    latest = np.argsort(-points.born, kind="stable")
    best, failed = best_rows(f, violation, size), latest[~points.valid[latest]]
    given = None
    if population is None or len(population.x) != size:
        rows = _in_turn(size, best, latest[np.argsort(violation[latest], kind="stable")])
        population, given = _padded(points, rows, size), np.ones(size, bool)
    answer = best_rows(f, violation, min(algorithm.most_answers(outline), room))
    # A model learns from failures where not to go, but they may not crowd out the rest.
    rows = _in_turn(room, answer, best_rows(f, violation, room), failed[: room // 4], latest)
    kept = _padded(points, rows, room), np.int32(len(rows))
    return Beginning(population, np.int32(spent), np.int32(failures), given, kept)


def _in_turn(most: int, *orders: np.ndarray) -> np.ndarray:
    """Returns the first `most` distinct rows of these orders, one after another."""
    rows = np.concatenate(orders).astype(int)
    return rows[np.sort(np.unique(rows, return_index=True)[1])[:most]]


def _padded(points: Points, rows: np.ndarray, size: int) -> Points:
    """Returns these rows, followed by copies without values up to `size`."""
    x, f, g, born = points.take(np.resize(rows, size))
    f[len(rows) :] = np.nan
    return Points(x, f, g, born.astype(np.int32))


def _population(points: Points, outline: Outline) -> Population:
    values = Evaluation(points.f, points.g)
    return Population.evaluated(jnp.asarray(points.x), values, outline, jnp.asarray(points.born))
