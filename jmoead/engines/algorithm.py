"""What every algorithm is: pure transitions over a state, built from ask and tell."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.batching import run_by_run, when
from jmoead.core.draws import Draws
from jmoead.core.errors import InputError, is_key, is_traced, whole_number
from jmoead.core.fusion import fused_while
from jmoead.core.platform import on_cpu
from jmoead.core.population import Population
from jmoead.core.problem import Evaluation, Outline, Problem
from jmoead.core.pytree import Module, size, static
from jmoead.core.sharding import within_device
from jmoead.core.space import Space
from jmoead.engines.settings import configured, settings_of
from jmoead.ops.reductions import count, first_true
from jmoead.results.result import Result

LARGEST_BUDGET = 2**31 - 2**24
"""Counts are int32, with room for the padding of a last batch."""


class State(Module):
    """Everything a run needs to go on. Engines add their own fields.

    Attributes:
        key: The two words that all random draws derive from.
        evaluations: The count spent.
        budget: The count planned.
        failures: How many evaluations gave NaN or an infinite value.
        generation: How many generations have ended.
        remaining: How many children the current generation has yet to make.
    """

    population: Population
    space: Space
    key: Array
    evaluations: Array
    budget: Array
    failures: Array
    generation: Array
    remaining: Array
    outline: Outline = static()
    batch_size: int = static()

    @property
    def progress(self) -> Array:
        """The share of the budget that is spent."""
        return self.evaluations.astype(float) / self.budget.astype(float)

    def all_child_draws(self) -> Draws:
        """What every child's draws are forked from."""
        return Draws.from_words(self.key).fork("child")

    def child_draws(self, born: Array) -> Draws:
        """The draws that belong to the child with this evaluation index."""
        return self.all_child_draws().fork(born)

    def generation_draws(self) -> Draws:
        return Draws.from_words(self.key).fork("generation").fork(self.generation)


class Batch(Module):
    """The points that `ask` wants evaluated.

    Attributes:
        x: Flat points, (batch_size, n_var); `problem.evaluate` takes them as they are.
        real: The rows that count, (batch_size,). They come first; the rest is padding at the end
            of a generation or of the budget, and its values are ignored.
        context: What the engine needs back in `tell`.
    """

    x: Array
    real: Array
    context: Any = None


S = TypeVar("S", bound=State)
T = TypeVar("T")


