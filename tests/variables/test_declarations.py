"""Declarations, and the user's values on their way in and out."""

import dataclasses
import enum
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jmoead
from jmoead import InputError, Problem
from jmoead import variables as v
from jmoead.engines.initial import checked_initial
from tests.variables.cases import BLANK, EVERY_KIND, METALS, WALLS, is_valid


def blank(variables, **options):
    return Problem(None, variables=variables, n_obj=2, **options)


def random_rows(space, count):
    unit = np.random.default_rng(0).random((count, space.n_var), np.float32)
    unit[:2] = [[2.0**-24], [1 - 2.0**-24]]
    return np.asarray(jax.jit(lambda space, unit: space.from_unit(unit))(space, unit))


@pytest.fixture(scope="module")
def rows():
    return random_rows(BLANK.space, 4000)


def result_of(problem, rows):
    """A result whose front is these rows, in order."""
    f, every = np.arange(len(rows))[:, None] * np.float32([1, -1]), np.ones(len(rows), bool)
    return jmoead.Result(
        x=problem.space.layout.unflatten(rows),
        f=f,
        g=-np.ones((len(rows), problem.n_constraints), np.float32),
        valid=every,
        feasible=every,
        evaluations=np.int32(0),
        failures=np.int32(0),
        outline=problem.outline,
        algorithm="made",
        pop_size=len(rows),
        batch_size=1,
    )


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (v.Choice([]), "no options"),
        (v.Choice("steel"), "give a list"),
        (v.Choice({"a", "b"}), "give a list"),
        (v.Choice(["a", "b", "a"]), "'a' equals an earlier one"),
        (v.Choice([1, 1 + 1e-12]), "in float32"),
        (v.Choice([1, np.nan]), "NaN"),
        (v.Real(0, 1, log=True), "log scale cannot reach 0"),
        (v.Real([1, -1], 2, log=True), "log scale cannot reach -1"),
        (v.Real(2, 1), "must not exceed"),
        (v.Real(0, np.inf), "finite"),
        (v.Real("a", 1), "must be numbers"),
        (v.Real([0, 0], [1, 1, 1]), "do not fit each other"),
        (v.Real([0, 0], 1, shape=3), "do not fit the shape"),
        (v.Integer(0.2, 0.8), "whole number between"),
        (v.Binary(shape=-1), "at least 0"),
        (v.Permutation(0), "at least 1"),
        (v.Permutation(["a", "b"]), "whole number"),
        (v.Simplex(2.5), "whole number"),
        (v.Binary, "call it"),
        (0.5, "not a declaration"),
    ],
)
def test_a_wrong_declaration_is_named(wrong, cause):
    with pytest.raises(InputError, match=cause) as error:
        blank({"fine": v.Real(0, 1), "part": {"culprit": wrong}})
    assert "part.culprit" in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize(
    "given",
    [
        {"variables": v.Real(0, 1, shape=10**10)},
        {"variables": v.Real(0, 1, shape=(10**10, 10**10))},
        {"variables": v.Integer(0, np.broadcast_to(1, 10**10))},
        {"variables": v.Permutation(10**10)},
        {"variables": [v.Binary(10**7)] * 1000},
        {"lower": np.broadcast_to(0, 10**10), "upper": 1},
        {"lower": 0, "upper": range(10**10)},
    ],
)
def test_too_many_variables_are_refused_before_they_are_made(given):
    with pytest.raises(InputError, match="at most 10,000,000"):
        Problem(None, n_obj=2, **given)


def test_variables_replace_the_bounds():
    with pytest.raises(InputError, match="replaces lower"):
        Problem(None, 0, 1, variables=v.Binary(), n_obj=2)
    with pytest.raises(InputError, match="needs lower and upper"):
        Problem(None, n_obj=2)
    with pytest.raises(InputError, match="empty"):
        blank({})
    with pytest.raises(InputError, match="2 names for 1 constraints"):
        Problem(lambda x: x, [0, 0], 1, constraints=lambda x: x[0], constraint_names=["a", "b"])


