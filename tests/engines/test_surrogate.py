"""The surrogate and its handover. All runs share one program, and are evaluated in NumPy."""

import functools

import jax
import moocore
import numpy as np
import pytest

import jmoead
from jmoead import algorithms
from jmoead.core.population import Population
from jmoead.engines import transitions
from jmoead.engines.surrogate.handover import Handover

quickly = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
propose, accept = quickly(transitions.propose), quickly(transitions.accept)
ENGINE = Handover(
    pop_size=6,
    model_size=32,
    n_directions=12,
    search_generations=20,
    successor=algorithms.moead_de(pop_size=8, archive=jmoead.parts.CrowdingDistanceArchive()),
    lead_in=1000,
    lead_batch=2,
)


def box(lower=(0, 0, 0), upper=(1, 1, 6)):
    whole = [False, False, True]
    return jmoead.Problem(None, lower, upper, integer=whole, n_obj=2, n_constraints=1)


def line(x):
    """The front is f1 + f2 = 1 with f1 from 0.2 on."""
    height = 4 * (x[:, 1] - 0.3) ** 2 + 0.1 * (x[:, 2] - 2) ** 2
    return np.column_stack([x[:, 0], 1 - x[:, 0] + height]), 0.2 - x[:, :1]


def quality(x):
    f, g = line(x)
    return moocore.hypervolume(f[g[:, 0] <= 0], ref=1) / 0.48


@quickly
def start(engine, problem, x, values, budget):
    first = Population.evaluated(x, values, problem.outline, jax.numpy.arange(len(x)))
    return engine.start(jax.random.key(0), problem, first, evaluations=budget, spent=6, failures=0)


def values_of(fn, x):
    return jmoead.Evaluation(*map(np.float32, fn(np.asarray(x, float))))


def run(fn, budget, problem=None, unit=None, engine=ENGINE):
    """Every point that was evaluated, and the last state."""
    problem = problem or box()
    unit = np.random.default_rng(0).random((6, 3)) if unit is None else unit
    tried = [np.float32(problem.lower + unit * (problem.upper - problem.lower))]
    tried[0][:, 2] = tried[0][:, 2].round()
    state = start(engine, problem, tried[0], values_of(fn, tried[0]), budget)
    while state.evaluations < budget:
        state, batch = propose(engine, state, 8)
        state = accept(engine, state, batch, values_of(fn, batch.x), None)
        tried.append(np.asarray(batch.x)[np.asarray(batch.real)])
    return np.vstack(tried), state


@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-20, 1e20, 1e-20), (1e20, 1e-20, 1e20)])
def test_forty_points_find_the_front_at_any_scale(scales):
    x, _ = run(lambda x: (line(x)[0] * scales[:2], line(x)[1] * scales[2]), 40)
    assert quality(x) > 0.9  # The best 40 points reach 0.98, and random ones about 0.6.
    assert (x[:, 2] == x[:, 2].round()).all() and len(np.unique(x, axis=0)) == 40


def test_a_first_design_of_copies_and_a_constant_objective():
    x, _ = run(
        lambda x: (line(x)[0] * [0, 1] + [5, 0], 0 * x[:, :1]), 40, unit=np.full((6, 3), 0.7)
    )
    assert line(x)[0][:, 1].min() < 0.02


def test_few_points_are_spent_on_a_floor():
    def free_up_to_a_half(x):
        f, g = line(x)
        return np.column_stack([np.maximum(2 * x[:, 0] - 1, 0), f[:, 1]]), g - 1

    # Half of the box lies on the floor, and only one point of the front.
    designs = np.random.default_rng(0).random((5, 6, 3))
    chosen = np.vstack([run(free_up_to_a_half, 40, unit=unit)[0][6:] for unit in designs])
    assert (chosen[:, 0] <= 0.5).mean() < 0.22


def test_noise_is_learnt():
    noise = functools.partial(np.random.default_rng(1).normal, 0, 0.1)
    x, state = run(lambda x: (line(x)[0] + noise((len(x), 2)) * [0, 1], line(x)[1]), 60)
    exact, noisy = np.exp(np.asarray(state.hyperparameters)[:2, -2])
    assert noisy > 100 * exact and quality(x) > 0.8


def test_it_learns_where_evaluations_fail():
    def fails_beyond(x):
        return np.where(x[:, :1] > 0.6, np.nan, line(x)[0]), line(x)[1]

    x, state = run(fails_beyond, 60)
    failed = x[:, 0] > 0.6
    assert state.failures == failed[6:].sum() and failed[20:].mean() < 0.3
    assert quality(x[~failed]) > 0.75  # At most 0.83 is left.


def test_whole_numbers_are_not_tried_twice():
    x, _ = run(line, 20, box((0.5, 0.3, 0), (0.5, 0.3, 29)), np.linspace(0, 1, 18).reshape(6, 3))
    assert len(np.unique(x[:, 2])) == 20


def test_points_that_are_out_send_the_next_elsewhere():
    tried, state = run(line, 20)
    state, out = state.replace(budget=np.int32(100)), []
    for _ in range(10):
        state, batch = propose(ENGINE, state, 1)
        out.append(np.asarray(batch.x)[0])
    first = np.sort(np.array(out)[:, 0])
    assert np.median(np.diff(first)) > 0.02
    assert quality(np.vstack([tried, out])) > quality(np.vstack([tried, out[:2]])) + 0.02


def test_a_full_model_keeps_the_front_spread():
    _, state = run(line, 100)
    kept = jax.device_get(state.trials.points)
    assert state.trials.stored == 32 and quality(kept.x) > 0.94


def test_the_population_goes_on_from_the_trials_and_takes_late_points():
    engine = ENGINE.replace(lead_in=40)
    _, state = run(line, 36, engine=engine)
    state, late = propose(engine, state.replace(budget=np.int32(200)), 1)
    before = []
    while state.evaluations < 199:
        state, batch = propose(engine, state, 8)
        state = accept(engine, state, batch, values_of(line, batch.x), None)
        if state.handed_over and not before:
            before = [quality(np.asarray(state.later.population.x)), int(state.evaluations)]
    state = accept(engine, state, late, values_of(line, late.x), None)
    assert before[0] > 0.75 and 40 <= before[1] < 48
    assert state.evaluations == state.later.evaluations == 200 and state.outstanding == 0
    answer = jax.device_get(quickly(transitions.result)(engine, state))
    assert quality(answer.x[answer.feasible]) > quality(np.asarray(state.trials.points.x))
    assert answer.feasible.sum() > state.later.population.size
