import io
import warnings

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure

from jmoead import InputError, Problem, plot, problems
from jmoead.plot._attainment import surface
from tests.results.made import design, noisy_design, result_of, with_trials


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn_text(ax):
    """The figure as SVG, in which mathematics would be split into single letters."""
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text, format="svg")
    return text.getvalue()


def test_a_result_is_drawn_in_the_users_sign_and_names(ax):
    assert plot.front(design(), [[0, 6], [3, 9]], ax=ax) is ax
    truth, found = (line.get_xydata().tolist() for line in ax.lines)
    assert (truth, found) == ([[0, 6], [3, 9]], [[1, 5], [2, 7], [3, 8]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("=1+1", "range, km (maximised)")


def test_error_bars_reach_two_standard_errors_beneath_the_points(ax):
    bars, points = plot.front(noisy_design(), ax=ax, run=0).lines
    assert points.get_xydata().tolist() == [[1, 5], [2, 7]] and bars.zorder < points.zorder
    ends = [[0.98, 5, 1.02, 5], [1, 4.8, 1, 5.2], [1.96, 7, 2.04, 7], [2, 6.6, 2, 7.4]]
    np.testing.assert_allclose(bars.get_xydata().reshape(-1, 6)[:, :4], ends, rtol=1e-6)


def test_an_error_that_is_unknown_or_zero_has_no_bar(ax):
    errors = np.float32([[0, np.nan, 0.5], [0, 0, np.inf]])
    found = plot.front(result_of([[0, 1, 2], [2, 1, 0]]).replace(f_error=errors), ax=ax)
    assert np.transpose(found.lines[0].get_data_3d())[:-1].tolist() == [[0, 1, 1], [0, 1, 3]]


def test_three_objectives_take_the_place_of_flat_axes(ax):
    figure = ax.figure
    found = plot.front(np.eye(3), problems.get("dtlz2"), ax=ax, maximize=[False, False, True])
    assert figure.axes == [found]
    np.testing.assert_array_equal(found.lines[1].get_data_3d(), np.eye(3))
    assert found.zaxis_inverted() and not found.xaxis_inverted()
    assert "True front" in drawn_text(found)


def test_parallel_coordinates_put_the_best_at_the_bottom(ax):
    f = [[0, 10, 5, 7], [1, 30, 5, 8], [4, 20, 5, 9], [np.nan] * 4]
    plot.front(f, ax=ax, maximize=[False, True, False, False])
    heights = [line[:, 1].tolist() for line in ax.collections[0].get_segments()]
    assert heights == [[0, 1, 0.5, 0], [0.25, 0, 0.5, 0.5], [1, 0.5, 0.5, 1]]
    assert [text.get_text() for text in ax.texts[2:4]] == ["30", "10"]


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_an_empty_front_says_so(ax, n_obj):
    empty = result_of(np.eye(n_obj), [False] * n_obj)
    assert "No feasible point" in drawn_text(plot.front(empty, ax=ax))


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_a_colour_may_be_a_row_of_a_colour_map(ax, n_obj):
    drawn = plot.front(np.eye(n_obj), ax=ax, color=np.array([1.0, 0.0, 0.0, 1.0]))
    assert "#ff0000" in drawn_text(drawn)


def test_convergence_counts_runs_without_a_point_as_worst(ax):
    values = np.array([[np.inf, 100, 1], [np.inf, 200, 2], [7, np.inf, 3]])
    plot.convergence({"a": ([10, 20, 30], values)}, "igd_plus", ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[10, np.nan], [20, 200], [30, 2]])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {1.5, 2.5}
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "IGD+")


def test_convergence_reads_a_history_with_records_still_missing(ax):
    plot.convergence(design(), "igd", ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[50, 3.5], [100, 1]]


def test_convergence_falls_back_on_the_trials(ax):
    result = with_trials(Problem(None, [0], [1], n_obj=2), [[0], [1]], np.eye(2))
    plot.convergence(result, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 0.11], [2, 0.21]])
    assert ax.get_ylabel() == "Hypervolume"


def test_boxes_show_every_finite_value_and_count_the_rest(ax):
    plot.boxes({"a": [1, 2, 6, np.inf], "b": [np.nan]}, "hv", ax=ax)
    assert ax.lines[-1].get_ydata().tolist() == [1, 2, 6]
    assert set(ax.patches[0].get_path().vertices[:, 1]) == {1.5, 4}
    assert ax.get_xticklabels()[0].get_text() == "a\n(1 not finite)"


def test_ranks_put_the_best_on_top(ax):
    plot.ranks({"a": [3, 2], "b": 1.25, "c": 2.25}, ax=ax, critical_difference=1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "c", "a"]
    assert [text.get_text() for text in ax.texts] == ["1.25", "2.25", "2.50"]
    assert ax.yaxis_inverted()