class Algorithm(Module, abc.ABC, Generic[S]):
    """An immutable pytree of settings, with pure methods that take and return a state.

    An engine implements the abstract methods for one run, with its sizes already resolved.

    Attributes:
        name: The id shown in results and tables.
        pop_size: Any size from 4 up. None chooses one of at least 100 that suits the objectives.
        batch_size: How many children are made from one snapshot of the population, at most one
            generation's. None and "auto" follow the paper on a CPU, and take a whole generation on
            an accelerator.
    """

    name: str = static(default="custom")
    pop_size: int = size(default=None, low=4)
    batch_size: Any = size(default=None, words=("auto",))

    def configure(self, **settings: Any) -> Self:
        """A copy with settings changed, wherever among the parts they live.

        A part is replaced by giving another, by its name (`scalarizing="pbi"`), or by a dict of
        its settings with an optional `kind`.
        """
        return configured(self, settings)

    def settings(self) -> dict[str, Any]:
        """Every setting that `configure` takes, with its value."""
        return settings_of(self)

    def resolve(self, outline: Outline) -> Self:
        """A copy in which every size is a number that fits the problem."""
        return self._resolved(outline)

    def init(self, key: Array, problem: Problem, *, evaluations: Any) -> S:
        """Draws and evaluates the first population, which counts towards `evaluations`."""
        check_traceable(problem)
        check_key(key)
        algorithm = self.resolve(problem.outline)
        budget = algorithm.checked_budget(evaluations)
        return transition(_init_by_run, algorithm, key, problem, budget)

    def first_points(self, key: Array, problem: Problem) -> Array:
        """The flat points of the first population, (pop_size, n_var), for outside evaluation."""
        shape = (self.resolve(problem.outline).pop_size, problem.n_var)
        unit = Draws.from_words(Draws.words_of(key)).uniform("first population", shape)
        return _on_device(problem.space).from_unit(unit)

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
        algorithm = self.resolve(problem.outline)
        # Failed rows hold the worst values seen, so that they widen no range.
        f = jnp.where(population.valid[:, None], population.f, population.extent()[1])
        return algorithm._start(
            State(
                population=population.replace(f=f),
                space=_on_device(problem.space),
                key=Draws.words_of(key),
                evaluations=jnp.asarray(spent, jnp.int32),
                budget=jnp.asarray(evaluations, jnp.int32),
                failures=jnp.asarray(failures, jnp.int32),
                generation=jnp.int32(0),
                remaining=jnp.int32(0),
                outline=problem.outline,
                batch_size=algorithm.batch_size,
            )
        )

    def ask(self, state: S) -> Batch:
        """The next batch of points. Asking twice gives the same batch."""
        return transition(Algorithm._ask, self, state)

    def _ask(self, state: S) -> Batch:
        algorithm = self._for(state)
        wanted = jnp.minimum(state.remaining, state.budget - state.evaluations)
        x, context = algorithm._breed(state)
        return Batch(x=x, real=lax.iota(jnp.int32, state.batch_size) < wanted, context=context)

    def tell(self, state: S, batch: Batch, evaluation: Evaluation) -> S:
        """The state after `batch` got these values, which are in the user's sign."""
        values = evaluation if isinstance(evaluation, tuple) else (evaluation,)
        evaluation = Evaluation(*(None if v is None else jnp.asarray(v) for v in values))
        _check_shapes(evaluation, state)
        return transition(Algorithm._tell, self, state, batch, evaluation)

    def _tell(self, state: S, batch: Batch, evaluation: Evaluation) -> S:
        algorithm = self._for(state)
        told = when(batch.real[0], lambda s: algorithm._count_in(s, batch, evaluation), state)
        return when(batch.real[0] & generation_over(told), algorithm._turn_over, told)

    def step(self, state: S, problem: Problem) -> S:
        """Asks, evaluates and tells one batch. It changes nothing once the budget is spent."""
        check_traceable(problem)
        return transition(type(self)._step, self, state, problem)

    def _step(self, state: S, problem: Problem) -> S:
        batch = self.ask(state)
        return self._tell(state, batch, self._for(state)._evaluate(state, batch, problem))

    def advance(self, state: S, problem: Problem, until: Any = None) -> S:
        """Steps until `until` evaluations, or the budget, are spent: much faster than `step`."""
        check_traceable(problem)
        stop = state.budget if until is None else jnp.asarray(until, jnp.int32)
        return transition(_advance_by_run, self._for(state), state, problem, stop)

    def done(self, state: S) -> Array:
        """Whether the budget is spent."""
        return state.evaluations >= state.budget

    def result(self, state: S) -> Result:
        """The answer so far. The state may have leading axes from `vmap`."""
        return transition(Algorithm._result, self, state)

    def _result(self, state: S) -> Result:
        if state.evaluations.ndim:
            return jax.vmap(self._result)(state)
        answer, outline = self._for(state)._answer(state), state.outline
        valid = answer.valid
        rows = answer.where(valid, answer.take(first_true(valid) % answer.size))
        # Only when every evaluation failed is there no real row to repeat.
        f, g = (jnp.where(valid.any(), values, jnp.nan) for values in (rows.f, rows.g))
        return Result(
            x=outline.layout.unflatten(rows.x),
            f=outline.flip(f),
            g=g,
            valid=valid,
            feasible=answer.feasible,
            evaluations=state.evaluations,
            failures=state.failures,
            outline=outline,
            algorithm=self.name,
            pop_size=state.population.size,
            batch_size=state.batch_size,
        )

    def check_outside(self) -> None:
        """Raises an `InputError` if the algorithm cannot work from values given to `tell` alone."""

    def checked_budget(self, evaluations: Any) -> Array:
        """`evaluations` as an int32, checked against the resolved population size."""
        if is_traced(evaluations):
            return jnp.asarray(evaluations, jnp.int32)
        budget = whole_number("evaluations", evaluations, 1, LARGEST_BUDGET)
        if budget < self.pop_size:
            raise InputError(
                f"evaluations is {budget}, less than the first population of {self.pop_size}; "
                "raise evaluations or lower pop_size"
            )
        return np.int32(budget)  # type: ignore[return-value]

    @abc.abstractmethod
    def _resolved(self, outline: Outline) -> Self:
        """Fills in the sizes. Resolving twice changes nothing."""

    @abc.abstractmethod
    def _start(self, common: State) -> S:
        """Adds the engine's own fields and plans the first generation."""

    @abc.abstractmethod
    def _breed(self, state: S) -> tuple[Array, Any]:
        """The next `batch_size` points, and the batch's context."""

    @abc.abstractmethod
    def _accept(self, state: S, children: Population, context: Any) -> S:
        """Takes in evaluated children. The counts in `state` do not include them yet."""

    @abc.abstractmethod
    def _end_generation(self, state: S) -> S:
        """Does the periodic work and plans the next generation, with `remaining` ≥ 1."""

    @property
    def _breeds_whole_generations(self) -> bool:
        """Whether every batch ends a generation, once the sizes are resolved."""
        return self.batch_size >= self.pop_size

    def _answer(self, state: S) -> Population:
        return state.population

    def _evaluate(self, state: S, batch: Batch, problem: Problem) -> Evaluation:
        key = state.child_draws(state.evaluations).key("noise") if problem.noisy else None
        return problem.evaluate(batch.x, key)

    def _batch_size_within(self, generation_size: int, as_published: int) -> int:
        """The resolved batch size, for an engine whose generations have at most this many."""
        if self.batch_size in (None, "auto"):
            return min(as_published, generation_size) if on_cpu() else generation_size
        return min(self.batch_size, generation_size)

    def _for(self, state: S) -> Self:
        if self.pop_size not in (None, state.population.size):
            raise InputError(
                f"the state has {state.population.size} points but pop_size is {self.pop_size}; "
                "use the algorithm that made the state"
            )
        return self._as_begun(state.population.size, state.batch_size).resolve(state.outline)

    def _as_begun(self, pop_size: int, batch_size: int) -> Self:
        """A copy that goes on with a run of these resolved sizes, whichever device chose them."""
        return self.replace(batch_size=batch_size)

    def _count_in(self, state: S, batch: Batch, evaluation: Evaluation) -> S:
        born = state.evaluations + lax.iota(jnp.int32, state.batch_size)
        children = Population.evaluated(batch.x, evaluation, state.outline, born, batch.real)
        spent = count(batch.real)
        return self._accept(state, children, batch.context).replace(
            evaluations=state.evaluations + spent,
            remaining=state.remaining - spent,
            failures=state.failures + spent - count(children.valid),
        )

    def _turn_over(self, state: S) -> S:
        return self._end_generation(state.replace(generation=state.generation + 1))


