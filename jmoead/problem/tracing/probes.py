"""Tries a new problem's JAX functions, for their sizes, their faults and their scales."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.space import Space
from jmoead.errors import InputError, is_traced
from jmoead.problem import pointwise
from jmoead.problem.built_in import is_built_in, is_built_in_function
from jmoead.problem.functions import indexable, traced_limits
from jmoead.problem.repair import checked
from jmoead.problem.tolerances import LOOSEST, tolerances_for
from jmoead.problem.tracing.bits import runs_in_64_bits
from jmoead.problem.tracing.choices import check_choices
from jmoead.xla.settings import in_64_bits, is_x64

_POINTS = 256
_MOST_NAN = 0.25


def traced_counts(problem: Any) -> tuple[int, int]:
    """The numbers of objectives and of constraints that the functions return."""
    for leaf in jax.tree.leaves(problem.args):
        if isinstance(leaf, jax.Array):
            continue
        if np.dtype(getattr(leaf, "dtype", type(leaf))).kind in "OUS":
            raise InputError(
                f"args holds a {type(leaf).__name__}, but JAX can pass only numbers and "
                "arrays; let fn close over it, or pass host=True"
            )
    f, g = pointwise.trace(problem).out_avals
    return f.shape[0], g.shape[0]


def needs_names(problem: Any) -> bool:
    """Whether a JAX problem's values could change without the names of its columns."""
    found = []

    def note(own: Any, row: Array, key: Array | None) -> None:
        found.append(own.functions.returns_labels(own.space.layout.for_jax(row), key, row.dtype))

    if problem.objective_names or problem.constraint_names:
        pointwise.trace(problem, note)
    # A repair may return the variables by name.
    return any(found) or bool(problem.repair and problem.variable_names)


def check_repair(problem: Any) -> None:
    """Refuses a repair that changes the shape, or takes some point out of the space."""

    def repaired_rows(own: Any) -> Array:
        return jax.vmap(functools.partial(pointwise.repaired_row, own))(_random_rows(own.space))

    pointwise.trace(problem, pointwise.repaired_row)
    if is_traced(problem) or is_built_in_function(problem.repair):
        return
    if not is_traced(found := _probed(problem, repaired_rows)):
        # A few NaN, as from 0 / 0 in a corner, are failures of those points alone.
        has_nan = np.isnan(rows := np.asarray(found)).any(1)
        checked(rows[~has_nan] if has_nan.mean() < _MOST_NAN else rows, problem.space)


def check_use_of_choices(problem: Any) -> None:
    """Refuses functions that take a choice's index for the option itself."""

    def values(x: Any) -> Any:
        key = jax.random.key(0) if problem.noisy else None
        found, aux = problem.functions.traced(x, key, dtype := jnp.result_type(float))
        if (limits := problem.known_constraints) is None:
            return found, aux
        return (found, traced_limits("known_constraints", limits, problem.args, x, dtype)), aux

    repair = None
    if problem.repair is not None:
        repair = functools.partial(pointwise.repaired_point, problem, args=indexable(problem.args))
    check_choices(values, repair, problem.space.layout)


def shrunk_tolerances(problem: Any) -> Any:
    """A tolerance for each equality from its values at random points, or None if none shrinks."""

    def misses(own: Any) -> Array:
        rows = _random_rows(own.space)
        keys = jax.random.split(jax.random.key(0), len(rows)) if own.noisy else None

        def at(row: Array, key: Array | None) -> Array:
            return own.functions.misses(own.space.layout.for_jax(row), key, dtype=row.dtype)

        return jax.vmap(at)(rows, keys)

    if is_traced(values := _probed(problem, misses)):
        return tolerances_for(jax.lax.stop_gradient(values))
    found = tolerances_for(np.asarray(values, float))
    return found if (found < LOOSEST).any() else None


def can_be_widened(problem: Any, *given: Any) -> bool:
    """Whether a call in 64 bits gives truer values, and would disturb no transformation."""
    if is_x64() or is_built_in(problem):
        return False
    # Under `jit`, a new array is traced even if no argument is.
    if is_traced((problem, given)) or is_traced(jax.device_put(0)):
        return False
    return runs_in_64_bits(functools.partial(pointwise.traces, problem), problem.noisy)


def _probed(problem: Any, probe: Callable[[Any], Array]) -> Array:
    with in_64_bits(can_be_widened(problem)):
        return jax.jit(probe)(problem)


def _random_rows(space: Space) -> Array:
    """Random points, of which some have most variables on a bound."""
    random = np.random.default_rng(0)
    unit = random.random((_POINTS, space.n_var))
    unit[::4] = np.where(random.random(unit[::4].shape) < 0.8, unit[::4].round(), unit[::4])
    unit[:2] = [[0], [1]]
    return space.from_unit(jnp.asarray(np.minimum(unit, 1 - 2.0**-24), float))