def test_reals_alone_are_the_box_that_bounds_give():
    weights = {"layer": [np.ones((2, 3)), np.ones(3)], "gain": 1.0}
    declared = blank(v.Real.like(weights, -3, 3)).space
    lower, upper = (jax.tree.map(lambda w, b=b: b * w, weights) for b in (-3, 3))
    bounded = Problem(None, lower, upper, n_obj=2).space
    assert declared.layout == bounded.layout
    np.testing.assert_equal([declared.lower, declared.upper], [bounded.lower, bounded.upper])


def test_samples_are_valid_and_uniform(rows):
    x = BLANK.space.layout.unflatten(rows)
    assert is_valid(x).all()
    tour, shares, _ = x["plan"]
    decades = np.floor(np.log10(x["leak"][2:]))
    for values, n_values in [(decades, 5), (x["metal"], 3), (x["wall"], 4), (tour[:, 0], 6)]:
        counts = np.unique(values, return_counts=True)[1]
        np.testing.assert_allclose(
            counts / counts.sum(), np.full(n_values, 1 / n_values), atol=0.03
        )
    assert len(np.unique(tour, axis=0)) > 700
    # On a uniform simplex of four, a share exceeds t with the chance (1 - t)³.
    np.testing.assert_allclose((shares > 0.5).mean(0), 1 / 8, atol=0.02)


def test_a_host_function_gets_the_options_and_exact_shares(rows):
    one, all_ = (BLANK.space.users_values(some) for some in (rows[5], rows))
    assert type(one["metal"]) is str and one["metal"] == all_["metal"][5]
    assert set(all_["metal"]) == set(METALS) and set(all_["wall"].ravel()) == set(WALLS)
    assert all_["thickness"].min() >= 0.3 and 1e-6 <= all_["leak"].min() < all_["leak"].max() <= 0.1
    np.testing.assert_allclose(all_["plan"][1].sum(1), 1, rtol=2e-15)


def test_tables_and_files_hold_the_users_values_and_can_start_a_run(rows, tmp_path):
    problem = blank(EVERY_KIND, constraint_names=["stress"])
    result_of(problem, rows[:9]).save(tmp_path / "r.npz")
    result = jmoead.load(tmp_path / "r.npz")
    assert result.outline == problem.outline
    frame, (x, _) = result.to_frame(), result.front()
    metals = [METALS[int(index)] for index in rows[:9, 1]]
    assert (
        list(frame["metal"]) == list(x["metal"]) == metals and result.pick()[0]["metal"] in METALS
    )
    assert set(frame["wall[0]"]) <= set(WALLS) and list(frame["stress"]) == [-1] * 9
    np.testing.assert_array_equal(frame["leak"], rows[:9, 0])
    result.to_csv(tmp_path / "r.csv")
    assert set(pandas.read_csv(tmp_path / "r.csv")["metal"]) == {"steel", "'=1+1", "CFRP"}
    dicts = [jax.tree.map(lambda leaf, k=k: leaf[k], x) for k in range(9)]
    for initial in (x, result.x, frame, dicts):
        np.testing.assert_allclose(checked_initial(initial, problem).x, rows[:9], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"metal": "wood"}, "'metal' holds 'wood', which is none of its options; give one of steel"),
        ({"metal": 3}, "'metal' holds 3, which"),
        ({"wall": [4, 3]}, "'wall' holds 3 in row 1"),
        ({"leak": -4}, r"\(leak\), outside its bounds"),
        ({"plan": ([0, 1, 2, 3, 4, 4], [1, 0, 0, 0], [0, 1])}, "plan.0.*a permutation holds"),
        ({"plan": (range(6), [0.5, 0, 0, 0], [0, 1])}, "plan.1.*sum to 1"),
        ({"packed": [0, 1]}, r"'packed' has shape \(2,\)"),
    ],
)
def test_an_invalid_value_from_the_user_is_named(change, cause, rows):
    with pytest.raises(InputError, match=cause):
        checked_initial(BLANK.space.users_values(rows[5]) | change, BLANK)
    repairing = blank(EVERY_KIND, repair=lambda x: x | change)
    with pytest.raises(InputError, match=f"repair returned.*'{next(iter(change))}"):
        repairing.repaired(rows[:2])


