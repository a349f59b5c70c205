"""Gradients, signs and dtypes of every problem, in float32, on the bounds and at the optimum."""

import jax
import numpy as np
import pytest

from jmoead import Evaluation, problems
from tests.problems.optima import optimal_points
from tests.problems.tools import in_numpy, run_once, uniform

ALL_INTEGER = ("mnrp", "re36", "tsp", "flow-shop", "knapsack")
CONTROL = ("pendulum", "cart-pole")
NAMES = [name for name in problems.names() if not name.startswith(ALL_INTEGER + CONTROL)]
# Each formula of these is also in a problem whose gradient is compiled without --full-matrix.
MADE_OF_OTHERS = """
    zdt2 dtlz1 dtlz2 dtlz3 dtlz4 dtlz5 dtlz7 scaled-dtlz1 scaled-dtlz2 inverted-dtlz1
    inverted-dtlz2 uf1 uf8 uf10 lz1 lz2 lz3 lz5 lz6 lz7 lz8 lz9 wfg6 wfg7 maf1 maf7 maf10 maf11
    maf12 lsmop1 lsmop4 lsmop5 lsmop6 lsmop7 lsmop8 mop2 mop7 ipmop1 ipmop2 ipmop4 ipmop5 ipmop6
    cf4 cf6 cf9
""".split()  # noqa: SIM905
N_INSIDE = 24
MAY_BE_NEGATIVE = {"zdt3", "osy", "re37"}


def awkward_points(name, problem):
    inside = uniform(problem, N_INSIDE)
    side = np.random.default_rng(1).integers(3, size=inside.shape)
    faces = np.choose(side, [problem.lower, problem.upper, inside])
    optima = optimal_points(name, 8)
    corners = [problem.lower, problem.upper, (problem.lower + problem.upper) / 2]
    # The vertex (0, 1) of MaF8, the kinks of CF6 and the pole of CF8.
    corners += [np.clip(np.resize(x, problem.n_var), *corners[:2]) for x in ([0, 1], 0.75, [1, 0])]
    return np.vstack([inside, faces, *corners, *([] if optima is None else [optima])])


def values_and_slopes(problem, x):
    (f, g), pull_back = jax.vjp(problem.evaluate, x)
    cotangent = Evaluation(np.ones(f.shape, f.dtype), np.ones(g.shape, g.dtype))
    return f, g, pull_back(cotangent)[0]


@pytest.mark.parametrize("name", NAMES)
def test_values_and_gradients_are_finite(name, full_matrix):
    problem = problems.get(name)
    x = awkward_points(name, problem).astype(np.float32)
    f, g = in_numpy(problem, x)
    if full_matrix or name not in MADE_OF_OTHERS:
        expected, (f, g, slopes) = f, run_once(values_and_slopes, problem, x)
        assert f.dtype == g.dtype == np.float32
        np.testing.assert_allclose(f[:N_INSIDE], expected[:N_INSIDE], rtol=1e-4, atol=1e-4)
        assert np.isfinite(slopes).all() and slopes.any()
    assert np.isfinite(f).all() and np.isfinite(g).all()
    assert name in MAY_BE_NEGATIVE or (f >= 0).all()


@pytest.mark.parametrize("name", ["zdt6", "uf3", "welded-beam", "cf7", "lsmop2"])
def test_gradients_match_finite_differences(name, x64):
    problem = problems.get(name, n_var=60 if name == "lsmop2" else None)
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


@pytest.mark.parametrize("name", CONTROL)
def test_an_episode_has_finite_values_and_gradients_in_float32(name, x64):
    problem = problems.get(name)
    x = np.float32(np.random.default_rng(0).uniform(-1, 1, problem.n_var) * [[0], [0.1], [1]])

    def total(x):
        f = problem.evaluate_rows(x, jax.random.key(0)).f
        return f.sum(), f

    slopes, f = run_once(jax.grad(total, has_aux=True), x)
    assert f.dtype == np.float32 and ((f >= 0) & (f <= 1)).all()
    assert np.isfinite(slopes).all() and slopes.any(1).all()