def first_noise(key: Array, problem: Problem) -> Array | None:
    """The key that a run's first points are evaluated with, if the problem is noisy."""
    return Draws.from_words(Draws.words_of(key)).key("first noise") if problem.noisy else None


def _init(algorithm: Algorithm[S], key: Array, problem: Problem, budget: Array) -> S:
    x, noise = algorithm.first_points(key, problem), first_noise(key, problem)
    born = lax.iota(jnp.int32, len(x))
    population = Population.evaluated(x, problem.evaluate(x, noise), problem.outline, born)
    failures = count(~population.valid)
    return algorithm.start(
        key, problem, population, evaluations=budget, spent=len(x), failures=failures
    )


def _advance(algorithm: Algorithm[S], state: S, problem: Problem, until: Array) -> S:
    stop = jnp.minimum(until, state.budget)

    def one_batch(state: S) -> S:
        batch = algorithm.ask(state)
        return algorithm._count_in(state, batch, algorithm._evaluate(state, batch, problem))

    # Two loops, so that the hot one holds none of the periodic work and can be a single kernel.
    def one_generation(state: S) -> S:
        if not on_cpu() and algorithm._breeds_whole_generations:
            return algorithm._turn_over(one_batch(state))
        state = fused_while(lambda s: (s.remaining > 0) & (s.evaluations < stop), one_batch, state)
        return when(generation_over(state), algorithm._turn_over, state)

    return lax.while_loop(lambda s: s.evaluations < stop, one_generation, state)


_init_by_run = functools.partial(run_by_run, _init)
_advance_by_run = functools.partial(run_by_run, _advance)
_compiled = functools.cache(jax.jit)


def transition(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`. Outside `jit` it is compiled once, where its loops would be at every call."""
    return within_device(fn, *args) if is_traced(args) else _compiled(fn)(*args)


def check_key(key: Any) -> None:
    if getattr(key, "shape", None) != (() if is_key(key) else (2,)):
        raise InputError("key must be one JAX key, such as jax.random.key(0); vmap over several")


def generation_over(state: State) -> Array:
    return (state.remaining <= 0) | (state.evaluations >= state.budget)


def _on_device(space: Space) -> Space:
    return jax.tree.map(lambda bound: jnp.asarray(bound, float), space)


def check_traceable(problem: Problem) -> None:
    if problem.host or problem.fn is None:
        raise InputError(
            "this problem is evaluated outside JAX, so it cannot run in compiled code; "
            "use jmoead.minimize or jmoead.Optimizer"
        )


def _check_shapes(evaluation: Evaluation, state: State) -> None:
    widths = {"f": state.outline.n_obj, "g": state.outline.n_constraints}
    for (name, width), values in zip(widths.items(), evaluation, strict=True):
        expected = (state.batch_size, width)
        found = (state.batch_size, 0) if values is None else jnp.shape(values)
        if found != expected:
            raise InputError(f"{name} has shape {found}; give {expected}, a row for each point")
