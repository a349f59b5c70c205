"""A JAX problem's functions on one flat row, and their traces."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.problem.auxiliary import Aux
from jmoead.problem.functions import indexable, traced_limits
from jmoead.problem.labels import points_by_name
from jmoead.problem.repair import traced_repair
from jmoead.problem.tracing.inspection import freshly_traced


def values_and_aux(problem: Any, row: Array, key: Array | None) -> tuple[Evaluation, Aux]:
    """The objectives and constraints of a row, (n_var,), and what `fn` gives beside them."""
    return problem.functions.traced(problem.space.layout.for_jax(row), key, row.dtype)


def values(problem: Any, row: Array, key: Array | None) -> Evaluation:
    """The objectives and constraints of a row."""
    return values_and_aux(problem, row, key)[0]


def known_values(problem: Any, row: Array, key: Array | None = None) -> Array:
    """The known constraints of a row."""
    x = problem.space.layout.for_jax(row)
    return traced_limits("known_constraints", problem.known_constraints, problem.args, x, row.dtype)


def repaired_row(problem: Any, row: Array, key: None = None) -> Array:
    """What a JAX repair makes of a row, which may not be valid."""
    repair = functools.partial(repaired_point, problem, args=indexable(problem.args))
    return traced_repair(repair, problem.space, row)


def repaired_point(problem: Any, x: Any, args: Any) -> Any:
    """What any repair makes of a point in the user's form, with its labels matched."""
    returned = problem.repair(x) if args is None else problem.repair(x, args)
    layout = problem.space.layout
    try:
        return points_by_name(returned, layout, problem.variable_names, problem.batched)
    except InputError as error:
        raise InputError(f"in what repair returned, {error}") from None


def trace(problem: Any, function: Callable[..., Any] = values) -> Any:
    """The closed jaxpr of `function(problem, row, key)`, as the user's code is now."""
    row = jax.ShapeDtypeStruct((problem.n_var,), jnp.result_type(float))
    key = jax.eval_shape(jax.random.key, 0) if problem.noisy else None
    return freshly_traced(function, problem, row, key)


def traces(problem: Any, function: Callable[..., Any] = values) -> list[Any]:
    """The `trace` of `function`, and those of any repair and known constraints."""
    others = (repaired_row, problem.repair), (known_values, problem.known_constraints)
    functions = [function, *(one for one, given in others if given is not None)]
    return [trace(problem, one) for one in functions]
