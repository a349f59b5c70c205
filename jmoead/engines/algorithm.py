"""What users call: the pure methods of every algorithm, and the checks of their arguments."""

import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.shapes import Tags
from jmoead.core.values import Evaluation
from jmoead.core.warning import warn
from jmoead.engines import transitions
from jmoead.engines.configuration import apply_settings, settings_of
from jmoead.engines.engine import Engine, S
from jmoead.engines.initial import Initial, check_affordable, checked_initial
from jmoead.engines.noise.measurement import LEAST_RESERVE
from jmoead.engines.refresh import refresh
from jmoead.engines.start import first_state
from jmoead.engines.state import Batch, State
from jmoead.errors import InputError, is_key, is_traced, whole_number
from jmoead.problem.problem import Problem
from jmoead.problem.tracing.current import as_it_is_now
from jmoead.results.result import Result
from jmoead.xla.batching import run_by_run
from jmoead.xla.derivatives import without_derivative
from jmoead.xla.sharding import within_device

LARGEST_BUDGET = 2**31 - 2**24
"""Counts are int32, with room for the padding of a last batch."""

T = TypeVar("T")

_refresh_by_run = functools.partial(run_by_run, refresh)


class Algorithm(Engine[S]):
    """An immutable pytree of settings, with pure methods that take and return a state.

    These methods are for calling. To make an algorithm of your own, subclass this class, and write
    the methods of `Engine`.
    """

    def configure(self, **settings: Any) -> Self:
        """A copy with settings changed, wherever among the parts they live.

        A part is replaced by giving another, by its name (`scalarizing="pbi"`), or by a dict of
        its settings with an optional `kind`. A dotted path, such as
        `crossover.operators.1.crossover_eta`, reaches one of several like settings.
        """
        return apply_settings(self, settings)

    def settings(self) -> dict[str, Any]:
        """Every setting that `configure` takes, with its value."""
        return settings_of(self)

    def init(self, key: Array, problem: Problem, *, evaluations: Any, initial: Any = None) -> S:
        """Draws and evaluates the first population, which counts towards `evaluations`.

        Args:
            key: A JAX random key.
            problem: With the values of `initial` known, it needs no function that JAX can trace.
                Slots that those points do not fill then stay empty until children take them.
            evaluations: The budget.
            initial: Starting points, as for `run`: `x`, or with their values, which then cost
                nothing, `(x, f)` or `(x, f, g)`.
        """
        check_key(key)
        points = checked_initial(initial, problem)
        points = points and points.pooled(problem)
        if points and points.values is not None and (problem.host or problem.fn is None):
            self.check_host_function()
            counts = (values.shape[1] for values in points.values)
            problem = problem.with_counts(*counts).without_functions()
        else:
            check_traceable(problem, "give init known points, as initial=(x, f), or ")
            problem = self._checked_problem(problem, key, evaluations, points)
        algorithm = self.resolve(problem.outline)
        budget = algorithm.budget_from(points, problem, evaluations)
        return _call(first_state, algorithm, key, problem, budget, points)

    def refresh(self, state: S, problem: Problem) -> S:
        """The state with its points evaluated again, for a problem that has changed.

        The run starts afresh from its population and its answer, and keeps only the counts of
        evaluations and failures. So no old value survives, and batches that are out are given up.

        It costs `pop_size` evaluations, and one for each other point of an archive's or a model's
        answer. Points that the budget cannot pay for are dropped, the answer's last; once it is
        spent, that is all of them. The data, functions and bounds may have changed, but not the
        kinds and numbers of variables, objectives and constraints.
        """
        problem = self._checked_problem(problem, state)
        _check_same_form(problem.outline, state.outline)
        if not is_traced(state) and self.done(state):
            warn("the budget is spent, so refresh leaves no point in the answer; refresh earlier")
        return _call(_refresh_by_run, self, state, problem)

    def start(
        self,
        key: Array,
        problem: Problem,
        population: Population,
        *,
        evaluations: Any,
        spent: Any,
        failures: Any,
    ) -> S:
        """The state that begins from an evaluated population of exactly `pop_size` rows."""
        return _call(
            transitions.start, self, key, problem, population, evaluations, spent, failures
        )

    def propose(self, state: S, count: Any = None) -> tuple[S, Batch]:
        """New points, up to `batch_size` or `count`, and the state that knows them to be out.

        Any number of batches may be out at once, up to the budget. `step` and `advance` have one
        batch out at a time, and give up any others.
        """
        return _call(transitions.propose, self, state, count)

    def accept(self, state: S, batch: Batch, values: Any, aux: Tags = None) -> S:
        """The state after the `real` rows of `batch` got these values, in the user's sign.

        Batches may come back in any order and in parts, but each row only once.
        """
        return _call(transitions.accept, self, state, batch, _checked(values, state), aux)

    def step(self, state: S, problem: Problem) -> S:
        """Proposes, evaluates and accepts one batch. Once the budget is spent, it does nothing.

        Outside `jit`, each call traces your function to see whether it has changed, which takes a
        few milliseconds. `jit` the call, or use `advance`, to spare that.
        """
        return _call(transitions.step, self, state, self._checked_problem(problem, state))

    def advance(self, state: S, problem: Problem, until: Any = None) -> S:
        """Steps until `until` evaluations, or the budget, are spent: much faster than `step`."""
        problem = self._checked_problem(problem, state, until)
        stop = state.budget if until is None else jnp.asarray(until, jnp.int32)
        return _call(transitions.advance_by_run, self.for_state(state), state, problem, stop)

    def done(self, state: S) -> Array:
        """Whether the budget is spent."""
        return state.evaluations >= state.budget

    def result(self, state: S) -> Result:
        """The answer so far. The state may have leading axes from `vmap`."""
        return _call(transitions.result, self, state)

    def budget_from(self, initial: Initial | None, problem: Problem, evaluations: Any) -> Array:
        """`checked_budget` for a run that begins from these points, if any."""
        if initial is None:
            return self.checked_budget(evaluations, noisy=problem.noisy)
        if initial.values is None and not is_traced(evaluations):
            budget = whole_number("evaluations", evaluations, 1, LARGEST_BUDGET)
            check_affordable(len(initial.x), budget, problem.noisy and not self.estimates_values)
        free = self.pop_size if problem.fn is None else min(initial.n_known, self.pop_size)
        return self.checked_budget(evaluations, noisy=problem.noisy, free=free)

    def checked_budget(self, evaluations: Any, *, noisy: bool = False, free: int = 0) -> Array:
        """`evaluations` as an int32, checked against the first population but for `free` points."""
        if is_traced(evaluations):
            return jnp.asarray(evaluations, jnp.int32)
        budget = whole_number("evaluations", evaluations, 1, LARGEST_BUDGET)
        if budget + free < self.pop_size:
            raise InputError(
                f"evaluations is {budget}, less than the first population of {self.pop_size}; "
                "raise evaluations or lower pop_size"
            )
        if noisy and not self.estimates_values and budget + free < self.pop_size + LEAST_RESERVE:
            raise InputError(
                f"evaluations is {budget}, which leaves fewer than {LEAST_RESERVE} to measure a "
                f"noisy answer after the first population of {self.pop_size}; raise evaluations "
                "or lower pop_size"
            )
        return np.int32(budget)  # type: ignore[return-value]

    def _checked_problem(self, problem: Problem, *other_arguments: Any) -> Problem:
        """The problem as it is now. A program kept from an earlier call could miss a new global."""
        check_traceable(problem)
        if is_traced((self, problem, other_arguments)):
            return problem
        return as_it_is_now(problem, self.needs_function)


