import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead.xla.indexing import NO_SLOT
from jmoead.xla.order_statistics import best, best_bidders, first_passing, tiered


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_best_takes_the_head_of_a_stable_sort(platform):
    rng = np.random.default_rng(0)
    choose = jax.jit(lambda fronts, scores, k: best((fronts, scores), k))
    for k in range(1, 41):
        fronts = rng.integers(0, 4, 40, np.int32)
        scores = rng.choice(np.float32([-np.inf, -3e38, -1, 0, 1e-30, 2, np.inf]), 40)
        with jmoead.target(platform):
            chosen = np.flatnonzero(choose(fronts, scores, k))
        assert chosen.tolist() == sorted(np.lexsort((scores, fronts))[:k])


@pytest.mark.parametrize(("platform", "size"), [("cpu", 40), ("gpu", 40), ("cpu", 5000)])
def test_first_passing_walks_the_head_of_a_stable_sort(platform, size):
    def walk(values, mask, k):
        return first_passing(values, lambda at: mask if at is None else jnp.take(mask, at), k)

    rng, outcomes = np.random.default_rng(0), set()
    walk = jax.jit(walk)
    for k in [*range(1, 30), size + 1, size + 2]:
        values = rng.integers(0, size // 2, size).astype(np.float32)
        mask = rng.random(size) < 0.1 * (k != size + 1)
        expected = [i for i in np.argsort(values, kind="stable")[:k] if mask[i]]
        with jmoead.target(platform):
            assert walk(values, mask, k) == [*expected, NO_SLOT][0]
        outcomes.add(bool(expected))
    assert outcomes == {False, True}


def test_tiers_come_before_values():
    values = np.float32([0, 1e-30, 1, 1.00001, np.inf])
    keys = np.asarray(jax.jit(tiered)(np.arange(4)[:, None], values[None]), np.int64).ravel()
    assert (np.diff(keys) > 0).all() and keys[-1] < np.iinfo(np.int32).max


def test_each_slot_takes_its_first_lowest_bid():
    slots, keys = (
        np.array([[0, 1], [1, 2], [2, 3], [0, 2]]),
        np.array([[5, 5], [4, 7], [1, 1], [5, 6]]),
    )
    bidding = np.array([[True], [True], [False], [True]])
    winners = jax.jit(best_bidders, static_argnums=3)(slots, keys, bidding, 4)
    assert winners.tolist() == [0, 1, 3, -1]
