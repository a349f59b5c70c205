import csv

import jax
import numpy as np
import pytest

from jmoead import InputError, Problem, Scorer, problems
from jmoead.io import escapes
from tests.results.made import design, result_of

FRONT = np.array([[0, 1], [0.5, 0.5], [1, 0]])
STAIRS = np.array([[1.0, 3], [2, 2], [3, 1]])


@pytest.mark.parametrize("sign", [(1, 1), (1, -1)])
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("igd", {"front": FRONT}, [0.5**0.5, np.inf]),
        ("igd_plus", {"front": FRONT}, [0.5, np.inf]),
        ("gd", {"front": FRONT}, [0, np.inf]),
        ("epsilon", {"front": FRONT}, [1, np.inf]),
        ("spread", {"front": FRONT}, [1, np.inf]),
        ("hv", {"ref": np.array([4, 4])}, [12, 0]),
        ("hv", {"front": 2 * FRONT}, [1.1 * 0.6, 0]),
        ("hv", {"ideal": np.array([-1, 0]), "nadir": np.array([1, 4])}, [0.6 * 0.85, 0]),
    ],
)
def test_scores_skip_infeasible_points_and_honour_direction(name, options, expected, sign):
    f = np.array([[[0, 1], [-5, -5]]] * 2) * sign
    result = result_of(f, [[True, False], [False, False]], maximize=[s < 0 for s in sign])
    options = {key: value * sign for key, value in options.items()}
    np.testing.assert_allclose(result.score(name, **options), expected, rtol=1e-6)


def test_a_scorer_is_a_pytree_for_jit_and_vmap():
    traces = []

    @jax.jit
    def score(scorer, result):
        traces.append(1)
        return jax.vmap(scorer)(result)

    result = result_of([STAIRS * [1, -1], (STAIRS + 1) * [1, -1]], maximize=[False, True])
    for scale, expected in ((4, [6 / 16, 1 / 16]), (5, [13 / 25, 6 / 25])):
        scorer = Scorer("hv", FRONT * [scale, -scale], ref=1, normalize=True)
        np.testing.assert_allclose(score(scorer, result), expected, rtol=1e-6)
    assert len(traces) == 1


def test_a_problem_gives_its_front_and_a_point_is_a_reference():
    problem = problems.get("zdt1")
    assert result_of(problem.pareto_front(1000)).score("IGD", problem) < 1e-6
    assert result_of(STAIRS).score("hypervolume", [4, 4], method="moocore") == 6


def test_conventions_are_put_in_words():
    assert Scorer("hv", ref=[4, 4]).describe(2) == (
        "exact, reference point (4, 4); objectives not scaled; higher is better"
    )
    words = Scorer("hv", np.eye(5), front_name="the joint front").describe(5)
    assert words.startswith("estimated, reference point 1.1 in every objective")
    assert "the joint front (5 points) spans [0, 1]" in words


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("idg", {"front": FRONT}, "did you mean 'igd'"),
        ("igd", {}, "needs a reference front"),
        ("igd", {"front": Problem(None, [0], [1], n_obj=2)}, "needs a reference front"),
        ("igd", {"front": np.eye(3)}, "2 objectives but the reference front has 3"),
        ("igd", {"front": FRONT, "ref": 2}, "belongs to the hypervolume"),
        ("hv", {}, "needs a reference point"),
        ("hv", {"ref": 2, "normalize": True}, "needs a reference point"),
        ("hv", {"ref": [1, 2, 3]}, "ref must be one number or have shape"),
        ("hv", {"ref": 2, "method": "exat"}, "did you mean 'exact'"),
        ("hv", {"ideal": 0}, "go together"),
        ("hv", {"ideal": 1, "nadir": 0}, "nadir is better than ideal"),
    ],
)
def test_a_score_that_cannot_be_computed_says_why(name, options, message):
    with pytest.raises(InputError, match=message):
        result_of(STAIRS).score(name, **options)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_the_front_matches_a_plain_loop(n_obj):
    random = np.random.default_rng(n_obj)
    f, feasible = random.integers(0, 5, (3, 40, n_obj)), random.random((3, 40)) < 0.7
    sign = np.where(np.arange(n_obj) == 1, -1, 1)
    result = result_of(f * sign, feasible, maximize=list(sign < 0))
    for i, rows in ((None, f[feasible]), (1, f[1][feasible[1]]), (-1, f[2][feasible[2]])):
        best = {tuple(a) for a in rows if not any((b <= a).all() and (b < a).any() for b in rows)}
        x, found = result.front(i)
        assert [*map(tuple, found * sign)] == sorted(best)
        index = x[:, 0].astype(int)
        assert feasible.ravel()[index].all()
        np.testing.assert_array_equal(result.f.reshape(-1, n_obj)[index], found)