@pytest.mark.parametrize(
    ("repair", "cause"),
    [
        (lambda x: x | {"w": x["w"][:2]}, r"'w' has shape \(2,\); give \(3,\)"),
        (lambda x: x | {"w": jnp.where(x["w"] > 0.9, 0, x["w"])}, r"'w\[.\]', but the shares"),
        (lambda x: x | {"size": x["size"] + 1}, "'size'"),
        (lambda x: x["w"], "structure"),
        (lambda x: None, "returned None"),
    ],
)
def test_a_wrong_jax_repair_is_refused_before_any_run(repair, cause):
    variables = {"w": v.Simplex(3), "size": v.Choice([1, 2, 5])}
    with pytest.raises(InputError, match=cause):
        Problem(lambda x: x["w"], variables=variables, repair=repair)


class Finish(enum.Enum):
    MATT, GLOSS = range(2)


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ([True, False], None),
        ([20240101, 20240102, 3], None),
        ([2**40, 2**41], None),
        ([1, 2, np.inf], None),
        (["auto", 2, 1, None], None),
        ([(64, 64), (128,), [1, 2]], None),
        ([{"a": 1}, {"a": (2, 3)}], None),
        (["only"], None),
        ([np.tanh, Finish.GLOSS, object()], ["tanh", "GLOSS", "<object object>"]),
    ],
)
def test_any_options_come_back_as_themselves(options, stored, tmp_path):
    problem = blank({"c": v.Choice(options)})
    layout, space = problem.space.layout, problem.space
    rows = layout.flatten([{"c": option} for option in options], np).astype(np.float32)
    assert space.fault(rows) is None
    assert [space.users_values(row)["c"] for row in rows] == options
    result = result_of(problem, rows)
    assert list(result.front()[0]["c"]) == list(result.to_frame()["c"]) == options
    result.save(tmp_path / "r.npz")
    assert list(jmoead.load(tmp_path / "r.npz").front()[0]["c"]) == (stored or options)
    assert list(jmoead.load(tmp_path / "r.npz", like=problem).front()[0]["c"]) == options
    assert hash(layout) == hash(blank({"c": v.Choice(options)}).space.layout)
    assert pickle.loads(pickle.dumps(problem)).n_var == 1


def test_a_function_gets_numbers_as_themselves_and_other_options_by_its_kind():
    class Supplier:
        pass

    suppliers, seen = [Supplier(), Supplier()], []
    variables = {"by": v.Choice(suppliers), "n": v.Choice([20240101, 20240102])}
    point = {"by": suppliers[1], "n": 20240101}
    on_host = Problem(lambda x: seen.append(x) or (0.0, 0.0), variables=variables, host=True)
    on_host.evaluate(point)
    assert seen == [point]
    traced = Problem(lambda x: (x["by"], x["n"] % 10), variables=variables)
    assert traced.evaluate(point).f.tolist() == [1, 1]


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Network:
    weights: np.ndarray
    bias: np.ndarray


def test_a_result_loads_into_the_users_own_class(tmp_path):
    network = Network(np.zeros((2, 2)), np.zeros(2))
    problem, rows = blank(v.Real.like(network, 0, 20)), np.arange(12.0).reshape(2, 6)
    result_of(problem, rows).save(tmp_path / "r.npz")
    for like in (network, problem):
        x, _ = jmoead.load(tmp_path / "r.npz", like=like).front()
        assert type(x) is Network and x.bias.tolist() == [[4, 5], [10, 11]]
    with pytest.raises(InputError, match=r"does not fit.*weights \(2, 2\)"):
        jmoead.load(tmp_path / "r.npz", like=Network(np.zeros(4), np.zeros(2)))
