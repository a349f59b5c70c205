"""The surrogate's arithmetic, against the textbook's formulas in float64 NumPy."""

import jax
import moocore
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import logistic

import jmoead
from jmoead import variables
from jmoead.core.draws import Draws
from jmoead.engines.surrogate import improvement
from jmoead.ops.regression import gaussian_process as gp
from jmoead.ops.regression.features import feature_distances, features_of

RNG = np.random.default_rng(0)
X = RNG.random((2, 20))
Y = np.exp(2 * X[0]) * np.sin(4 * X[1])
LOGS = np.log([0.4, 0.9, 0.3, 0.6, 1.5, 0.7, 0.01, 0.8])
USED, PLACED = 14, 17


def quickly(fn):
    return jax.jit(fn, compiler_options={"xla_backend_optimization_level": 0})


def kernel(logs, left, right):
    own, gaps = np.exp(logs), left.T[:, None] - right.T[None]
    r = np.sqrt(5 * ((gaps / own[:2]) ** 2).sum(-1))
    alone = (1 / (1 + (gaps / own[2:4]) ** 2)).mean(-1)
    return 1 + own[4] * (1 + r + r**2 / 3) * np.exp(-r) + own[5] * alone


def with_noise(logs, x):
    return kernel(logs, x, x) + np.exp(logs[6]) * np.eye(x.shape[1])


def bent(logs):
    return np.sign(Y[:USED]) * np.log1p(np.exp(logs[7]) * abs(Y[:USED])) / np.exp(logs[7])


def test_the_gradient_is_that_of_the_likelihood():
    def cost(logs):
        y, matrix = bent(logs), with_noise(logs, X[:, :USED])
        z = (y - y.mean()) / y.std()
        stretch = np.log(y.std() * (1 + np.exp(logs[7]) * abs(Y[:USED]))).sum()
        return 0.5 * (z @ np.linalg.solve(matrix, z) + np.linalg.slogdet(matrix)[1]) + stretch

    found = quickly(gp.gradient)(LOGS, X, Y, USED)
    np.testing.assert_allclose(found, approx_fprime(LOGS, cost, 1e-6), rtol=5e-3, atol=2e-3)


def test_ties_at_the_least_value_do_not_bend_a_plain_function():
    x = np.random.default_rng(1).random((2, 60))
    x[0, :40] = 0
    y = np.sin(x[0] * np.pi / 2) * (1 + x[1])
    fit = quickly(gp.fitted)
    with_ties, without = (
        fit(gp.prior_mode(2), np.roll(x, 20, 1), np.roll(y, 20), count, 100)[-1]
        for count in (60, 20)
    )
    assert abs(with_ties - without) < np.log(3)


@pytest.mark.parametrize("beyond", [1, 0.25, 1e-3])
def test_the_expected_gain_is_that_of_samples_with_less_weight_below_zero(beyond):
    corners, mean, scale = np.array([0, 0.3]), np.array([-0.2, 0, 0.4]), np.array([0.1, 0.2, 0.1])
    y = logistic.ppf((np.arange(200_000)[:, None] + 0.5) / 200_000, mean, scale)
    gains = [(corner - y.clip(0, corner) - beyond * y.clip(max=0)).mean(0) for corner in corners]
    found = quickly(improvement.log_gain)(corners, mean, scale, beyond)
    np.testing.assert_allclose(np.exp(found), gains, rtol=0.01)


@quickly
def predicted(logs, x, y, new):
    return gp.predict(gp.posterior(logs, x, y, USED, PLACED), x, new)


def test_pending_points_narrow_the_variance_and_leave_the_mean():
    new, y = np.hstack([RNG.random((2, 5)), X[:, USED:PLACED]]), bent(LOGS)
    mean, deviation = predicted(LOGS, X, Y, new)
    weights = np.linalg.solve(with_noise(LOGS, X[:, :USED]), y - y.mean())
    np.testing.assert_allclose(mean, y.mean() + kernel(LOGS, new, X[:, :USED]) @ weights, atol=2e-3)
    between = kernel(LOGS, X[:, :PLACED], new)
    explained = between * np.linalg.solve(with_noise(LOGS, X[:, :PLACED]), between)
    variance = with_noise(LOGS, new).diagonal() - explained.sum(0)
    np.testing.assert_allclose(deviation, y.std() * np.sqrt(variance), rtol=5e-3)


@pytest.mark.parametrize("size", [4, 3])
def test_whitening_survives_a_matrix_that_is_not_positive_definite(size, arrangement):
    matrix = np.ones((size, size)) - np.diag([0, 1e-3, -1, 0][:size])
    factor = np.asarray(quickly(gp.whitening)(matrix, 1e-4, 3), float)
    assert not factor[1::2].any()
    kept = factor[[0, 2]]
    np.testing.assert_allclose(kept @ matrix @ kept.T, np.eye(2), atol=1e-3)


@pytest.mark.parametrize("n_obj", [2, 4])
def test_probes_measure_the_hypervolume_that_a_point_adds(n_obj):
    boxes = RNG.dirichlet(np.ones(n_obj), 12)

    @quickly
    def survey(boxes):
        draws = Draws.from_words(jax.numpy.uint32([1, 2]))
        rays = improvement.rays(4096, n_obj, draws)
        covered = improvement.reaches(boxes, rays)
        corners = improvement.corners(boxes, (rays * covered[None])[:, :20])
        return *improvement.probes(rays, covered, 32, draws), corners

    probes, volumes, corners = jax.device_get(survey(boxes))

    def added(box):
        return np.diff([moocore.hypervolume(-b, ref=0) for b in (boxes, np.vstack([boxes, box]))])[
            0
        ]

    new = np.array([np.full(n_obj, 0.7), np.linspace(0.45, 0.95, n_obj)])
    estimates = np.array([volumes[(box >= probes.T).all(1)].sum() for box in new])
    np.testing.assert_allclose(
        estimates[0] / estimates[1], added(new[0]) / added(new[1]), rtol=0.05
    )
    for corner in corners.T:
        assert not (boxes > corner + 1e-6).all(1).any()
        for moved in corner - 1e-3 * np.eye(n_obj):
            assert moved.min() < 0 or (boxes > moved - 1e-6).all(1).any()


def test_each_kind_of_variable_has_its_own_distance():
    kinds = {
        "a": variables.Real(1e-4, 1, log=True),
        "b": variables.Choice([7, 1, 300, 2]),
        "c": variables.Choice([1, 2, 50], ordered=True),
        "d": variables.Permutation(4),
    }
    space = jmoead.Problem(None, variables=kinds, n_obj=2).space
    first = {"a": 1e-3, "b": 7, "c": 2, "d": [0, 1, 2, 3]}
    changes = [{}, {"a": 1e-2}, {"b": 1}, {"b": 300}, {"c": 50}, {"d": [3, 2, 1, 0]}]
    x = space.layout.flatten([first | change for change in changes], np)
    distances = quickly(lambda x: feature_distances(*[features_of(x, space)] * 2))(x)
    # A reversed tour keeps its neighbours, so only its places count.
    np.testing.assert_allclose(distances[0], [0, 1 / 16, 1, 1, 1 / 4, 20 / 16], atol=1e-5)
