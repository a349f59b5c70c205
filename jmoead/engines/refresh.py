"""Evaluates a run's points again, and starts from them, for a problem that has changed."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines.engine import Engine, S
from jmoead.engines.start import Beginning, best_first, start
from jmoead.engines.state import State
from jmoead.engines.transitions import first_noise
from jmoead.problem.problem import Problem
from jmoead.storage.points import Points
from jmoead.xla.indexing import put, take
from jmoead.xla.reductions import count


def refresh(engine: Engine[S], state: S, problem: Problem) -> S:
    """The state that begins from the new values of the population and of the answer.

    Only those points and the counts are taken over, so no old value can survive in any engine.
    """
    engine, size = engine.for_state(state), state.population.size
    old, order, wanted = _points_in_turn(engine, state)
    paid = jnp.minimum(wanted, _affordable(state))
    # Generations are counted from 0 again, and must not repeat their draws.
    key = Draws.from_words(state.key).fork("refresh").fork(state.evaluations).key("key")
    x = problem.repaired(in_jax(problem.space).nearest(take(old.x, order)))
    f, g = _first_values(x, paid, size, problem, first_noise(key, problem))
    turns = lax.iota(jnp.int32, len(x))
    born = jnp.where(turns < paid, state.evaluations + turns, -2 - turns)
    new = Population.evaluated(x, Evaluation(f, g), problem.outline, born)
    # A model takes the rows that were paid for, and among them the failures.
    best = best_first(new)
    best = take(best, jnp.argsort(best >= paid, stable=True))
    population, kept = (
        Points._make(take(column, rows) for column in (x, f, g, born))
        for rows in (jnp.argsort(order)[:size], best)
    )
    failures = state.failures + paid - count(new.valid)
    beginning = Beginning(population, state.evaluations + paid, failures, kept=(kept, paid))
    return start(key, beginning, engine, problem, state.budget)


def _points_in_turn(engine: Engine[S], state: S) -> tuple[Population, Array, Array]:
    """The population and then the answer, the order to evaluate them in, and how many to.

    The answer's points come first, in case the budget runs out.
    """
    population, answer = state.population, engine.answer(state)
    # Births narrow the search for a point's twin to one row, whatever the number of variables.
    twins = jnp.argmax(answer.born[:, None] == population.born[None], axis=1)
    is_held = answer.valid & (answer.x == take(population.x, twins)).all(1)
    is_best = ((twins[:, None] == jnp.arange(population.size)[None]) & is_held[:, None]).any(0)
    is_extra = answer.valid & ~is_held & engine.has_memory
    places = jnp.concatenate([jnp.where(is_best, 0, 1), jnp.where(is_extra, 0, 2)])
    return population.join(answer), jnp.argsort(places, stable=True), count(places < 2)


def _affordable(state: State) -> Array:
    """What is left of the budget, less enough to measure a noisy problem's answer."""
    left = jnp.maximum(state.budget - state.evaluations, 0)
    return jnp.maximum(state.search_budget - state.evaluations, left // 2)


def _first_values(
    x: Array, how_many: Array, at_once: int, problem: Problem, noise: Array | None
) -> Evaluation:
    """The values of the first rows of `x`, and NaN for the others."""
    padded = jnp.pad(x, ((0, -len(x) % at_once), (0, 0)), mode="edge")

    def evaluate_block(block: Array, values: Evaluation) -> Evaluation:
        rows = lax.dynamic_slice_in_dim(padded, block * at_once, at_once)
        key = None if noise is None else jax.random.fold_in(noise, block)
        found = problem.evaluate_rows(rows, key)
        return jax.tree.map(lambda old, new: put(old, block * at_once, new), values, found)

    widths = problem.n_obj, problem.n_constraints
    blank = Evaluation(*(jnp.zeros((len(padded), width), x.dtype) for width in widths))
    values = lax.fori_loop(jnp.int32(0), (how_many + at_once - 1) // at_once, evaluate_block, blank)
    is_paid = lax.iota(jnp.int32, len(x))[:, None] < how_many
    return jax.tree.map(lambda found: jnp.where(is_paid, found[: len(x)], jnp.nan), values)