@pytest.mark.parametrize("i", [2, -3, 0.5, "0", (0, 0)])
def test_a_run_that_is_not_there(i):
    with pytest.raises(InputError, match="there is no run"):
        design().front(i)


def test_pick_finds_the_knee_whatever_the_units_and_direction():
    f = np.array([[0, 1], [0.05, 0.3], [0.28, 0.28], [1, 0]])
    result = result_of(f * [1, -1024], maximize=[False, True], objective_names=["cost", "gain"])
    assert result.pick()[0] == [1]
    assert result.pick([1, 1])[0] == [2]
    assert result.pick([1, 0])[0] == [0]
    assert result.pick({"gain": 3})[0] == [3]
    np.testing.assert_array_equal(result.pick()[1], result.f[1])


def test_pick_takes_the_middle_of_a_front_without_a_knee():
    t = np.linspace(0, 1, 11)
    for f in (np.c_[t, 1 - t], np.c_[np.sin(t * np.pi / 2), np.cos(t * np.pi / 2)]):
        assert result_of(f).pick()[0] == [5]
    assert result_of([[1, 2], [1, 2]]).pick()[0] == [0]


@pytest.mark.parametrize("weights", [[1], [0, 0], [1, -1], [1, np.nan], "ab", {"f3": 1}])
def test_bad_weights(weights):
    with pytest.raises(InputError, match=r"weights|unknown objective"):
        result_of(STAIRS).pick(weights)


def test_nothing_feasible_and_nothing_valid():
    result = result_of(STAIRS, [False] * 3).replace(g=np.array([[2, -9], [1, 0.5], [1, 1]]))
    assert not result.any_feasible
    assert [part.shape for part in result.front()] == [(0, 1), (0, 2)]
    assert result.to_frame().shape == (0, 6)
    assert result.least_violating()[0] == [1]
    with pytest.raises(InputError, match="no feasible point"):
        result.pick()
    with pytest.raises(InputError, match="every evaluation failed"):
        result.replace(valid=result.feasible).pick()


def test_spread_takes_its_method():
    uneven = result_of([(0, 1), (0.25, 0.75), (1, 0)])
    scores = [uneven.score("spread", FRONT, **how) for how in ({}, {"method": "consecutive"})]
    assert scores == pytest.approx([8 / 15, 1 / 2])


def test_host_methods_refuse_tracers():
    with pytest.raises(InputError, match="outside jit"):
        jax.eval_shape(lambda result: result.front(), design())


def test_tables_carry_the_users_names_as_text(tmp_path):
    design().to_csv(tmp_path / "front.csv")
    with open(tmp_path / "front.csv", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=1+1", "range, km", "size[0]", "size[1]", "teeth", "g1", "seed", "design"],
            ["1.0", "5.0", "0.0", "0.05", "1", "-1.0", "7", "0"],
            ["2.0", "7.0", "0.1", "0.15", "2", "0.0", "7", "1"],
            ["3.0", "8.0", "0.3", "0.35", "4", "-1.0", "11", "2"],
        ]
    frame = design().to_frame(1)
    assert frame["=1+1"].tolist() == [2, 3]
    assert frame["teeth"].dtype.kind == "i"
    clashing = result_of([STAIRS], objective_names=["a", "run"], variable_names=["a"])
    assert list(clashing.to_frame()) == ["a", "run", "a_", "run_", "design"]


@pytest.mark.parametrize(
    ("escape", "text", "expected"),
    [
        (escapes.csv, "=1+1", "'=1+1"),
        (escapes.csv, " @SUM(A1)", "' @SUM(A1)"),
        (escapes.csv, "-1.5e-3", "-1.5e-3"),
        (escapes.html, '<b>"a" & b</b>', "&lt;b&gt;&quot;a&quot; &amp; b&lt;/b&gt;"),
        (escapes.latex, "<a_b & 5%>", r"\textless{}a\_b \& 5\%\textgreater{}"),
        (escapes.latex, "[θ]--\n\\x", r"{[}$\theta${]}-{}- \textbackslash{}x"),
        (escapes.markdown, "_a_b|<i>\n*", r"\_a_b\|\<i\> \*"),
        (escapes.matplotlib, "$5 to $6", r"\$5 to \$6"),
    ],
)
def test_escapes(escape, text, expected):
    assert escape(text) == expected
