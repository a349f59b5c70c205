"""`importance` and `predict`. Most models have three features, so that they share programs."""

import jax
import numpy as np
import pandas
import pytest

import jmoead
from jmoead import InputError, Problem, RunWarning
from jmoead.variables import Choice, Integer, Permutation, Real, Simplex
from tests.results.made import result_of, with_trials

pytestmark = pytest.mark.filterwarnings("error::jmoead.RunWarning")

CUBE = Problem(None, [0] * 3, [1] * 3, n_obj=2, maximize=[False, True])
NEW = np.random.default_rng(1).random((1000, 3))


def cube(size):
    """Random points, of which two are corners, so that their extent is the cube."""
    return np.vstack([np.zeros(3), np.ones(3), np.random.default_rng(0).random((size - 2, 3))])


def made(x, first, second=None, **options):
    second = np.ones(len(x)) if second is None else second
    return with_trials(CUBE, x, np.column_stack([first, second]), **options)


def ishigami(x):
    a, b, c = (2 * np.pi * x - np.pi).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def within_two_errors(found, name, truth):
    return np.mean(abs(found[name] - truth) <= 2 * found[f"{name}_error"])


def test_shares_are_the_analytic_ones():
    x = cube(128)
    shares = made(x, ishigami(x), x @ [-2, 1, 0]).importance()
    assert shares.index.tolist() == ["x1", "x2", "x3"] and list(shares) == ["f1", "f2"]
    # Ishigami's Sobol indices are 0.314, 0.442 and 0, and 0.244 for the first with the third.
    np.testing.assert_allclose(shares["f1"], [0.436, 0.442, 0.122], atol=0.04)
    np.testing.assert_allclose(shares["f2"], [0.8, 0.2, 0], atol=0.005)
    assert min(shares.attrs["explained"].values()) > 0.9


@pytest.mark.parametrize("unit", [1e-200, -1e200])
def test_errors_hold_on_new_points_in_any_unit(unit):
    x = cube(100)
    found = made(x, unit * (ishigami(x) + 5000), g=x[:, :1] - 0.5).predict(NEW)
    assert list(found) == ["f1", "f1_error", "f2", "f2_error", "g1", "g1_error"]
    assert 0.9 < within_two_errors(found, "f1", unit * (ishigami(NEW) + 5000)) < 0.995
    missed = np.std(found["f1"] / unit - ishigami(NEW))
    assert missed < 0.6 and 0.5 < found.attrs["error"]["f1"] / abs(unit) / missed < 3
    np.testing.assert_allclose(found["g1"], NEW[:, 0] - 0.5, atol=0.005)
    assert (found["f2"] == 1).all() and (found["f2_error"] == 0).all()


def test_errors_include_the_noise_of_replicates():
    x, random = np.tile(cube(30), (4, 1)), np.random.default_rng(2)
    found = made(x, x @ [4, 2, 0] + 0.3 * random.normal(size=120)).predict(NEW)
    assert 0.25 < found["f1_error"].median() < 0.42
    assert np.std(found["f1"] - NEW @ [4, 2, 0]) < 0.15


def test_pure_noise_is_not_explained_even_by_its_replicates():
    random = np.random.default_rng(3)
    values = np.tile(random.normal(size=40), 3) + 0.01 * random.normal(size=120)
    x = np.tile(cube(40), (3, 1))
    with pytest.warns(RunWarning, match=r"explains only \d+% of f1; do not"):
        shares = made(x, values, x[:, 0]).importance()
    assert shares.attrs["explained"]["f1"] < 0.2 < 0.99 < shares.attrs["explained"]["f2"]


def test_values_that_span_decades_are_predicted_in_each():
    x = cube(40)
    result = made(x, 10 ** (x @ [6, 3, 0]), x[:, 0] + 1e-6)
    shares, found = result.importance(), result.predict(NEW)
    assert shares.attrs["logarithmic"] == {"f1": True, "f2": False}
    np.testing.assert_allclose(shares["f1"], [0.8, 0.2, 0], atol=0.01)
    np.testing.assert_allclose(found["f1"], 10 ** (NEW @ [6, 3, 0]), rtol=0.1)


