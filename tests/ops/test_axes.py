"""The axes of a front, on fronts whose right scale is plain to see."""

import jax
import moocore
import numpy as np
import pytest

from jmoead.ops.axes import axes_of
from jmoead.ops.decades import with_every_decade
from jmoead.ops.far_values import body_of, lone_bests, ordinary_values
from jmoead.results.choice import best_for, compromise
from jmoead.results.subset import best_rows

T = np.linspace(0, 1, 300)
CURVE = np.c_[T, 1 - np.sqrt(T)]
BODY = CURVE[T >= 0.1]
MASS = np.geomspace(0.78, 234, 300)
BEAM = np.c_[MASS, 6 / MASS**2.2]


def everywhere(f):
    return np.ones(len(f), bool)


def sphere(n_obj, count=400):
    f = np.abs(np.random.default_rng(0).normal(size=(count, n_obj)))
    return np.r_[np.eye(n_obj), f / np.linalg.norm(f, axis=1, keepdims=True)]


@pytest.mark.parametrize(
    "f", [CURVE, np.c_[T**2, (1 - T) ** 2], sphere(2), sphere(3), sphere(3) ** 2, sphere(10)]
)
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (5000, 1e-4), (0, 1e-200), (-3e9, 1e7)])
def test_an_ordinary_front_is_scaled_by_its_range(f, offset, unit):
    moved = offset + unit * f
    np.testing.assert_allclose(axes_of(moved, everywhere(f)).unit(moved), f, atol=1e-7)


@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e300, np.finfo(float).max])
def test_a_penalty_sets_no_scale_and_is_never_the_pick(penalty):
    for f in np.r_[BODY, [[0, penalty]]], np.r_[BODY, [[0, penalty], [penalty, -0.1]]]:
        axes = axes_of(f, everywhere(f))
        np.testing.assert_array_equal(axes.high, BODY.max(0))
        assert compromise(f, None) == compromise(BODY, None)
        assert compromise(f, np.array([1.0, 0])) == len(BODY)
        assert abs(best_for(f, BODY[90]) - 90) <= 1
        rows = best_rows(f, np.zeros(len(f)), 50)
        assert len(rows) == 50 and set(f.argmin(0)) <= set(rows)
        assert np.diff(f[rows[rows < len(BODY)], 0]).max() < 0.04


@pytest.mark.parametrize("levels", [(1e4, 3e3), (1e6, 1e3), (1e300, 1e9)])
def test_penalties_of_several_sizes_set_no_scale(levels):
    f, weights = np.r_[BODY, np.c_[[0, 0.05], levels]], np.ones(2)
    assert compromise(f, None) == compromise(BODY, None)
    assert f[compromise(f, weights), 0] == pytest.approx(
        BODY[compromise(BODY, weights), 0], abs=0.05
    )
    rows = best_rows(f, np.zeros(len(f)), 50)
    assert len(rows) == 50 and np.diff(f[rows[rows < len(BODY)], 0]).max() < 0.04


def test_weights_keep_their_plain_meaning_on_a_sharply_bent_front():
    f, weights = np.c_[T**3, (1 - T) ** 3] + 1e-9, np.array([1, 0.3])
    assert compromise(f, weights) == (f * weights).max(1).argmin()


def test_values_that_are_all_but_zero_neither_set_a_scale_nor_make_others_far():
    f = sphere(3)
    f[3:200, 2] = np.geomspace(1e-180, 1e-17, 197)
    np.testing.assert_array_equal(axes_of(f, everywhere(f)).high, 1)
    edge, ordinary = np.c_[CURVE, np.geomspace(1e-180, 1e-90, 300)], np.array([[0.0] * 3, [1] * 3])
    assert axes_of(edge, everywhere(edge), ordinary, is_early=True).high[2] == 1
    assert axes_of(edge, everywhere(edge), ordinary).high[2] == edge[:, 2].max()


def test_a_far_good_value_sets_no_scale():
    f = np.r_[CURVE[:-30], [[0.9, -9999]]]
    axes = axes_of(f, everywhere(f))
    assert axes.low[1] == f[-2, 1] and -9999 < axes.floor[1] < axes.low[1]
    assert compromise(f, None) == compromise(f[:-1], None)
    assert compromise(f, np.array([0, 1.0])) == len(f) - 1


