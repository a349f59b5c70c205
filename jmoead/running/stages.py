"""The compiled steps of one seed's run. `Placement.call` maps them over the seeds."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.population import Population
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm, Batch, first_noise
from jmoead.evaluation.problem import Problem
from jmoead.running.history import Recorder, Run, started


def init(
    seed: Array, algorithm: Algorithm[Any], problem: Problem, budget: Any, recorder: Recorder | None
) -> Run:
    return started(
        algorithm.init(jax.random.key(seed), problem, evaluations=budget), algorithm, recorder
    )


def first_points(seed: Array, algorithm: Algorithm[Any], problem: Problem) -> Array:
    return algorithm.first_points(jax.random.key(seed), problem)


def first_values(seed: Array, x: Array, problem: Problem) -> Evaluation:
    return problem.evaluate(x, first_noise(jax.random.key(seed), problem))


def start(
    seed: Array,
    rows: tuple[Array, Evaluation, Array],
    counts: tuple[Array, Array],
    algorithm: Algorithm[Any],
    problem: Problem,
    budget: Any,
    recorder: Recorder | None,
) -> Run:
    """Begins from points, their values and `born`, with the counts of evaluations and failures."""
    (x, values, born), (spent, failures) = rows, counts
    population = Population.evaluated(x, values, problem.outline, born)
    key = jax.random.key(seed)
    state = algorithm.start(
        key, problem, population, evaluations=budget, spent=spent, failures=failures
    )
    return started(state, algorithm, recorder)


def ask(run: Run, algorithm: Algorithm[Any]) -> Batch:
    return algorithm.ask(run.state)


def tell(
    run: Run, batch: Batch, x: Array, values: Evaluation, wanted: Array, algorithm: Algorithm[Any]
) -> Run:
    batch = batch.replace(x=x, real=jnp.logical_and(batch.real, wanted))
    return run.replace(state=algorithm.tell(run.state, batch, values))


def evaluate(x: Array, problem: Problem) -> Evaluation:
    return problem.evaluate(x)
