"""`pick` under `jit` and `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jmoead import InputError, Problem, Result
from jmoead import variables as v
from tests.results.made import design, result_of

POINTS = 40


def fronts(n_obj):
    """Convex and concave ones in odd units, with penalties, copies and dominated points."""
    random = np.random.default_rng(n_obj)
    f = random.dirichlet(np.ones(n_obj), (48, POINTS)) ** random.choice([0.5, 2, 6], (48, 1, 1))
    f[:, :6] += random.random((48, 6, n_obj))
    f[:, 6] = f[:, 7]
    # Penalties of three sizes, each with the best of another objective.
    f[::3, 8:11, 0], f[::3, 8:11, 1] = [1e3, 1e6, 1e9], [-1e-3, -2e-3, -3e-3]
    f *= 10 ** random.uniform(-3, 3, (48, 1, n_obj))
    f[..., 0] *= -1
    maximize = [True] + [False] * (n_obj - 1)
    return result_of(f, random.random((48, POINTS)) < 0.9, maximize=maximize), random


@pytest.mark.parametrize("n_obj", [2, 3])
def test_it_chooses_the_same_points_as_outside(n_obj):
    result, random = fronts(n_obj)
    weights = random.random((48, n_obj)).astype(np.float32)
    goals = result.f[:, 20:23] * np.float32([1, 0.7, 1])[None, :, None]
    goals[:, 2, 1] -= 1e7 * abs(goals[:, 2, 1]) + 1e7

    def picks(result, weights, goals, i=None):
        wishes = (None, None), (weights, None), (None, goals), (weights, goals[0])
        return [result.pick(w, i, aspiration=goal) for w, goal in wishes]

    inside = jax.jit(jax.vmap(picks))(result, weights, goals)
    outside = [picks(result, weights[i], goals[i], i) for i in range(48)]
    jax.tree.map(lambda found, *each: np.testing.assert_array_equal(found, each), inside, *outside)


def test_traced_weights_choose_from_a_result_that_is_not_traced():
    result = result_of([[0, 10], [1, 6], [4, 4], [6, 1], [10, 0], [5, 5]])
    shares = jnp.array([0, 0.2, 0.5, 0.8, 1, -1, jnp.nan])
    x, f = jax.vmap(lambda share: result.pick({"f1": share, "f2": 1 - share}))(shares)
    np.testing.assert_array_equal(x[:, 0], [4, 3, 2, 1, 0, np.nan, np.nan])
    assert f[2].tolist() == [4, 4]
    with pytest.raises(InputError, match="weights must be 2"):
        jax.jit(result.pick)(jnp.ones(3))


def test_runs_count_together_unless_one_is_named():
    result = design()
    for i in None, 1:
        inside = jax.jit(lambda own, i=i: own.pick([1, 2], i))(result)
        jax.tree.map(np.testing.assert_array_equal, inside, result.pick([1, 2], i))


def test_a_run_without_a_feasible_point_gives_nan():
    result = result_of([[[0, 1], [1, 0]]] * 2, [[False, False], [False, True]])
    x, f = jax.vmap(Result.pick)(result)
    np.testing.assert_array_equal(np.hstack([x, f]), [[np.nan] * 3, [3, 1, 0]])


def test_the_point_has_its_carried_leaves():
    problem = Problem(None, variables=v.Unbounded({"w": np.zeros(1), "fn": jnp.exp}), n_obj=2)
    result = result_of([[0, 1], [1, 0]])
    result = result.replace(x={"w": result.x, "fn": None}, outline=problem.outline)

    def applied(result):
        x, _ = result.pick([0, 1])
        return x["fn"](x["w"])

    np.testing.assert_allclose(jax.jit(applied)(result), [np.e], rtol=1e-6)