def test_a_lone_point_beyond_a_crowded_corner_is_no_far_value():
    f = np.r_[np.c_[T * 1e-3, 1 - np.sqrt(T * 1e-3)], [[1, 0]]]
    np.testing.assert_array_equal(body_of(f, everywhere(f))[:2], [[0, 0], [1, 1]])


def test_a_cluster_at_one_end_does_not_make_the_rest_of_the_front_far():
    pieces = [(0, 1), (1e-4, 0.9999), (0.3, 0.4), (0.3001, 0.3999), (1, 2e-5)]
    f = np.array(pieces + [(1 + 0.01 * k, (9 - k) * 1e-8) for k in range(6)])
    assert not body_of(f, np.ones(len(f), bool))[2].any()
    assert f[compromise(f, None, None), 0] == pytest.approx(0.3, abs=1e-3)


def test_only_a_value_far_ahead_of_all_others_is_lone():
    f = np.column_stack([np.arange(9.0), np.arange(9.0)])
    f[0] = -6, -7
    is_lone, second = lone_bests(f, np.ones(9, bool))
    assert np.argwhere(is_lone).tolist() == [[0, 1]] and second.tolist() == [1, 1]
    assert not lone_bests(f, np.arange(9) < 7)[0].any()


def test_no_value_is_far_among_those_of_random_points():
    f, first = np.r_[BODY, [[0, 200]]], np.random.default_rng(0).random((100, 2)) * 300
    assert body_of(f, everywhere(f))[2].any()
    assert not body_of(f, everywhere(f), ordinary_values(first, everywhere(first)))[2].any()
    first[::2, 1], first[1::2, 1] = 200, first[1::2, 1] / 300
    assert body_of(f, everywhere(f), ordinary_values(first, everywhere(first)))[2].any()


@pytest.mark.parametrize("f", [BEAM, BEAM + 40, np.c_[MASS**2, -(MASS**2.1)]])
def test_axes_keep_the_order_and_give_each_decade_room(f):
    axes = axes_of(f, everywhere(f))
    unit = axes.unit(f)
    assert moocore.is_nondominated(unit).all()
    np.testing.assert_allclose([unit.min(0), unit.max(0)], [[0, 0], [1, 1]], atol=1e-9)
    # The points are evenly spaced in decades, so each fifth of them needs some of both axes.
    assert (np.abs(np.diff(unit[::59], axis=0)) > 0.01).all()
    step = 1e-10 * np.abs(f)
    slopes = (axes.bent(f + step) - axes.bent(f - step)) / (2 * step)
    np.testing.assert_allclose(axes.slope(f), slopes, rtol=1e-3)


@pytest.mark.parametrize("f", [BEAM, np.r_[BODY, [[0, 1e30]]], 10 ** (6 * sphere(3))])
def test_jax_finds_the_axes_that_numpy_does(f, strict_promotion):
    f = np.r_[f, np.full((1, f.shape[1]), -7.0)].astype(np.float32)
    counted = np.arange(len(f)) < len(f) - 1
    ours, theirs = jax.jit(axes_of)(f, counted), axes_of(f[:-1].astype(float), counted[:-1])
    np.testing.assert_allclose(*map(jax.tree.leaves, (ours, theirs)), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("compiled", [False, True])
def test_an_answer_gains_the_decades_that_it_lacks(compiled):
    f = sphere(3) * [6, 1, 1]
    f[:, 0] = 3 * 10 ** f[:, 0]
    chosen = np.r_[:3, 3 + np.argsort(-f[3:, 0])[:37]].astype(np.int32)
    mend = jax.jit(with_every_decade) if compiled else with_every_decade
    rows = np.asarray(mend(chosen, f, everywhere(f), axes_of(f, everywhere(f))))
    lacking = set(range(7)) - set(np.log10(f[chosen, 0]).astype(int))
    assert set(np.log10(f[rows, 0]).astype(int)) == set(range(7))
    assert (rows != chosen).sum() == len(lacking) > 2 and (f[rows].min(0) == f.min(0)).all()


def test_lagging_points_are_left_out_of_an_answer_from_trials():
    f = np.r_[sphere(3) + 1e-6, [[5e-7, 0, 900], [0, 40, 0]]]
    rows = best_rows(f, np.zeros(len(f)), 50)
    assert len(rows) == 50 and f[rows].max() < 1.01