def test_failures_and_penalties_are_left_out_but_a_jump_is_not():
    x = cube(60)
    first = np.where(np.arange(60) % 6 == 5, 1e9 + x[:, 2], x[:, 0])
    second = np.where(x[:, 1] > 0.5, 1000, 1) * (2 + x[:, 0])
    second[10] = np.nan
    with pytest.warns(RunWarning, match=r"f1 leaves out 10 of 59 values as penalties, such as 1e"):
        shares = made(x, first, second).importance()
    assert shares.attrs["penalties"] == {"f1": 10, "f2": 0}
    assert shares["f1"]["x1"] > 0.99 and shares["f2"]["x2"] > 0.8


def test_a_crowd_does_not_flatter_the_model():
    spread, random = cube(28), np.random.default_rng(4)
    x = np.vstack([spread, 0.5 + 1e-3 * random.random((100, 3))])
    with pytest.warns(RunWarning, match="explains only"):
        made(x, np.r_[random.normal(size=28), 10 + x[28:, 0]]).importance()


def test_a_few_spread_trials_are_found_among_a_hundred_thousand():
    x = np.vstack([0.01 * cube(100_000), cube(100)])
    shares = made(x, ishigami(x), ids=np.r_[:100_000, -100:0]).importance()
    np.testing.assert_allclose(shares["f1"], [0.436, 0.442, 0.122], atol=0.06)
    assert (shares["f2"] == 0).all()


def test_points_beyond_the_trials_follow_the_slope_with_wider_errors():
    x = cube(30)
    with pytest.warns(RunWarning, match="do not reach 1 of 3 points, such as the x1 of row 2"):
        found = made(x, 3 * x[:, 0]).predict([[first, 0.5, 0.5] for first in (1, 1.1, 1.8)])
    np.testing.assert_allclose(found["f1"], [3, 3.3, 5.4], atol=0.1)
    assert (np.diff(found["f1_error"]) > 0.1).all()


def test_too_little_to_learn_from():
    x = cube(5)
    with pytest.warns(RunWarning) as caught:
        assert made(x, x[:, 0]).importance()["f1"].sum() == pytest.approx(1)
    assert "only 5 points" in str(caught[0].message)
    with pytest.raises(InputError, match="at 3 points or more, and there are 2"):
        made(x[[0, 1, 1, 2]], [1, 2, 3, np.nan]).importance()
    with pytest.raises(InputError, match=r"predict needs trials.*host=True"):
        result_of(np.eye(2)).predict([0])
    wide = Problem(None, [0] * 201, [1] * 201, n_obj=2)
    with pytest.raises(InputError, match="at most 200 variables, not 201"):
        with_trials(wide, np.eye(201), np.eye(201, 2)).importance()


RECIPE = Problem(
    None,
    variables={
        "dose": Real(1e-3, 1, log=True),
        "mix": Simplex(2),
        "order": Permutation(3),
        "seconds": Integer(1, 9),
        "solvent": Choice(["DMF", "untried", "THF", "water"]),
    },
    objective_names=["yield", "cost"],
    n_obj=2,
)
POINT = {"dose": 0.01, "mix": [0.25, 0.75], "order": [1, 2, 0], "seconds": 4, "solvent": "THF"}


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    """Two seeds, from a file."""
    random = np.random.default_rng(5)
    decades, share = np.linspace(-3, 0, 90), random.permutation(np.linspace(0, 1, 90))
    order = random.random((90, 3)).argsort(1)
    seconds, solvent = random.integers(1, 10, 90), random.choice([0, 2, 3], 90)
    x = np.column_stack([10**decades, share, 1 - share, order, seconds, solvent])
    f = np.column_stack([decades + 1.5 * (solvent == 2), order.argmin(1) + 2 * share])
    path = tmp_path_factory.mktemp("recipes") / "result.npz"
    with_trials(RECIPE, x, f, runs=np.arange(90) % 2).with_info(seeds=[0, 1]).save(path)
    return jmoead.load(path)


