"""The compiled steps of one seed's run. `Placement.call` maps them over the seeds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.population import Population
from jmoead.core.values import Evaluation
from jmoead.engines import transitions
from jmoead.engines.algorithm import LARGEST_BUDGET, Algorithm
from jmoead.engines.noise.measurement import Estimates
from jmoead.engines.start import Beginning, first_state
from jmoead.engines.start import start as start_from
from jmoead.engines.state import Batch, State
from jmoead.engines.transitions import accept_alone, first_noise
from jmoead.problem.problem import Problem
from jmoead.running.devices.programs import overwrites
from jmoead.running.history import Recorder, Run, started
from jmoead.xla.batching import when


def init(
    seed: Array, algorithm: Algorithm[Any], problem: Problem, budget: Any, recorder: Recorder | None
) -> Run:
    state = first_state(algorithm, jax.random.key(seed), problem, budget)
    return started(state, algorithm, recorder)


def first_points(seed: Array, redraw: Array, algorithm: Algorithm[Any], problem: Problem) -> Array:
    key = jax.random.key(seed)
    words = _redrawn(jax.random.key_data(key), redraw)
    return algorithm.first_points(jax.random.wrap_key_data(words), problem)


def first_values(seed: Array, x: Array, problem: Problem) -> Evaluation:
    return problem.evaluate_rows(x, first_noise(jax.random.key(seed), problem))


def start(
    seed: Array,
    beginning: Beginning,
    algorithm: Algorithm[Any],
    problem: Problem,
    budget: Any,
    recorder: Recorder | None,
) -> Run:
    state = start_from(jax.random.key(seed), beginning, algorithm, problem, budget)
    return started(state, algorithm, recorder)


def request(until: Any, outstanding: Any = 0, most: Any = LARGEST_BUDGET, redraw: int = 0) -> Any:
    """What `propose` is to give each seed: at most `most` points, unless it has reached `until`."""
    return np.stack(np.broadcast_arrays(until, outstanding, most, redraw), -1).astype(np.int32)


def propose(run: Run, request: Array, algorithm: Algorithm[Any]) -> Batch:
    """The next batch. The state stays as it is, so that asking again gives the same."""
    (until, outstanding, most, redraw), old = request, run.state
    state = old.replace(outstanding=outstanding, key=_redrawn(old.key, redraw))
    return transitions.propose(algorithm, state, jnp.where(old.evaluations < until, most, 0))[1]


def hand_out(run: Run, batch: Batch, algorithm: Algorithm[Any]) -> Run | None:
    """The run that knows the batch to be pending, or None if its engine keeps no such note."""
    state = algorithm.for_state(run.state).hand_out(run.state, batch)
    return None if state is run.state else run.replace(state=state)


def accept(run: Run, batch: Batch, values: Evaluation, algorithm: Algorithm[Any]) -> Run:
    return run.replace(state=accept_alone(algorithm, run.state, batch, values))


@overwrites(1)
def accept_in_place(run: Run, batch: Batch, values: Evaluation, algorithm: Algorithm[Any]) -> Run:
    return accept(run, batch, values, algorithm)


def copy_and_propose(run: Run, request: Array, algorithm: Algorithm[Any]) -> tuple[Run, Batch]:
    """`propose`, and a copy of the run for `accept_and_propose` to use up."""
    return run, propose(run, request, algorithm)


@overwrites(2)
def accept_and_propose(
    run: Run, batch: Batch, values: Evaluation, request: Array, algorithm: Algorithm[Any]
) -> tuple[Run, Batch]:
    run, spent = accept(run, batch, values, algorithm), batch.replace(real=batch.real & False)
    # A surrogate's proposal is costly, and the last one of a queue would be thrown away.
    is_wanted = run.state.evaluations < request[0]
    return run, when(is_wanted, lambda _: propose(run, request, algorithm), spent)


def answer_points(run: Run, algorithm: Algorithm[Any]) -> Population:
    return algorithm.for_state(run.state).answer(run.state)


def estimates(run: Run, algorithm: Algorithm[Any]) -> Estimates:
    return transitions.estimates(algorithm, run.state)


def measure_now(run: Run, searched: Array, algorithm: Algorithm[Any]) -> tuple[Run, Array]:
    """The run that measures its answer next, and the count at which that ends."""
    state = transitions.measure_now(algorithm, run.state, searched)
    return run.replace(state=state), state.measured_until


def keep_reserve(run: Run, request: Array, algorithm: Algorithm[Any]) -> Run:
    return run.replace(state=transitions.keep_reserve(algorithm, run.state, *request[1:3]))


def aux(x: Array, problem: Problem) -> dict[str, Array]:
    return problem.aux_of(x)


def repair(x: Array, problem: Problem) -> Array:
    return problem.repaired(x)


def repair_first(x: Array, problem: Problem) -> Array:
    return problem.repaired(x, afresh=True)


def evaluate(x: Array, problem: Problem) -> Evaluation:
    return problem.evaluate_rows(x)


def noisy_values(batch: Batch, state: State, problem: Problem) -> Evaluation:
    return problem.evaluate_rows(batch.x, state.noise_keys(batch))


def _redrawn(words: Array, redraw: Array) -> Array:
    """Other words of a key for each `redraw`, and the same for 0."""
    return words ^ (redraw.astype(jnp.uint32) * jnp.uint32(0x9E3779B9))
