import moocore
import numpy as np
import pytest

from jmoead import InputError, Problem
from jmoead.plot._trials import from_trials
from jmoead.results.progress import curves_of
from tests.results.made import design, with_trials


def made(f, maximize=None, **options):
    problem = Problem(None, [0], [1], n_obj=len(f[0]), maximize=maximize)
    return with_trials(problem, np.zeros((len(f), 1)), f, **options)


def test_a_curve_starts_from_past_data_and_counts_every_paid_trial():
    # The front spans 10 to 20 in cost, and 300 to 100 in gain, which is maximised.
    f = [[10, 100], [np.nan] * 2, [15, 200], [0, 900], [1e9, -1e9], [20, 300]]
    g = [[0], [np.nan], [0], [1], [0], [0]]
    [(spent, values)] = curves_of([made(f, [False, True], g=g, ids=[0, 1, -1, 2, 3, 4])])
    assert spent.tolist() == [0, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(values, [[0.36, 0.41, 0.41, 0.41, 0.41, 0.46]])


def test_results_and_seeds_share_one_scale():
    better = made([[0, 1], [1, 0], [0.5, 0.5]], runs=[0, 0, 1], ids=[0, 1, 0])
    curves, indicator = from_trials({"a": better, "b": made([[0.6, 1], [1, 0.6]])}, None)
    assert indicator == "hv"
    np.testing.assert_allclose(curves["a"][1], [[0, 0.11, 0.21], [0, 0.36, 0.36]])
    np.testing.assert_allclose(curves["b"][1], [[0, 0.05, 0.09]])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_front_of_one_point_takes_its_scale_from_the_trials(unit):
    [(_, values)] = curves_of([made(unit * np.array([[9, 9], [7, 7], [5, 5], [3, 3], [1, 1]]))])
    np.testing.assert_allclose(values, [[0, 0, 0, 0.01, 0.36, 1.21]])


def test_with_nothing_feasible_the_curve_is_flat():
    [(_, values)] = curves_of([made([[1, 2], [np.nan] * 2], g=[[1], [np.nan]])])
    assert values.tolist() == [[0, 0, 0]]


def test_many_objectives_are_estimated():
    f = np.vstack([np.random.default_rng(0).dirichlet(np.ones(6), 200), np.eye(6)])
    [(spent, values)] = curves_of([made(f)])
    exact = [moocore.hypervolume(f[: int(count)], ref=1.1) for count in spent[10::30]]
    np.testing.assert_allclose(values[0, 10::30], exact, rtol=0.03)


def test_trials_are_not_mixed_with_other_curves():
    result = made(np.eye(2))
    for curves, indicator, words in [
        ({"a": result}, "igd", "trials give only 'hv'"),
        ({"a": result, "b": design()}, None, "'b' has no trials"),
        ({"a": result, "b": made(np.eye(3))}, None, "'b' has other objectives"),
    ]:
        with pytest.raises(InputError, match=words):
            from_trials(curves, indicator)