def test_every_kind_of_variable_gets_its_share(recipes):
    shares = recipes.importance()
    assert shares.index.tolist() == ["dose", "mix[0]", "mix[1]", "order", "seconds", "solvent"]
    # The variances are 3/4 and 1/2 for the yield, and 1/3 and 2/3 for the cost.
    np.testing.assert_allclose(shares["yield"], [0.6, 0, 0, 0, 0, 0.4], atol=0.02)
    np.testing.assert_allclose(shares["cost"], [0, 1 / 6, 1 / 6, 2 / 3, 0, 0], atol=0.02)


def test_points_may_come_in_any_form(recipes):
    flat = {"dose": 0.01, "mix[0]": 0.25, "mix[1]": 0.75, "seconds": 4, "solvent": "THF"}
    flat |= {"order[0]": 1, "order[1]": 2, "order[2]": 0}
    frame = pandas.DataFrame([flat | {"note": "ignored"}], index=["mine"])
    for x in (POINT, [POINT], flat, [flat], frame, frame.iloc[0], frame.to_dict("list")):
        np.testing.assert_allclose(recipes.predict(x)[["yield", "cost"]], [[-0.5, 2.5]], atol=0.02)
    assert recipes.predict(frame).index.tolist() == ["mine"]
    assert recipes.predict([]).shape == recipes.predict(frame[:0]).shape == (0, 4)
    # There, `seconds` is the trial's duration, and the variable is `seconds_`.
    trials, (x, f) = recipes.trials(), recipes.front()
    np.testing.assert_allclose(recipes.predict(trials)["yield"], trials["yield"], atol=0.02)
    np.testing.assert_allclose(recipes.predict(x)[["yield", "cost"]], f, atol=0.02)
    with pytest.warns(RunWarning, match="such as the solvent of row 0"):
        assert recipes.predict(POINT | {"solvent": "untried"})["yield_error"][0] > 0.5
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"solvent": "oil"}, "solvent = 'oil'; give one of DMF, untried, THF, water"),
        ({"dose": "1,5"}, "dose = '1,5'; give a finite number"),
        ({"dose": np.inf}, "dose = inf; that variable is a finite number"),
        ({"dose": 0}, "dose = 0.0; a log scale holds only values above 0"),
        ({"seconds": 2.5}, "seconds = 2.5; that variable is an integer"),
        ({"mix": [0.5, 0.6]}, "mix[0] = 0.5; the shares of a simplex sum to 1"),
        ({"mix": [1]}, "mix = [1]; give shape (2,)"),
        ({"order": [0, 1, 1]}, "order[2] = 1.0; a permutation holds"),
        ({"dos": 1}, "dos = 1; that is no variable"),
    ],
)
def test_a_bad_value_is_named(recipes, change, words):
    with pytest.raises(InputError) as caught:
        recipes.predict([POINT, POINT | change])
    assert f"row 1 of x has {words}" in str(caught.value)


def test_bad_tables_are_refused(recipes):
    frame = recipes.to_frame()[:2].set_axis(["a", "b"])
    for x, words in [
        (frame.assign(dose=[0.1, None]), "row b of x has dose = nan"),
        (frame.drop(columns="dose"), "no columns named 'dose'"),
        ({"dose": 0.1}, r"row 0 of x has no 'mix\[0\]'"),
        ([[1, 2]], r"row 0 of x is \[1, 2\]; give a value each of dose"),
        ("front.csv", "must be a frame, a point or a list of points, not 'front.csv'"),
    ]:
        with pytest.raises(InputError, match=words):
            recipes.predict(x)


def test_a_point_between_steps_is_predicted():
    x = 9 * cube(20)
    problem = Problem(None, variables=jmoead.variables.Real(0, 9, step=1, shape=3), n_obj=2)
    found = with_trials(problem, x, x[:, :2], ids=np.r_[-20:0]).predict([2.5, 4, 4])
    assert found["f1"][0] == pytest.approx(2.5, abs=0.05)
