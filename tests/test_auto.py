"""The default optimiser on ordinary inputs. Every case is one function, so it compiles once."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jmoead
from jmoead import algorithms, problems

# x[0] is an integer. A case pins the variables that it does not use.
N_VAR = 11
ZDT1, ZDT4 = problems.get("zdt1", n_var=10), problems.get("zdt4")


def two_bowls(x):
    return jnp.stack([x[1] ** 2, (x[1] - 2) ** 2])


CASES = {
    "zdt1": lambda x, factor: (ZDT1.evaluate(x[1:]).f * jnp.array([1, factor]), 0.0),
    "zdt4": lambda x, _: (ZDT4.evaluate(x[1:]).f, 0.0),
    "sum": lambda x, least: (x[1:3], least - x[1] - x[2]),
    "circle": lambda x, _: (x[1:3], jnp.abs(x[1] ** 2 + x[2] ** 2 - 1) - 1e-4),
    "bowls": lambda x, fails_above: (jnp.where(x[1] > fails_above, jnp.nan, two_bowls(x)), 0.0),
    "levels": lambda x, top: (jnp.stack([x[0], top - x[0]]) + x[1], 0.0),
}


def any_case(x, args):
    return jmoead.Evaluation(*jax.lax.switch(args[0], list(CASES.values()), x, args[1]))


@jax.jit
def run(problem, algorithm, evaluations, seed):
    return jmoead.run(jax.random.key(seed), problem, algorithm, evaluations=evaluations)


def solve(case, number, lower, upper, levels=0, evaluations=10_000, batch_size=None, seed=0):
    bounds = (
        np.pad(np.append(whole, side), (0, N_VAR - 1 - len(side)))
        for whole, side in ((0, lower), (levels, upper))
    )
    args = np.int32(list(CASES).index(case)), np.float32(number)
    problem = jmoead.Problem(any_case, *bounds, integer=np.arange(N_VAR) == 0, args=args)
    algorithm = algorithms.get("auto", batch_size=batch_size)
    return jax.device_get(run(problem, algorithm, evaluations, seed))


def widest_gap(values, low, high):
    return np.diff(np.sort(np.append(values, [low, high]))).max()


@pytest.mark.parametrize("batch_size", [None, 1])
def test_scale_makes_no_difference(batch_size):
    def igd(factor):
        result = solve("zdt1", factor, ZDT1.lower, ZDT1.upper, batch_size=batch_size)
        assert result.f.shape == (100, 2) and len(result.front()[1]) == 100
        return moocore.igd(result.f / [1, factor], ZDT1.pareto_front(1000))

    plain = igd(1)
    perfect = moocore.igd(ZDT1.pareto_front(100), ZDT1.pareto_front(1000))
    assert plain < 1.2 * perfect
    assert igd(1024) < 1.1 * plain and igd(1e-9) < 1.1 * plain


@pytest.mark.parametrize("batch_size", [None, 1])
def test_local_fronts_are_left_behind(batch_size):
    result = solve("zdt4", 0, ZDT4.lower, ZDT4.upper, evaluations=25_000, batch_size=batch_size)
    assert moocore.igd(result.f, ZDT4.pareto_front(1000)) < 0.01


def test_a_constant_objective_leaves_the_best_of_the_other():
    _, f = solve("zdt1", 0, ZDT1.lower, ZDT1.upper).front()
    np.testing.assert_allclose(f, [[0, 0]], atol=1e-5)


@pytest.mark.parametrize(("evaluations", "slack"), [(1000, 0.05), (10_000, 0.01)])
def test_the_front_lies_along_a_constraint(evaluations, slack):
    x, f = solve("sum", 1, [0, 0], [1, 1], evaluations=evaluations).front()
    assert (f.sum(axis=1) >= 1 - 1e-6).all() and np.median(f.sum(axis=1)) < 1 + slack
    assert widest_gap(x[:, 1], 0, 1) < 3 * slack


def test_an_equality_is_met_in_clusters_along_the_front():
    angles, gaps, distances = np.linspace(0, np.pi / 2, 500), [], []
    for seed in range(9):
        _, f = solve("circle", 0, [0, 0], [2, 2], evaluations=25_000, seed=seed).front()
        assert np.abs((f**2).sum(axis=1) - 1).max() < 1.01e-4
        gaps.append(widest_gap(np.arctan2(*f.T), 0, np.pi / 2) / (np.pi / 2))
        distances.append(moocore.igd(f, np.c_[np.cos(angles), np.sin(angles)]))
    # 100 even points would leave gaps of 0.01, and score 0.004.
    assert np.median(gaps) < 0.19 and np.median(distances) < 0.035


def test_with_nothing_feasible_the_least_violating_point_is_there():
    result = solve("sum", 3, [0, 0], [1, 1], evaluations=2000)
    assert result.valid.all() and not result.feasible.any()
    np.testing.assert_allclose(result.x[result.g[:, 0].argmin(), 1:3], 1, atol=1e-3)


@pytest.mark.parametrize(("width", "fails_above", "end"), [(5, 1.5, 1.5), (1000, np.inf, 2)])
def test_two_bowls_are_covered_up_to_where_they_fail(width, fails_above, end):
    result = solve("bowls", fails_above, [-width], [width])
    x = result.front()[0][:, 1]
    assert x.min() > -0.01 and x.max() < end + 0.01 and widest_gap(x, 0, end) < 0.1
    assert (result.failures > 0) == (fails_above < width)


@pytest.mark.parametrize(("top", "spare"), [(10, 1), (3, 0)])
def test_each_level_of_an_integer_appears_once(top, spare):
    result = solve("levels", top, [0], [spare], levels=top)
    assert sorted(result.x[result.valid, 0]) == list(range(top + 1))
    assert result.x[:, 1].max() < 1e-3


def test_a_budget_of_one_population_gives_its_front():
    result = solve("sum", 0, [0, 0], [1, 1], evaluations=100)
    assert 1 < result.valid.sum() < 20 and moocore.is_nondominated(result.f[result.valid]).all()
