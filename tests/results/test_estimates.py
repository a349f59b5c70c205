"""Standard errors in fronts, tables, exports and the reader of tables."""

import math
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pandas
import pytest

from jmoead import Problem
from jmoead.fronts.front import read_front
from tests.results.made import design, noisy_design, result_of
from tests.results.test_exports import page_of


def with_errors(f, errors, feasible=None, **options):
    result = result_of(f, feasible, **options)
    return result.replace(
        f_error=np.broadcast_to(np.float32(errors), result.f.shape), g_error=result.g
    )


def unbeaten(f, errors, feasible):
    """The flat indices on the front of minimised estimates, by the definition."""
    f, errors = f.tolist(), np.where(np.isnan(errors), 0, errors).tolist()
    firsts = {}
    for row in np.flatnonzero(feasible):
        firsts.setdefault(tuple(f[row]), row)

    def beats(a, b):
        sides = zip(f[a], f[b], errors[a], errors[b], strict=True)
        return a != b and all(theirs - own >= 2 * math.hypot(*e) for own, theirs, *e in sides)

    rows = [firsts[point] for point in sorted(firsts)]
    return [b for b in rows if not any(beats(a, b) for a in rows)]


@pytest.mark.parametrize("n_obj", [2, 3, 5])
@pytest.mark.parametrize("size", [0, 0.02, 0.2])
def test_only_a_clearly_better_point_drops_another(n_obj, size):
    random = np.random.default_rng(n_obj)
    # Rounded for ties and duplicates.
    f = random.dirichlet(np.ones(n_obj), (3, 200)) + random.exponential(0.3, (3, 200, 1))
    f = np.float32(f.round(1 + (n_obj == 2)))
    errors = np.float32(size * random.exponential(size=f.shape))
    for special, share in ((0, 0.1), (np.nan, 0.1), (np.inf, 0.01 * bool(size))):
        errors[random.random(f.shape) < share] = special
    feasible, maximize = random.random((3, 200)) < 0.9, np.arange(n_obj) == 1
    result = with_errors(np.where(maximize, -f, f), errors, feasible, maximize=maximize.tolist())
    together = unbeaten(f.reshape(-1, n_obj), errors.reshape(-1, n_obj), feasible.ravel())
    assert result.front()[0].ravel().tolist() == together
    assert (result.front(1)[0].ravel() - 200).tolist() == unbeaten(f[1], errors[1], feasible[1])
    plain = result.replace(f_error=None).front()[0].ravel().tolist()
    assert set(plain) < set(together) if size else plain == together


def test_two_standard_errors_of_the_difference_are_just_enough():
    errors = [[3, 3], [4, 4]]
    assert len(with_errors([[0, 0], [10, 10]], errors).front()[1]) == 1
    assert len(with_errors([[0, 0], [99, 9.99]], errors).front()[1]) == 2
    assert not len(with_errors([[0, 0], [1, 1]], errors, [False, False]).front()[1])


def test_many_points_need_no_table_of_all_pairs():
    f = np.random.default_rng(0).random((30, 1000, 3))
    result = with_errors(f, 0.15)
    tracemalloc.start()
    try:
        assert 10_000 < len(result.front()[1]) < 30_000
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_a_narrowly_dominated_point_is_shown_but_sways_no_pick(tmp_path):
    result = with_errors([[0, 9], [0.1, 50], [2, 5], [5, 2], [9, 0], [9.5, 0.1]], 0.5)
    plain = result.replace(f_error=None, g_error=None)
    assert len(result.front()[1]) == 6
    for options in ({}, {"weights": [1, 1]}, {"aspiration": [4, 4]}):
        assert result.pick(**options)[0] == plain.pick(**options)[0]
    assert page_of(result, tmp_path).data["picked"] == plain.pick()[0]


def test_feasibility_is_not_worked_out_from_the_estimates():
    result = with_errors([[0, 0], [1, 1], [2, 2]], 0, [False, False, True]).replace(
        g=np.float32([[-0.2], [-0.1], [-1]]), g_error=np.float32([[1], [0.1], [0.1]])
    )
    assert result.front()[0].tolist() == [[2]]
    assert result.least_violating()[0] == 2
    doubtful = result.replace(valid=np.array([True, True, False]), feasible=np.zeros(3, bool))
    assert not len(doubtful.front()[1]) and doubtful.least_violating()[0] == 1


