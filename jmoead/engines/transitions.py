"""The steps of one run that all engines share: they keep the counts, and call the engine."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population, with_failures_at_worst
from jmoead.core.shapes import Tags
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines.breeding import PartsState
from jmoead.engines.engine import Engine, S
from jmoead.engines.noise import schedule
from jmoead.engines.noise.measurement import Estimates
from jmoead.engines.state import Batch, State
from jmoead.problem.problem import Problem
from jmoead.results.result import Result
from jmoead.xla.batching import run_by_run, when
from jmoead.xla.fusion import fused_while
from jmoead.xla.indexing import take
from jmoead.xla.platform import per_device
from jmoead.xla.reductions import compact, count, first_true
from jmoead.xla.stepping import step_while


def first_noise(key: Array, problem: Problem) -> Array | None:
    """The key that a run's first points are evaluated with, if the problem is noisy."""
    return Draws.from_words(Draws.words_of(key)).key("first noise") if problem.noisy else None


def init(engine: Engine[S], key: Array, problem: Problem, budget: Array) -> S:
    """The state after the first population was drawn and evaluated."""
    x = problem.repaired(engine.first_points(key, problem), afresh=True)
    noise, born = first_noise(key, problem), lax.iota(jnp.int32, len(x))
    population = Population.evaluated(x, problem.evaluate_rows(x, noise), problem.outline, born)
    return start(engine, key, problem, population, budget, len(x), count(~population.valid))


def start(
    engine: Engine[S],
    key: Array,
    problem: Problem,
    population: Population,
    budget: Any,
    spent: Any,
    failures: Any,
) -> S:
    """The state that begins from an evaluated population of exactly `pop_size` rows."""
    engine = engine.resolve(problem.outline)
    population = with_failures_at_worst(population)
    scale = engine.constraint_scale(population)
    state = engine.begin(
        State(
            population=population.weighed(scale),
            space=in_jax(problem.space),
            key=Draws.words_of(key),
            evaluations=jnp.asarray(spent, jnp.int32),
            budget=jnp.asarray(budget, jnp.int32),
            failures=jnp.asarray(failures, jnp.int32),
            generation=jnp.int32(0),
            outstanding=jnp.int32(0),
            first_born=jnp.asarray(spent, jnp.int32),
            remaining=jnp.int32(engine.generation_size),
            constraint_scale=scale,
            outline=problem.outline,
            batch_size=engine.batch_size,
        )
    )
    state = state if problem.survey is None else engine.heeding(state, problem.survey)
    state = state.with_room_for_tags(engine) if isinstance(state, PartsState) else state
    return schedule.begin(engine, state) if problem.noisy else state


def propose(engine: Engine[S], state: S, limit: Any = None) -> tuple[S, Batch]:
    """The state with one more batch out, of at most `limit` real rows, and that batch."""
    issued, rows = state.evaluations + state.outstanding, lax.iota(jnp.int32, state.batch_size)
    wanted = jnp.minimum(_room_in_batch(state, state.outstanding), state.budget - issued)
    real = rows < (wanted if limit is None else jnp.minimum(wanted, limit))
    engine = engine.for_state(state)
    ids, sampling = issued + rows, None
    if state.outline.noisy:
        x, subproblem, tags, sampling = schedule.breed(engine, state, ids)
    else:
        x, subproblem, tags = engine.breed(state, ids)
    batch = Batch(x=x, real=real, ids=ids, subproblem=subproblem, tags=tags, sampling=sampling)
    state = engine.hand_out(state, batch)
    return state.replace(outstanding=state.outstanding + count(real)), batch


