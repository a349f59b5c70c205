"""Makes a JAX problem's functions compare by the programs that they trace to now.

`jit` knows a function by its identity, and so would miss a global that has changed.
"""

import contextlib
from typing import Any

import jax
import numpy as np
from jax import Array

from jmoead.changes.fingerprint import Traced
from jmoead.changes.program import program_of
from jmoead.problem import pointwise
from jmoead.problem.built_in import ROLES, is_built_in
from jmoead.problem.problem import Problem


def as_it_is_now(problem: Problem, differentiated: bool = False) -> Problem:
    """The problem with functions that equal others just if they trace to the same program.

    A built-in or a host problem comes back as it is. With `differentiated`, derivatives count too.
    """
    if problem.host or is_built_in(problem):
        return problem
    try:
        return with_program(problem, traced_program(problem, differentiated))
    except jax.errors.TracerArrayConversionError:
        # It closes over values of the caller's own trace, so no earlier program is its own.
        return problem.replace(fn=Traced("", object(), problem.functions.fn))


def traced_program(problem: Problem, differentiated: bool = False) -> Any:
    """The digest of a JAX problem's functions in the present bits, as `program_of` gives it."""
    traced = traces(problem)
    if differentiated:
        # An engine that needs the derivative reports its absence better.
        with contextlib.suppress(Exception):
            traced.append(pointwise.trace(problem, _pulled_back))
    return program_of(*traced)


def has_gradient(problem: Problem) -> bool:
    """Whether JAX can differentiate the problem's functions. The gradient may still be useless."""
    if problem.host or problem.fn is None:
        return False
    try:
        pointwise.trace(problem, _pulled_back)
    except Exception:
        # As with a while_loop or a callback. The values themselves have been traced already.
        return False
    return True


def with_program(problem: Problem, program: Any) -> Problem:
    """The problem with functions that compare by this `traced_program`."""
    digest, is_whole = program
    given = {role: fn for role in ROLES if (fn := getattr(problem, role)) is not None}
    return problem.replace(
        **{role: Traced(digest, None if is_whole else fn, fn) for role, fn in given.items()}
    )


def traces(problem: Problem) -> list[Any]:
    """The closed jaxprs of its values with their aux, and of any repair."""
    return pointwise.traces(problem, _with_named_aux)


def _with_named_aux(problem: Problem, row: Array, key: Array | None) -> Any:
    """A program does not hold its outputs' names, so they go in as a constant."""
    values, aux = pointwise.values_and_aux(problem, row, key)
    return values, aux, np.frombuffer(str(jax.tree.structure(aux)).encode(), np.uint8)


def _pulled_back(problem: Problem, row: Array, key: Array | None) -> Array:
    values, pull_back = jax.vjp(lambda x: pointwise.values(problem, x, key), row)
    return pull_back(values)[0]
