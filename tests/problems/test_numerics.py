"""Gradients, signs and dtypes of every problem, in float32, on the bounds and at the optimum."""

import jax
import numpy as np
import pytest

from jmoead import Evaluation, problems
from tests.problems.optima import optimal_points
from tests.problems.tools import run_once, uniform

ALL_INTEGER = ("mnrp", "re36", "tsp", "flow-shop", "knapsack")
SAME_AS_A_UF = ("lz2", "lz5", "lz6", "lz8")
NAMES = [name for name in problems.names() if not name.startswith(ALL_INTEGER + SAME_AS_A_UF)]
MAY_BE_NEGATIVE = {"zdt3", "osy", "re37"}


def awkward_points(name, problem):
    inside = uniform(problem, 24)
    side = np.random.default_rng(1).integers(3, size=inside.shape)
    faces = np.choose(side, [problem.lower, problem.upper, inside])
    optima = optimal_points(name, 8)
    corners = [problem.lower, problem.upper, (problem.lower + problem.upper) / 2]
    return np.vstack([inside, faces, *corners, *([] if optima is None else [optima])])


def values_and_slopes(problem, x):
    (f, g), pull_back = jax.vjp(problem.evaluate, x)
    cotangent = Evaluation(np.ones(f.shape, f.dtype), np.ones(g.shape, g.dtype))
    return f, g, pull_back(cotangent)[0]


@pytest.fixture(scope="module")
def results():
    cases = {name: (p := problems.get(name), awkward_points(name, p)) for name in NAMES}
    return run_once(lambda cases: {k: values_and_slopes(*c) for k, c in cases.items()}, cases)


@pytest.mark.parametrize("name", NAMES)
def test_values_and_gradients_are_finite(name, results):
    f, g, slopes = results[name]
    assert np.isfinite(f).all() and np.isfinite(g).all() and np.isfinite(slopes).all()
    assert slopes.any()
    assert name in MAY_BE_NEGATIVE or (f >= 0).all()


@pytest.mark.parametrize("name", ["zdt6", "uf3", "wfg9", "welded-beam"])
def test_gradients_match_finite_differences(name, x64):
    problem = problems.get(name)
    steps = 1e-7 * np.eye(problem.n_var)
    x = uniform(problem, 1) + np.vstack([0 * steps[0], steps, -steps])
    f, g, slopes = run_once(values_and_slopes, problem, x)
    above, below = np.split((f.sum(axis=1) + g.sum(axis=1))[1:], 2)
    np.testing.assert_allclose(slopes[0], (above - below) / 2e-7, rtol=1e-4, atol=1e-5)


def test_functions_keep_float32_when_float64_is_on(x64):
    for name in NAMES:
        problem = problems.get(name)
        returned = jax.eval_shape(problem.fn, jax.ShapeDtypeStruct((problem.n_var,), np.float32))
        assert {leaf.dtype for leaf in jax.tree.leaves(returned)} == {np.dtype("float32")}, name
