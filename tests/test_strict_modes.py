"""The package under JAX's strict and debugging modes. The contract covers the recipes."""

import jax
import numpy as np
import pytest

import jmoead
from jmoead import algorithms, problems, sorting
from jmoead.running.history import Snapshot

pytestmark = pytest.mark.usefixtures("strict_promotion")


def test_problems_and_sorting_promote_no_rank_and_no_dtype():
    for name in problems.names():
        problem = problems.get(name)
        rows = np.zeros((3, problem.n_var), np.float32)
        f = jax.eval_shape(problem.evaluate_rows, rows, jax.random.key(0)).f
        assert f.shape == (3, problem.n_obj)
    for function in (sorting.non_dominated, sorting.ranks, sorting.crowding):
        assert jax.eval_shape(function, np.zeros((2, 9, 3), np.float32)).shape == (2, 9)


def test_a_history_is_recorded_under_debug_nans():
    problem, algorithm = problems.get("tnk"), algorithms.moead(pop_size=6)
    with jax.debug_nans(True):
        result = jmoead.minimize(
            problem, algorithm, evaluations=600, history={"set": Snapshot()}, records=[6, 600]
        )
    first, last = result.history.values["set"]
    assert np.isnan(first).any()
    np.testing.assert_array_equal(last, np.where(result.feasible[:, None], result.f, np.nan))