def _call(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`. Outside `jit` it is compiled once, where its loops would be at every call."""
    return _for_users(fn, *args) if is_traced(args) else _compiled(fn)(*args)


@functools.cache
def _compiled(fn: Callable[..., T]) -> Callable[..., T]:
    return jax.jit(functools.partial(_for_users, fn))


def _for_users(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, fit for the caller's `shard_map` and `grad`, with states that Orbax can save."""
    found = without_derivative(functools.partial(within_device, fn), *_hiding(False, args))
    return _hiding(True, found)


def _hiding(hides: bool, tree: T) -> T:
    def is_state(node: Any) -> bool:
        return isinstance(node, State)

    def marked(node: Any) -> Any:
        return node.replace(hides_empty_arrays=hides) if is_state(node) else node

    return jax.tree.map(marked, tree, is_leaf=is_state)


def check_key(key: Any) -> None:
    if getattr(key, "shape", None) != (() if is_key(key) else (2,)):
        raise InputError("key must be one JAX key, such as jax.random.key(0); vmap over several")


def check_traceable(problem: Problem, other_remedy: str = "") -> None:
    if problem.host or problem.fn is None:
        raise InputError(
            "this problem is evaluated outside JAX, so it cannot run in compiled code; "
            f"{other_remedy}use jmoead.minimize or jmoead.Optimizer"
        )


def _check_same_form(new: Outline, old: Outline) -> None:
    def form(outline: Outline) -> dict[str, Any]:
        layout = outline.layout
        return {
            "variables": (layout.shapes, layout.integer, layout.kinds),
            "number of objectives": outline.n_obj,
            "number of constraints": outline.n_constraints,
            "setting of noisy": outline.noisy,
        }

    for what, before in form(old).items():
        if form(new)[what] != before:
            raise InputError(
                f"the problem differs from the state's in its {what}; "
                "begin a new run, with init(..., initial=)"
            )


def _checked(given: Any, state: State) -> Evaluation:
    given = given if isinstance(given, tuple) else (given,)
    evaluation = Evaluation(*(None if values is None else jnp.asarray(values) for values in given))
    widths = {"f": state.outline.n_obj, "g": state.outline.n_constraints}
    for (name, width), values in zip(widths.items(), evaluation, strict=True):
        expected = (state.batch_size, width)
        found = (state.batch_size, 0) if values is None else jnp.shape(values)
        if found != expected:
            raise InputError(f"{name} has shape {found}; give {expected}, a row for each point")
    return evaluation
