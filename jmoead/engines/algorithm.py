"""What every algorithm is: pure transitions over a state, built from propose and accept."""

import abc
import functools
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population, with_failures_at_worst
from jmoead.core.pytree import Module, size, static
from jmoead.core.shapes import PerPoint, Points, Tags
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines.breeding import PartsState
from jmoead.engines.configuration import configured, settings_of
from jmoead.engines.state import Batch, State
from jmoead.errors import InputError, is_key, is_traced, whole_number
from jmoead.evaluation.problem import Problem
from jmoead.ops.weights import default_size
from jmoead.results.result import Result
from jmoead.xla.batching import run_by_run, when
from jmoead.xla.fusion import fused_while
from jmoead.xla.indexing import take
from jmoead.xla.platform import on_cpu
from jmoead.xla.reductions import compact, count, first_true
from jmoead.xla.sharding import within_device

LARGEST_BUDGET = 2**31 - 2**24
"""Counts are int32, with room for the padding of a last batch."""


S = TypeVar("S", bound=State)
T = TypeVar("T")


class Algorithm(Module, abc.ABC, Generic[S]):
    """An immutable pytree of settings, with pure methods that take and return a state.

    An engine is a subclass that writes `breed` and `take_in`, and if need be `resolve`, `begin`,
    `end_generation` and `answer`. All but `resolve` see one run, with its sizes resolved.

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
        its settings with an optional `kind`. A dotted path, such as
        `crossover.operators.1.crossover_eta`, reaches one of several like settings.
        """
        return configured(self, settings)

    def settings(self) -> dict[str, Any]:
        """Every setting that `configure` takes, with its value."""
        return settings_of(self)

    def resolve(self, outline: Outline) -> Self:
        """A copy with sizes that fit the problem. Resolving twice must change nothing."""
        sized = self.replace(pop_size=self.pop_size or default_size(outline.n_obj))
        return sized._with_batch_size(as_published=sized.generation_size)

    @property
    def generation_size(self) -> int:
        """The most children that a generation has, once the sizes are resolved."""
        return self.pop_size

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
        return in_jax(problem.space).from_unit(unit)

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
        population = with_failures_at_worst(population)
        scale = algorithm._constraint_scale(population)
        state = algorithm.begin(
            State(
                population=population.weighed(scale),
                space=in_jax(problem.space),
                key=Draws.words_of(key),
                evaluations=jnp.asarray(spent, jnp.int32),
                budget=jnp.asarray(evaluations, jnp.int32),
                failures=jnp.asarray(failures, jnp.int32),
                generation=jnp.int32(0),
                outstanding=jnp.int32(0),
                first_born=jnp.asarray(spent, jnp.int32),
                remaining=jnp.int32(algorithm.generation_size),
                constraint_scale=scale,
                outline=problem.outline,
                batch_size=algorithm.batch_size,
            )
        )
        return state.with_room_for_tags(algorithm) if isinstance(state, PartsState) else state

    def propose(self, state: S, count: Any = None) -> tuple[S, Batch]:
        """New points, up to `batch_size` or `count`, and the state that knows them to be out.

        Any number of batches may be out at once, up to the budget. `ask`, `tell`, `step` and
        `advance` have one batch out at a time, and give up any others.
        """
        return transition(Algorithm._propose, self, state, count)

    def _propose(self, state: S, limit: Any = None) -> tuple[S, Batch]:
        issued, rows = state.evaluations + state.outstanding, lax.iota(jnp.int32, state.batch_size)
        # A batch stops at a generation's end, unless all of that is out already.
        unissued = state.remaining - state.outstanding
        wanted = jnp.minimum(jnp.where(unissued > 0, unissued, len(rows)), state.budget - issued)
        real = rows < (wanted if limit is None else jnp.minimum(wanted, limit))
        x, subproblem, tags = self._for(state).breed(state, issued + rows)
        batch = Batch(x=x, real=real, ids=issued + rows, subproblem=subproblem, tags=tags)
        state = self._for(state).hand_out(state, batch)
        return state.replace(outstanding=state.outstanding + count(real)), batch

    def accept(self, state: S, batch: Batch, values: Any, aux: Tags = None) -> S:
        """The state after the `real` rows of `batch` got these values, in the user's sign.

        Batches may come back in any order and in parts, but each row only once.
        """
        return transition(Algorithm._accept, self, state, batch, _checked(values, state), aux)

    def _accept(self, state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
        rows = lax.iota(jnp.int32, state.batch_size)
        order, total = compact(batch.real)
        total = jnp.minimum(total, state.outstanding)

        # Once, unless the rows reach into the next generation.
        def up_to_the_generations_end(carry: tuple[S, Array]) -> tuple[S, Array]:
            state, done = carry
            real = rows < jnp.minimum(total - done, state.remaining)
            index = jnp.where(real, take(order, jnp.minimum(done + rows, len(rows) - 1)), rows)
            part, *results = jax.tree.map(lambda leaf: take(leaf, index), (batch, values, aux))
            state = self._accept_in_order(state, part.replace(real=real), *results)
            return state, done + count(real)

        start = state, jnp.int32(0)
        return lax.while_loop(lambda carry: carry[1] < total, up_to_the_generations_end, start)[0]

    def _accept_in_order(self, state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
        """`accept` for real rows that come first and lie within this generation."""
        algorithm = self._for(state)
        state = when(batch.real[0], lambda s: algorithm._count_in(s, batch, values, aux), state)
        return when(batch.real[0] & state.generation_over, algorithm._turn_over, state)

    def ask(self, state: S) -> Batch:
        """`propose` that changes no state, so asking twice gives the same batch."""
        return transition(Algorithm._propose_alone, self, state)[1]

    def _propose_alone(self, state: S) -> tuple[S, Batch]:
        # A constant, which spares a compiled loop its part in every count.
        return self._propose(state.replace(outstanding=jnp.int32(0)))

    def tell(self, state: S, batch: Batch, evaluation: Evaluation) -> S:
        """`accept` for a batch from `ask`."""
        return transition(Algorithm._tell, self, state, batch, _checked(evaluation, state))

    def _tell(self, state: S, batch: Batch, values: Evaluation) -> S:
        return self._accept_in_order(
            state.replace(outstanding=count(batch.real)), batch, values, None
        )

    def step(self, state: S, problem: Problem) -> S:
        """Proposes, evaluates and accepts one batch. Once the budget is spent, it does nothing."""
        check_traceable(problem)
        return transition(Algorithm._step, self, state, problem)

    def _step(self, state: S, problem: Problem) -> S:
        state, batch = self._propose_alone(state)
        return self._accept_in_order(state, *self._for(state)._evaluated(state, batch, problem))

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
        answer, outline = self._for(state).answer(state), state.outline
        valid = answer.valid
        first = first_true(valid)
        rows = answer.where(valid, answer.take(jnp.where(first < answer.size, first, 0)))
        # Only when every evaluation failed is there no real row to repeat.
        f, g = (jnp.where(first < answer.size, values, jnp.nan) for values in (rows.f, rows.g))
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

    @property
    def needs_function(self) -> bool:
        """Whether the engine evaluates in a way of its own, such as with gradients."""
        return type(self).evaluate is not Algorithm.evaluate

    def check_outside(self) -> None:
        """Raises an `InputError` if the algorithm cannot work from values given to `tell` alone."""
        if self.needs_function:
            raise InputError(
                f"{self.name} calls the problem's function itself; "
                "write fn with jax.numpy and use jmoead.minimize"
            )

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

    def begin(self, state: State) -> S:
        """The engine's own state, made from the common fields with the first population."""
        return cast(S, state)

    @abc.abstractmethod
    def breed(self, state: S, ids: PerPoint) -> tuple[Points, PerPoint, Tags]:
        """A valid point for each id, the slot that it is bred for, and its tags."""

    def hand_out(self, state: S, batch: Batch) -> S:
        """Notes the `real` rows as pending. `ask` skips this, so `take_in` may meet other rows."""
        return state

    @abc.abstractmethod
    def take_in(self, state: S, children: Population, batch: Batch, aux: Tags) -> S:
        """Takes in evaluated children of one generation, which the counts do not include yet.

        Padding, which comes last, and failed children are not `valid`.
        """

    def end_generation(self, state: S) -> S:
        """Does the periodic work. It may lower `remaining` for the next generation, down to 1."""
        return state

    def answer(self, state: S) -> Population:
        """The points of the result."""
        return state.population

    def evaluate(self, state: S, batch: Batch, problem: Problem) -> tuple[Evaluation, Tags]:
        """A batch's values and `aux`. An engine that overrides it compiles with the problem."""
        return problem.evaluate_rows(batch.x, state.noise_key() if problem.noisy else None), None

    def _evaluated(
        self, state: S, batch: Batch, problem: Problem
    ) -> tuple[Batch, Evaluation, Tags]:
        batch = batch.replace(x=problem.repaired(batch.x))
        return batch, *self.evaluate(state, batch, problem.replace(repair=None))

    @property
    def _batch_is_open(self) -> bool:
        """Whether the batch size is left to the device."""
        return self.batch_size in (None, "auto")

    def _with_batch_size(self, as_published: int) -> Self:
        if not self._batch_is_open:
            wanted = self.batch_size
        else:
            wanted = as_published if on_cpu() else self.generation_size
        return self.replace(batch_size=min(wanted, self.generation_size))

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

    def _constraint_scale(self, first: Population) -> Array | None:
        return None

    def _count_in(self, state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
        born = state.evaluations + lax.iota(jnp.int32, state.batch_size)
        children = Population.evaluated(batch.x, values, state.outline, born, batch.real)
        children, spent = children.weighed(state.constraint_scale), count(batch.real)
        return self.take_in(state, children, batch, aux).replace(
            evaluations=state.evaluations + spent,
            outstanding=state.outstanding - spent,
            remaining=state.remaining - spent,
            failures=state.failures + spent - count(children.valid),
        )

    def _over_children(self, loop: Callable[[S], S], state: S) -> S:
        """Runs a generation's compiled loop, in which the state may hold more than outside it."""
        return loop(state)

    def _turn_over(self, state: S) -> S:
        remaining = jnp.int32(self.generation_size)
        state = self.end_generation(
            state.replace(generation=state.generation + 1, remaining=remaining)
        )
        return state.replace(first_born=state.evaluations)

    def _recalled(self, state: S) -> S:
        """The state with what older checkpoints did not hold, such as this generation's tags."""
        return state


def first_noise(key: Array, problem: Problem) -> Array | None:
    """The key that a run's first points are evaluated with, if the problem is noisy."""
    return Draws.from_words(Draws.words_of(key)).key("first noise") if problem.noisy else None


def _init(algorithm: Algorithm[S], key: Array, problem: Problem, budget: Array) -> S:
    x, noise = problem.repaired(algorithm.first_points(key, problem)), first_noise(key, problem)
    born = lax.iota(jnp.int32, len(x))
    population = Population.evaluated(x, problem.evaluate_rows(x, noise), problem.outline, born)
    failures = count(~population.valid)
    return algorithm.start(
        key, problem, population, evaluations=budget, spent=len(x), failures=failures
    )


def _advance(algorithm: Algorithm[S], state: S, problem: Problem, until: Array) -> S:
    stop = jnp.minimum(until, state.budget)

    def one_batch(state: S) -> S:
        state, batch = algorithm._propose_alone(state)
        return algorithm._count_in(state, *algorithm._evaluated(state, batch, problem))

    def goes_on(state: S) -> Array:
        return (state.remaining > 0) & (state.evaluations < stop)

    # Two loops, so that the hot one holds none of the periodic work and can be a single kernel.
    def one_generation(state: S) -> S:
        if not on_cpu() and algorithm.batch_size >= algorithm.generation_size:
            return algorithm._turn_over(one_batch(state))
        state = algorithm._over_children(functools.partial(fused_while, goes_on, one_batch), state)
        return when(state.generation_over, algorithm._turn_over, state)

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


def check_traceable(problem: Problem) -> None:
    if problem.host or problem.fn is None:
        raise InputError(
            "this problem is evaluated outside JAX, so it cannot run in compiled code; "
            "use jmoead.minimize or jmoead.Optimizer"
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
