"""One whole run as a pure function."""

import functools
from typing import Any

import jax
from jax import Array

from jmoead.changes.fingerprint import SelfEdits, of_structure
from jmoead.engines.algorithm import LARGEST_BUDGET, Algorithm, check_key, check_traceable
from jmoead.engines.initial import Initial, checked_initial
from jmoead.engines.start import first_state
from jmoead.errors import InputError, is_traced, whole_number
from jmoead.problem.problem import Problem
from jmoead.problem.tracing.bits import beyond_32_bits
from jmoead.problem.tracing.current import as_it_is_now
from jmoead.results.result import Result
from jmoead.running.history import Recorder, advance, answer, recorder_for, started
from jmoead.running.job import check_problem, chosen_algorithm
from jmoead.xla.batching import run_by_run
from jmoead.xla.derivatives import without_derivative
from jmoead.xla.settings import is_x64

_self_edits = SelfEdits()


def run(
    key: Array,
    problem: Problem,
    algorithm: Algorithm[Any] | str | None = None,
    *,
    evaluations: Any,
    initial: Any = None,
    history: Any = None,
    records: Any = 50,
) -> Result:
    """One whole run, for your own `jit`, `vmap`, `scan` or `shard_map`.

    The problem's function is compiled into the loop, so a run may round otherwise than `minimize`.
    Inside `shard_map`, `check_vma` may be on or off. With it on, give the problem any data that
    differs between devices through `args` or the bounds, not through a closure. A plain `vmap` over
    keys that are sharded along an explicit mesh axis is an error.

    Inside `jax.grad`, put the answer behind `jax.lax.stop_gradient`. A gradient through the search
    is an `InputError`, and a derivative in forward mode is NaN.

    Args:
        key: A JAX random key. `minimize`'s seed s is `jax.random.key(s)`.
        problem: A problem that JAX can trace.
        algorithm: An algorithm or its id. None is "auto".
        evaluations: The budget, the first population included. If it is traced, `auto` cannot
            follow it, and is its plain population.
        initial: Starting points, as for `minimize`, which may be traced. Traced rows all count,
            equal or not, and one outside the space is moved to the nearest point inside.
        history: What to record; see `minimize`.
        records: When to record; see `minimize`.

    Returns:
        The result, as a pytree of JAX arrays. Its `info` is empty.

    Raises:
        InputError: For a bad argument, a problem that is evaluated on the host, or bounds or
            `args` that JAX's present dtypes cannot hold.

    Examples:
        >>> problem = jmoead.problems.get("zdt1", n_var=5)
        >>> result = jmoead.run(jax.random.key(0), problem, "moead-de", evaluations=3000)
        >>> result.f.shape
        (100, 2)
    """
    check_problem(problem)
    check_traceable(problem)
    check_key(key)
    _check_bits(problem)
    requested = chosen_algorithm(algorithm)
    points = checked_initial(initial, problem)
    points = points and points.pooled(problem)
    known = len(points.x) if points else 0
    if not is_traced(evaluations):
        count = whole_number("evaluations", evaluations, 1, LARGEST_BUDGET)
        offer = requested.offer_of(problem)
        requested = requested.for_budget(problem.outline, count, known=known, **offer).algorithm
    resolved = requested.resolve(problem.outline)
    budget = resolved.budget_from(points, problem, evaluations)
    recorder = recorder_for(history, records, problem, budget)
    # `jit` knows a function or a part by its identity, and so would miss a changed global.
    problem = as_it_is_now(problem, resolved.needs_function)
    parts = jax.tree.structure((resolved, recorder))
    code = _self_edits.original(of_structure(parts).digest)
    result = _run(code, key, problem, resolved, budget, recorder, points)
    _self_edits.note(code, of_structure(parts).digest)
    return result


def _check_bits(problem: Problem) -> None:
    if is_x64():
        return
    if cause := beyond_32_bits(problem.space, problem.args, problem.variable_names):
        raise InputError(
            f"{cause}; set jax_enable_x64, or use jmoead.minimize, which takes 64 bits"
        )


@functools.partial(jax.jit, static_argnums=0)
def _run(code: str, *arguments: Any) -> Result:
    return without_derivative(functools.partial(run_by_run, _whole_run), *arguments)


def _whole_run(
    key: Array,
    problem: Problem,
    algorithm: Algorithm[Any],
    budget: Any,
    recorder: Recorder | None,
    initial: Initial | None,
) -> Result:
    state = first_state(algorithm, key, problem, budget, initial)
    first = started(state, algorithm, recorder)
    return answer(advance(first, budget, algorithm, problem, recorder), algorithm)
