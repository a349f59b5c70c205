"""No point that breaks a known constraint, a step or a bound is evaluated or suggested."""

import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import InputError, Optimizer, Problem, algorithms
from jmoead import variables as v

LEAST, MOST = [0.1, 0, 0.2], [0.5, 0.3, 0.9]
VARIABLES = {
    "acid": v.Real(0.1, 2.05, step=0.1),
    "cells": v.Integer(1, 10_000, log=True),
    "heat": v.Real(0, 1),
    "mix": v.Simplex(3, lower=LEAST, upper=MOST),
    "rate": v.Real(0.5, 100, step=0.25, log=True),
    "solvent": v.Choice(["DMF", "THF"]),
}


def limits(x, args):
    boils = x["heat"] - args[0] if x["solvent"] == "THF" else -1
    return boils, x["acid"] + x["heat"] ** 2 + x["mix"][0] - args[1]


def check(x, args):
    assert max(limits(x, args)) <= 0
    assert decimal.Decimal(str(x["acid"])) % decimal.Decimal("0.1") == 0 and 0.1 <= x["acid"] <= 2
    assert isinstance(x["cells"], np.integer) and 1 <= x["cells"] <= 10_000
    assert x["rate"] % 0.25 == 0 and 0.5 <= x["rate"] <= 100 and 0 <= x["heat"] <= 1
    assert abs(sum(x["mix"]) - 1) < 1e-12 and all(x["mix"] >= LEAST) and all(x["mix"] <= MOST)


def values(x):
    return -x["acid"] - x["mix"][1], -x["heat"] + abs(np.log(x["cells"] * x["rate"] / 30)) / 10


@pytest.mark.parametrize("name", ["moead-de", "auto"])
def test_no_suggestion_breaks_a_limit(name):
    for seed in range(3):
        args = np.random.default_rng(seed).uniform([0.1, 0.4], [0.9, 1.5])
        problem = Problem(None, variables=VARIABLES, known_constraints=limits, args=args, n_obj=2)
        algorithm = algorithms.get(name, **{"pop_size": 12} if name == "moead-de" else {})
        optimizer = Optimizer(problem, algorithm, evaluations=24 if name == "auto" else 200)
        # Runs against every limit, which would be the best.
        wild = {"acid": 3.33, "cells": 20_000, "heat": 1.5, "mix": [0, 1, 0], "rate": 0.1}
        optimizer.record([wild | {"solvent": "THF", "f1": -9, "f2": -9}])
        while trials := optimizer.suggest(4):
            for trial in trials:
                check(trial.x, args)
                optimizer.observe(trial, values(trial.x))
        assert optimizer.result().front()[1].min() > -3


def test_a_host_function_never_gets_a_point_that_is_not_allowed():
    def guarded(x, args):
        check(x, args)
        return values(x)

    options = {"known_constraints": limits, "args": (0.3, 1.0), "host": True}
    problem = Problem(guarded, variables=VARIABLES, **options)
    result = jmoead.minimize(problem, algorithms.get("nsga2", pop_size=12), evaluations=600)
    assert result.failures == 0 and result.front()[1][:, 0].min() < -1.05
    assert np.isnan(problem.evaluate(result.pick()[0] | {"acid": 2.0}).f).all()


def disc(x):
    return x[0] ** 2 + x[1] ** 2 - 0.25


@pytest.mark.parametrize("name", ["moead-de", "moead-grad", "auto"])
def test_a_compiled_search_finds_the_edge_and_never_passes_it(name):
    def fn(x):
        # A point outside would dominate every other.
        f = -x[:2] + (x[2] - 0.3) ** 2
        return jnp.where(disc(x) > 1e-6, -9, f)

    problem = Problem(fn, [0, 0, 0], [1, 1, 1], known_constraints=disc)
    result = jmoead.minimize(problem, algorithms.get(name, pop_size=20), evaluations=10_000)
    x, f = result.front()
    assert result.failures == 0 and len(f) > 12 and (disc(np.asarray(x, float).T) <= 0).all()
    assert np.linalg.norm(f, axis=1) == pytest.approx(0.5, abs=0.005)
    assert f.min(0) == pytest.approx([-0.5, -0.5], abs=0.02)


def test_a_strategy_keeps_its_other_variables_beside_the_edge():
    def fn(x):
        return -x[:2] + ((x[2:] - 0.4) ** 2).sum()

    problem = Problem(fn, [0] * 150, [1] * 150, known_constraints=lambda x: x[0] + x[1] - 0.6)
    assert np.flatnonzero(problem.survey.limited).tolist() == [0, 1]
    result = jmoead.minimize(problem, "moead-es", evaluations=20_000, seeds=4)
    for seed in range(4):
        f = result.front(seed)[1]
        assert f.sum(1).mean() < -0.55 and f.min(0).max() < -0.4


def test_compiled_steps_are_exact_and_a_forbidden_start_is_dropped(x64):
    variables = v.Real(0, 1, step=0.1, shape=2)
    problem = Problem(lambda x: -x, variables=variables, known_constraints=lambda x: x.sum() - 0.75)
    algorithm, initial = algorithms.get("moead-de", pop_size=20), ([[0.9, 0.9]], [[-0.9, -0.9]])
    x, _ = jmoead.minimize(problem, algorithm, evaluations=2000, initial=initial).front()
    assert x.tolist() == [[(7 - k) / 10, k / 10] for k in range(8)]