def test_a_bar_joins_each_largest_group_within_the_critical_difference(ax):
    plot.critical_difference({"e": 5, "a": 1, "b": 1.5, "c": 2, "d": 2.9}, 1, ax=ax)
    bars = [list(line.get_xdata()) for line in ax.lines if len(line.get_xdata()) == 2]
    assert bars == [[1, 2], [2, 2.9], [2.5, 3.5]]  # The last shows the difference.
    assert [text.get_text().split()[::-1] for text in ax.texts[3:5]] == [
        ["d", "2.90"],
        ["e", "5.00"],
    ]


def test_an_attainment_surface_is_where_enough_runs_dominate():
    rng, grid = np.random.default_rng(0), np.indices((7, 7)).reshape(2, -1).T

    def attains(f):
        return (f[None] <= grid[:, None]).all(axis=2).any(axis=1)

    for runs in (1, 2, 3, 4, 7, 10, 31):
        sets = [rng.integers(0, 7, (size, 2)).astype(float) for size in rng.integers(0, 5, runs)]
        count = sum(map(attains, sets))
        for share in (0, 0.25, 0.5, 0.75, 1):
            expected = (count >= share * runs) & (count > 0)
            np.testing.assert_array_equal(attains(surface(sets, share)), expected)


def test_attainment_is_drawn_in_the_users_sign(ax):
    """One run has (1, 5) and (2, 7), the other (2, 7) and (3, 8), and f2 is maximised."""
    plot.attainment(design(), ax=ax, band="range")
    assert ax.lines[0].get_xydata()[1:-1].tolist() == [[1, 5], [2, 5], [2, 7], [3, 7], [3, 8]]
    assert [2, 7] in ax.patches[0].get_xy().tolist() and ax.get_ylabel().endswith("(maximised)")
    assert ax.get_xlim() == pytest.approx((0.9, 3.1)) and ax.get_ylim()[0] == pytest.approx(4.85)


@pytest.mark.parametrize(
    "draw",
    [
        lambda label, ax: plot.front({label: np.eye(2)}, np.eye(2), ax=ax),
        lambda label, ax: plot.parallel(np.eye(2), names=[label, "b"], ax=ax),
        lambda label, ax: plot.convergence({label: ([1, 2], [[3, 4]])}, ax=ax),
        lambda label, ax: plot.boxes({label: [1, 2]}, ax=ax),
        lambda label, ax: plot.ranks({label: 1}, ax=ax),
        lambda label, ax: plot.attainment({label: [np.eye(2)], "none": [[]]}, ax=ax),
    ],
)
def test_labels_stay_text(draw, ax):
    assert r">_from $\5 to $6<" in drawn_text(draw(r"_from $\5 to $6", ax))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.front(np.ones((2, 3, 2))), "pass one set"),
        (lambda: plot.front(np.eye(2), np.eye(3)), "have 2 objectives"),
        (lambda: plot.convergence(result_of(np.eye(2))), "no history"),
        (lambda: plot.convergence(design(), "idg"), "did you mean 'igd'"),
        (lambda: plot.convergence(([1, 2], [1, 2, 3])), "a pair"),
        (lambda: plot.boxes([1, 2]), "must be a dict"),
        (lambda: plot.ranks({"a": np.nan}), "finite"),
        (lambda: plot.attainment([np.eye(3)]), "for 2 objectives"),
        (lambda: plot.attainment(np.eye(2)), "each run must have shape"),
    ],
)
def test_bad_input(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


def drawn_with_labels(label):
    """The warnings of drawing and saving figures with this label in each kind of place."""
    figure = Figure((4, 2))
    left, right = figure.subplots(1, 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plot.front({label: np.eye(2), "b": np.eye(2)}, ax=left, names=[f"{label} (kg)", "f2"])
        plot.boxes({"a": [1], label: [2]}, ax=right)
        figure.savefig(io.BytesIO(), format="png", dpi=20)
    return [str(warning.message) for warning in caught]


def test_a_label_gets_an_installed_font_that_has_its_letters(tmp_path, monkeypatch):
    # DejaVu Serif under another name, with two of its shapes standing for 成 and 本.
    font = TTFont(font_manager.findfont("DejaVu Serif"))
    for table in font["cmap"].tables:
        table.cmap.update({ord("成"): "A", ord("本"): "B"} if table.isUnicode() else {})
    for record in font["name"].names:
        record.string = str(record).replace("DejaVu", "Hanzi")
    font.save(tmp_path / "hanzi.ttf")
    own = [f for f in font_manager.fontManager.ttflist if f.name.startswith(("DejaVu", "Last"))]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    missing = drawn_with_labels("成本")
    assert [text[:26] for text in missing] == ["no installed font has 成本, "] * 2
    font_manager.fontManager.addfont(tmp_path / "hanzi.ttf")
    assert drawn_with_labels("成本") == []