def accept(engine: Engine[S], state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
    """The state after any `real` rows of a batch came back."""
    rows = lax.iota(jnp.int32, state.batch_size)
    order, total = compact(batch.real)
    total = jnp.minimum(total, state.outstanding)

    # Once, unless the rows reach into the next generation.
    def up_to_the_generations_end(carry: tuple[S, Array]) -> tuple[S, Array]:
        state, done = carry
        real = rows < jnp.minimum(total - done, state.remaining)
        index = jnp.where(real, take(order, jnp.minimum(done + rows, len(rows) - 1)), rows)
        part, *results = jax.tree.map(lambda leaf: take(leaf, index), (batch, values, aux))
        state = _accept_in_order(engine, state, part.replace(real=real), *results)
        return state, done + count(real)

    first = state, jnp.int32(0)
    return lax.while_loop(lambda carry: carry[1] < total, up_to_the_generations_end, first)[0]


def accept_alone(engine: Engine[S], state: S, batch: Batch, values: Evaluation) -> S:
    """`accept` for the only batch that is out, whole, into the state that it was proposed from."""
    state = state.replace(outstanding=count(batch.real))
    return _accept_in_order(engine, state, batch, values, None)


def step(engine: Engine[S], state: S, problem: Problem) -> S:
    """The state after one batch was proposed, evaluated and accepted."""
    state, batch = _propose_alone(engine, state)
    evaluated = _evaluate(engine.for_state(state), state, batch, problem)
    return _accept_in_order(engine, state, *evaluated)


def advance(engine: Engine[S], state: S, problem: Problem, until: Array) -> S:
    """The state once `until` evaluations, or the budget, are spent. `engine` is resolved."""
    stop = jnp.minimum(until, state.budget)

    def one_batch(state: S) -> S:
        state, batch = _propose_alone(engine, state)
        return _count_in(engine, state, *_evaluate(engine, state, batch, problem))

    def goes_on(state: S) -> Array:
        return (state.remaining > 0) & (state.evaluations < stop)

    # Two loops, so that the hot one holds none of the periodic work and can be a single kernel.
    def in_batches(state: S) -> S:
        state = engine.over_children(functools.partial(fused_while, goes_on, one_batch), state)
        return when(state.generation_over, functools.partial(turn_over, engine), state)

    def at_once(state: S) -> S:
        return turn_over(engine, one_batch(state))

    def has_room(state: S, generations: int) -> Array:
        return stop - state.evaluations > (generations - 1) * state.batch_size

    is_whole = engine.batch_size >= engine.generation_size and not state.outline.noisy
    if per_device(cpu=False, accelerator=is_whole):
        return step_while(has_room, at_once, state)
    return lax.while_loop(lambda state: state.evaluations < stop, in_batches, state)


def advance_by_run(engine: Engine[S], state: S, problem: Problem, until: Any) -> S:
    """`advance` for any engine, which a `vmap` around it takes one run at a time on a CPU."""
    stop = jnp.asarray(until, jnp.int32)
    return run_by_run(advance, engine.for_state(state), state, problem, stop)


def turn_over(engine: Engine[S], state: S) -> S:
    """The state at the start of the next generation. `engine` is resolved."""

    def end_generation(state: S) -> S:
        remaining = jnp.int32(engine.generation_size)
        state = engine.end_generation(
            state.replace(generation=state.generation + 1, remaining=remaining)
        )
        return state.replace(first_born=state.evaluations)

    if state.measurement is None:
        return end_generation(state)
    return schedule.turn_over(engine, state, end_generation)


def measure_now(engine: Engine[S], state: S, searched: Array) -> S:
    """The state that measures its answer next, for a noisy run that ends before its budget does.

    `searched` is the count of evaluations of which the measurement is to take its usual share.
    """
    engine = engine.for_state(state)
    measure = functools.partial(schedule.measure_early, engine, searched=searched)
    return _break_off(engine, state, state.evaluations > state.measured_until, measure)


def keep_reserve(engine: Engine[S], state: S, outstanding: Array, most: Array) -> S:
    """The state that measures its answer next, if `most` more points would eat into the reserve.

    A generation's end sees to that, unless the `outstanding` points run ahead of it.
    """
    engine, wanted = engine.for_state(state), jnp.minimum(_room_in_batch(state, outstanding), most)
    free = state.budget - state.evaluations - outstanding
    is_due = ~state.is_measuring & (free - wanted < engine.measuring_effort(state).evaluations)
    measure = functools.partial(schedule.measure_rest, engine, outstanding=outstanding)
    return _break_off(engine, state, is_due, measure)


def _break_off(engine: Engine[S], state: S, is_due: Array, measure: Callable[[S], S]) -> S:
    state = when(is_due & (state.arrived > 0), functools.partial(turn_over, engine), state)
    return when(is_due, measure, state)


def estimates(engine: Engine[S], state: S) -> Estimates:
    """The answer to a noisy problem, with the standard errors of its values."""
    return schedule.estimates(engine.for_state(state), state)


def result(engine: Engine[S], state: S) -> Result:
    """The engine's answer in the user's signs and shapes, for a state with any leading axes."""
    if state.evaluations.ndim:
        return jax.vmap(functools.partial(result, engine))(state)
    outline, errors = state.outline, None
    if outline.noisy:
        answer, errors = estimates(engine, state)
    else:
        answer = engine.for_state(state).answer(state)
    valid = answer.valid
    first = first_true(valid)
    rows = answer.where(valid, answer.take(jnp.where(first < answer.size, first, 0)))
    # Only when every evaluation failed is there no real row to repeat.
    f, g = (jnp.where(first < answer.size, values, jnp.nan) for values in (rows.f, rows.g))
    f_error = g_error = None
    if errors is not None:
        errors = jnp.where(
            valid[:, None], errors, take(errors, jnp.minimum(first, answer.size - 1))
        )
        errors = jnp.where(errors < jnp.inf, errors, jnp.nan)
        f_error, g_error = jnp.split(errors, [outline.n_obj], axis=1)
    return Result(
        x=outline.layout.unflatten(rows.x),
        f=outline.flip(f),
        g=g,
        f_error=f_error,
        g_error=g_error,
        valid=valid,
        feasible=answer.feasible,
        evaluations=state.evaluations,
        failures=state.failures,
        outline=outline,
        algorithm=engine.name,
        pop_size=state.population.size,
        batch_size=state.batch_size,
    )


def _room_in_batch(state: State, outstanding: Array) -> Array:
    """A batch stops at a generation's end, unless all of that is out already."""
    unissued = state.remaining - outstanding
    return jnp.where(unissued > 0, unissued, state.batch_size)


def _propose_alone(engine: Engine[S], state: S) -> tuple[S, Batch]:
    # A constant, which spares a compiled loop its part in every count.
    return propose(engine, state.replace(outstanding=jnp.int32(0)))


def _evaluate(
    engine: Engine[S], state: S, batch: Batch, problem: Problem
) -> tuple[Batch, Evaluation, Tags]:
    batch = batch.replace(x=problem.repaired(batch.x))
    problem = problem if engine.repairs_own_points else problem.replace(repair=None)
    return batch, *engine.evaluate(state, batch, problem)


def _accept_in_order(engine: Engine[S], state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
    """`accept` for real rows that come first and lie within this generation."""
    engine = engine.for_state(state)
    state = when(batch.real[0], lambda old: _count_in(engine, old, batch, values, aux), state)
    return when(batch.real[0] & state.generation_over, functools.partial(turn_over, engine), state)


def _count_in(engine: Engine[S], state: S, batch: Batch, values: Evaluation, aux: Tags) -> S:
    born = state.evaluations + lax.iota(jnp.int32, state.batch_size)
    children = Population.evaluated(batch.x, values, state.outline, born, batch.real)
    children, spent = children.weighed(state.constraint_scale), count(batch.real)
    take_in = functools.partial(schedule.take_in, engine) if state.outline.noisy else engine.take_in
    return take_in(state, children, batch, aux).replace(
        evaluations=state.evaluations + spent,
        outstanding=state.outstanding - spent,
        remaining=state.remaining - spent,
        failures=state.failures + spent - count(children.valid),
    )