@pytest.mark.parametrize("options", [{"aspiration": [0.2, 0.8]}, {}], ids=["aimed", "noisy"])
def test_a_forbidden_run_does_not_empty_a_models_own_answer(options):
    problem = Problem(None, [0, 0], [1, 1], n_obj=2, known_constraints=disc, noisy=not options)
    optimizer = Optimizer(problem, evaluations=20, **options)
    x = np.random.default_rng(0).random((14, 2)) / 3
    rows = [{"x1": a, "x2": b, "f1": a, "f2": 1 - a + b} for a, b in x]
    optimizer.record([*rows, {"x1": 0.9, "x2": 0.5, "f1": -1, "f2": -1}])
    assert optimizer.result().front()[1].min() > -0.1


def test_first_points_fill_the_region_under_jit_and_with_a_repair():
    def first_points(radius):
        problem = Problem(
            lambda x, radius: x,
            [0, 0],
            [1, 1],
            args=radius,
            repair=lambda x, radius: jnp.sort(x),
            known_constraints=lambda x, radius: jnp.linalg.norm(x) - radius,
        )
        algorithm = algorithms.get("moead-de", pop_size=400)
        return algorithm.init(jax.random.key(0), problem, evaluations=800).population.x

    x = np.asarray(jax.jit(first_points)(0.2))
    squares = (x**2).sum(1) / 0.04
    assert (x[:, 0] <= x[:, 1]).all() and squares.max() <= 1 + 1e-6
    assert np.quantile(squares, [0.25, 0.75]) == pytest.approx([0.25, 0.75], abs=0.08)


def test_a_fence_follows_the_constraints():
    def known(x):
        return x[0] + 2 * x[1] - 2, 0.1 - (x[0] - 0.3) ** 2 - (x[2] - 0.3) ** 2

    problem = Problem(None, [0] * 20, [1] * 20, n_obj=2, known_constraints=known)
    x = np.random.default_rng(1).random((2000, 20))
    agrees = (problem.fence.excess(jnp.asarray(x)) <= 0) == (np.max(known(x.T), 0) <= 0)
    assert agrees.mean() > 0.98


@pytest.mark.parametrize("fn", [None, lambda x: x[:2]])
def test_almost_nothing_allowed_is_said_at_once(fn):
    with pytest.raises(InputError, match="allow none of 10,000 random points"):
        Problem(fn, [0] * 9, [1] * 9, n_obj=2, known_constraints=lambda x: x.sum() - 0.5)
    with pytest.raises(InputError, match="returned a boolean"):
        Problem(fn, [0] * 9, [1] * 9, n_obj=2, known_constraints=lambda x: x[0] < 0.5)


def test_a_loaded_campaign_needs_its_known_constraints(tmp_path):
    problem = Problem(None, [0, 0], [1, 1], n_obj=2, known_constraints=disc)
    with pytest.raises(InputError, match="row 1 of initial breaks a known constraint"):
        Optimizer(problem, "moead-de", evaluations=200, initial=[[0, 0], [1, 1]])
    Optimizer(problem, "moead-de", evaluations=200).save(path := tmp_path / "a.npz")
    with pytest.raises(InputError, match="pass them as known_constraints="):
        Optimizer.load(path)
    assert (disc(Optimizer.load(path, known_constraints=disc).ask().T) <= 0).all()


def test_steps_and_limits_are_sampled_evenly_and_stored(tmp_path):
    problem = Problem(None, variables=VARIABLES, n_obj=2)
    x = problem.space.users_values(
        problem.space.from_unit(np.random.default_rng(0).random((20_000, 8)))
    )
    steps, counts = np.unique(x["acid"], return_counts=True)
    assert steps.tolist() == [k / 10 for k in range(1, 21)] and np.ptp(counts) < 200
    assert np.histogram(x["cells"], [1, 10, 100, 1000, 10_001])[0] == pytest.approx(5000, rel=0.05)
    assert x["mix"].min(0) == pytest.approx(LEAST, abs=0.02)
    optimizer = Optimizer(problem, "moead-de", evaluations=200)
    (trial,) = optimizer.suggest()
    optimizer.observe(trial, [1, 2])
    optimizer.result().save(tmp_path / "result.npz")
    assert jmoead.load(tmp_path / "result.npz").outline == problem.outline


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (v.Real(0, 1, step=0), "step must be finite and above 0"),
        (v.Real(0, 1, step=2), "larger than the range"),
        (v.Real(1, 0, step=0.1), "lower must not exceed upper"),
        (v.Integer(0, 9, log=True), "log scale cannot reach 0"),
        (v.Simplex(3, lower=0.4), "never to 1"),
        (v.Simplex(3, upper=[50, 30, 40]), "not as percentages"),
    ],
)
def test_bad_declarations(variable, message):
    with pytest.raises(InputError, match=message):
        Problem(None, variables={"a": variable}, n_obj=2)
