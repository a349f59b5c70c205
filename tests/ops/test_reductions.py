import jax
import numpy as np
import pytest
from scipy import stats

import jmoead
from jmoead.xla import reductions


@pytest.mark.parametrize("size", [1, 7, 300, 3000])
def test_reductions_agree_with_numpy(arrangement, size):
    rng = np.random.default_rng(size)
    values = (rng.integers(-50, 50, (20, size)) * 0.37).astype(np.float32)
    values[0, -1], values[1] = -np.inf, np.inf

    def reduce(v):
        r = reductions
        return r.argmin(v), r.rough_argmin(v), r.count(v > 9), r.first_true(v > 9)

    exact, rough, count, first = jax.jit(reduce)(values)
    np.testing.assert_array_equal(exact, values.argmin(1))
    np.testing.assert_array_equal(rough, values.argmin(1))
    np.testing.assert_array_equal(count, (values > 9).sum(1))
    np.testing.assert_array_equal(first, np.where(count, (values > 9).argmax(1), size))


@pytest.mark.parametrize(
    ("platform", "size"), [("cpu", 9), ("cpu", 333), ("cpu", 1333), ("gpu", 333)]
)
def test_compact_lists_the_true_entries(platform, size):
    masks = np.random.default_rng(0).random((4, size)) < np.array([[0], [0.05], [0.6], [1]])
    with jmoead.target(platform):
        indices, counts = jax.jit(jax.vmap(reductions.compact))(masks)
    for mask, found, count in zip(masks, np.asarray(indices), counts, strict=True):
        np.testing.assert_array_equal(found[:count], np.flatnonzero(mask))
        assert not found[count:].any()


def test_random_true_draws_distinct_true_entries_evenly_and_pads(arrangement):
    mask = np.isin(np.arange(20), [0, 3, 11, 19])
    bits = np.random.default_rng(0).integers(2**32, size=(6000, 20), dtype=np.uint32)
    drawn = np.asarray(jax.jit(jax.vmap(lambda b: reductions.random_true(mask, b, 6)))(bits))
    assert (np.sort(drawn[:, :4]) == [0, 3, 11, 19]).all() and (drawn[:, 4:] == -1).all()
    _, pair_counts = np.unique(drawn[:, :2], axis=0, return_counts=True)
    assert len(pair_counts) == 12 and stats.chisquare(pair_counts).pvalue > 1e-4


def test_least_below_skips_nan_and_may_find_nothing(arrangement):
    values = np.ones((3, 300), np.float32)
    values[:, :3] = np.nan, -np.nan, np.inf
    values[1, [299, 170, 7]] = 0.5, 0.5, np.nextafter(np.float32(0.5), 1)
    values[2, 299] = np.nextafter(np.float32(1), 0)
    found = jax.jit(jax.vmap(lambda row: reductions.least_below(row, 1.0)))(values)
    np.testing.assert_array_equal(found, [-1, 170, 299])
