"""The compiled steps of one seed's run. `Placement.call` maps them over the seeds."""

from typing import Any

import jax
from jax import Array

from jmoead.core.population import Population
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm, first_noise
from jmoead.engines.state import Batch, State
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


def recall(run: Run, algorithm: Algorithm[Any]) -> Run:
    return run.replace(state=algorithm._for(run.state)._recalled(run.state))


def ask(run: Run, until: Array, algorithm: Algorithm[Any]) -> Batch:
    batch = algorithm.ask(run.state)
    return batch.replace(real=batch.real & (run.state.evaluations < until))


def tell(run: Run, batch: Batch, values: Evaluation, algorithm: Algorithm[Any]) -> Run:
    return run.replace(state=algorithm.tell(run.state, batch, values))


def evaluate(x: Array, problem: Problem) -> Evaluation:
    return problem.evaluate(x)


def noisy_values(x: Array, state: State, problem: Problem) -> Evaluation:
    return problem.evaluate(x, state.noise_key())
