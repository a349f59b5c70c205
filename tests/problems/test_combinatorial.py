"""The generated problems, beside plain loops."""

import math

import jax
import numpy as np

from jmoead import problems

RANDOM = np.random.default_rng(0)
evaluated = jax.jit(lambda problem, x: (problem.repaired(x), problem.evaluate(x).f))


def test_tours_are_closed():
    problem, tours = problems.get("tsp", n_var=7, n_obj=3), RANDOM.random((5, 7)).argsort()
    expected = [
        [sum(math.dist(at[t[k - 1]], at[t[k]]) for k in range(7)) for at in problem.args["cities"]]
        for t in tours
    ]
    np.testing.assert_allclose(evaluated(problem, tours)[1], expected, rtol=1e-6)
    assert (problems.tsp(7, n_obj=3, seed=1).args["cities"] != problem.args["cities"]).all()


def test_a_job_waits_for_the_machine_and_for_itself():
    problem, orders = (
        problems.get("flow-shop", n_var=6, machines=3),
        RANDOM.random((5, 6)).argsort(),
    )
    for order, f in zip(orders, np.asarray(evaluated(problem, orders)[1]), strict=True):
        done = np.zeros((7, 4))
        for j, m in np.ndindex(6, 3):
            start = max(done[j, m + 1], done[j + 1, m])
            done[j + 1, m + 1] = start + problem.args["times"][order[j], m]
        assert f.tolist() == [done[-1, -1], done[:, -1].sum()]


def test_a_knapsack_drops_its_poorest_items_until_the_rest_fit():
    problem = problems.get("knapsack", n_var=20, n_obj=3)
    profits, weights = problem.args["profits"], problem.args["weights"]
    packings = (RANDOM.random((9, 20)) < np.linspace(0, 1, 9)[:, None]).astype(np.float32)
    for x, repaired, f in zip(packings, *jax.device_get(evaluated(problem, packings)), strict=True):
        for item in np.argsort((profits / weights).max(0)):
            if (weights @ x > weights.sum(1) / 2).any():
                x[item] = 0
        np.testing.assert_equal((repaired, f), (x, profits @ x))