def test_each_error_stands_beside_its_value(tmp_path):
    result = noisy_design()
    frame = result.to_frame()
    assert list(frame) == [
        *("=1+1", "=1+1_error", "range, km", "range, km_error"),
        *list(design().to_frame())[2:-3],
        *("g1", "g1_error", "seed", "design"),
    ]
    assert frame["teeth"].tolist() == [1, 2, 6, 4]
    for name, step in (("=1+1", 0.01), ("range, km", 0.1), ("g1", 1 / 64)):
        np.testing.assert_allclose(frame[f"{name}_error"], step * frame["teeth"], rtol=1e-6)
    result.to_csv(tmp_path / "a.csv")
    result.to_excel(tmp_path / "a.xlsx")
    for table in (pandas.read_csv(tmp_path / "a.csv"), pandas.read_excel(tmp_path / "a.xlsx")):
        np.testing.assert_allclose(table, frame, rtol=1e-6)
    assert ("range, km is maximised",) in openpyxl.load_workbook(tmp_path / "a.xlsx")["Run"].values
    assert "range, km_error" in result._repr_html_()


def test_a_users_column_keeps_its_name(tmp_path):
    names = {"objective_names": ["fit", "fit_error"], "variable_names": ["fit_error_error"]}
    result = with_errors([[1, 4], [2, 3]], [0.25, 0.5], **names)
    assert result.to_frame().to_dict("list") == {
        "fit": [1, 2],
        "fit_error_": [0.25, 0.25],
        "fit_error": [4, 3],
        "fit_error_error_": [0.5, 0.5],
        "fit_error_error": [0, 1],
        "design": [0, 1],
    }
    result.to_csv(tmp_path / "a.csv")
    assert read_front(tmp_path / "a.csv").columns == ["fit", "fit_error", "fit_error_error"]


def test_the_page_knows_which_columns_are_errors(tmp_path):
    data = page_of(noisy_design(), tmp_path).data
    assert data["errors"] == [[name, f"{name}_error"] for name in ("=1+1", "range, km", "g1")]
    assert page_of(design(), tmp_path).data["errors"] == []


def test_a_paused_run_says_that_its_values_are_not_measured():
    assert "not yet measured" in with_errors([[0, 1], [1, 0]], np.nan)._repr_html_()
    assert "not yet measured" not in noisy_design()._repr_html_()


def reading(path, **options):
    """The objectives and the warnings, or else the refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            front = read_front(path, **options)
        except ValueError as error:
            return str(error)
    return front.columns, front.f.tolist(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("error", [0.25, 0, np.nan])
@pytest.mark.parametrize("names", [None, ["cost", "mass (kg)"], ["value", "size"]])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_table_with_errors_reads_like_one_without(error, names, suffix, tmp_path):
    labels = {"objective_names": names, "variable_names": names and ["params"]}
    plain = result_of([[1.5, 4], [2, 3], [3, 0]]).replace(
        g=np.float32([[-1], [-2], [-3]]),
        outline=Problem(None, [0], [9], n_obj=2, n_constraints=1, **labels).outline,
    )
    noisy = plain.replace(f_error=np.full((3, 2), error), g_error=np.full((3, 1), error))
    path, found = tmp_path / f"front{suffix}", []
    for result in (plain, noisy):
        (result.to_csv if suffix == ".csv" else result.to_excel)(path)
        found.append([reading(path), reading(path, n_obj=2), reading(path, names=names or ())])
    assert found[0] == found[1]
    assert found[1][2][1] == plain.f.tolist()
    noisy.save(tmp_path / "front.npz")
    assert reading(path) == (list(plain.outline.objective_names), plain.f.tolist(), [])


def test_errors_are_no_objectives_unless_chosen_or_alone(tmp_path):
    (path := tmp_path / "a.csv").write_text("a,a_error,b,b_error\n1.5,0.1,4,0.2\n2,0.1,3,0.2\n")
    assert read_front(path).columns == ["a", "b"]
    assert read_front(path, chosen=["a", "a_error"]).columns == ["a", "a_error"]
    path.write_text("fit,fit_error\n1.5,4\n2,3\n")
    assert read_front(path).columns == ["fit", "fit_error"]
