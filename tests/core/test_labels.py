"""Values with labels are matched with the problem's names."""

import collections
import itertools
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas
import pytest

import jmoead
from jmoead import Evaluation, InputError, Problem
from jmoead import variables as v
from jmoead.engines.initial import checked_initial, checked_values
from tests.running.cases import SIZE, de

BOX = [0, 0], [9, 9]
NAMES = {"objective_names": ["strength", "cost"], "variable_names": ["width", "height"]}
Pair = collections.namedtuple("Pair", "cost strength")


def by_name(x):
    return {"cost": 10 * x[..., 1], "strength": x[..., 0]}


def records(x):
    rows = [by_name(point) for point in x]
    return [rows[0], *(dict(reversed(row.items())) for row in rows[1:])]


@pytest.mark.parametrize(
    ("fn", "settings"),
    [
        (by_name, {}),
        (jax.jit(by_name), {}),
        (lambda x: Pair(**by_name(x)), {}),
        (by_name, {"host": True}),
        (lambda x: pandas.Series(by_name(x), dtype=float), {"host": True}),
        (lambda x: pandas.DataFrame(by_name(x[None])), {"host": True}),
        (lambda x: pandas.Series([x[0], 10 * x[1]]), {"host": True}),
        (lambda x: (by_name(x), {"note": 1}), {"host": True, "has_aux": True}),
        *(
            (fn, {"host": True, "batched": True})
            for fn in (
                by_name,
                records,
                lambda x: pandas.DataFrame(by_name(x)),
                lambda x: pandas.DataFrame(x * [[1, 10]]),
                lambda x: pandas.DataFrame(by_name(x)).to_records(index=False),
                lambda x: tuple(pandas.Series(c, name=name) for name, c in by_name(x).items()),
            )
        ),
    ],
)
def test_objectives_are_matched_by_name(fn, settings):
    problem, x = Problem(fn, *BOX, **NAMES, **settings), [[1, 2], [3, 4]]
    np.testing.assert_array_equal(problem.evaluate(x).f, [[1, 20], [3, 40]])
    scaled = jmoead.problems.normalized(problem, ideal=0, nadir=[2, 10])
    np.testing.assert_array_equal(scaled.evaluate(x).f, [[0.5, 2], [1.5, 4]])


@pytest.mark.parametrize("host", [False, True])
def test_constraints_from_several_functions_are_matched_by_name(host):
    problem = Problem(
        lambda x: Evaluation(x, {"heat": x[0], "load": x[1]}),
        *BOX,
        constraints=lambda x: 7.0,
        equalities=lambda x: {"level": -x[0] - x[1]},
        tolerance=0.5,
        constraint_names=["load", "other", "level", "heat"],
        host=host,
    )
    assert problem.evaluate([1, 2]).g.tolist() == [2, 7, 2.5, 1]


@pytest.mark.parametrize(
    ("returned", "names", "message"),
    [
        ({"strength": 1, "kost": 2}, NAMES, "unknown objective 'kost'; did you mean 'cost'"),
        (pandas.Series({"a": 1, "b": 2}), NAMES, "unknown objective 'a'"),
        ({"strength": 1}, NAMES, "no value for 'cost'"),
        (pandas.Series([1, 2], ["cost", "cost"]), NAMES, "one objective twice"),
        ({"strength": 1, "cost": 2}, {}, "objective_names="),
    ],
)
def test_unknown_and_missing_names_are_refused(returned, names, message):
    problem = Problem(lambda x: returned, *BOX, host=True, **names)
    with pytest.raises(InputError, match=message):
        problem.evaluate([1, 2])
    with pytest.raises(InputError, match=message):
        checked_values(returned, None, None, problem)


def test_without_names_labels_keep_the_order_that_they_first_had():
    calls = itertools.count()

    def fickle(x):
        return pandas.Series({"z": x[0], "a": -x[1]}).iloc[:: (-1) ** next(calls)]

    problem = Problem(fickle, *BOX, host=True)
    assert problem.evaluate([[1, 2], [3, 4]]).f.tolist() == [[1, -2], [3, -4]]
    assert checked_values(fickle([1, 2]).sort_index(), None, None, problem).f.tolist() == [[1, -2]]
    with ThreadPoolExecutor(2) as threads:
        for executor in (None, threads):
            trials = jmoead.minimize(problem, de(), evaluations=SIZE, executor=executor).trials()
            np.testing.assert_array_equal(trials[["f1", "f2"]], trials[["x1", "x2"]] * [1, -1])


def test_observe_tell_and_initial_match_by_name():
    problem = Problem(None, *BOX, **NAMES, n_obj=2, constraint_names=["heat", "load"])
    past = pandas.DataFrame({"height": [2], "load": -3, "cost": 20, "heat": -4, "width": 1})
    initial = past, past.assign(strength=1)[["cost", "strength"]], past[["load", "heat"]]
    optimizer = jmoead.Optimizer(problem, de(), evaluations=2 * SIZE, initial=initial)
    known = checked_initial(initial, problem)
    assert np.hstack([known.x, *known.values]).tolist() == [[1, 2, 1, 20, -4, -3]]
    (trial,) = optimizer.suggest()
    limits = pandas.Series({"load": -3, "heat": -4})
    optimizer.observe(trial, by_name(trial.x), limits)
    x = optimizer.ask()
    optimizer.tell(pandas.DataFrame(by_name(x)), [limits] * len(x))
    trials = optimizer.result().trials()
    assert (trials.heat == -4).all() and (trials.load == -3).all() and len(trials) > len(x)
    np.testing.assert_array_equal(
        trials[["strength", "cost"]], trials[["width", "height"]] * [1, 10]
    )


POINT = {"height": 2, "width": 1}


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize(
    "x",
    [POINT, [POINT], pandas.Series(POINT), pandas.DataFrame([POINT]), pandas.DataFrame([[1, 2]])],
)
def test_variables_are_matched_by_name(x, host):
    problem = Problem(lambda x: x, *BOX, **NAMES, host=host)
    assert problem.evaluate(x).f.ravel().tolist() == [1, 2]
    assert checked_initial(x, problem).x.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        (dict, {}),
        (pandas.Series, {"host": True}),
        (pandas.DataFrame, {"host": True, "batched": True}),
    ],
)
def test_a_repair_may_return_the_variables_by_name(form, settings):
    def halve(x):
        return form({"height": x[..., 1] / 2, "width": x[..., 0] / 1})

    problem = Problem(lambda x: x, *BOX, **NAMES, repair=halve, **settings)
    assert problem.evaluate([[1, 4]]).f.tolist() == [[1, 2]]


def test_a_table_of_declared_variables_is_read_by_either_kind_of_name():
    variables = {"metal": v.Choice(["tin", "lead"]), "size": v.Real(0, 9, shape=2)}
    problem = Problem(None, variables=variables, n_obj=2, variable_names=["M", "W", "H"])
    for names in (["H", "M", "W"], ["size[1]", "metal", "size[0]"]):
        frame = pandas.DataFrame([[3, "lead", 2]], columns=names)
        for x in (frame, frame.iloc[0], frame.to_dict("records")):
            assert checked_initial(x, problem).x.tolist() == [[1, 2, 3]]
    with pytest.raises(InputError, match="no column 'W'"):
        checked_initial(pandas.DataFrame({"H": [3], "M": "tin", "w": 2}), problem)


def test_bounds_and_directions_are_matched_by_name():
    lower, upper = pandas.Series(POINT), pandas.Series({"width": 3, "height": 4})
    maximize = {"cost": False, "strength": True}
    problem = Problem(None, lower, upper, n_obj=2, maximize=maximize, **NAMES)
    assert [*problem.lower, *problem.upper, *problem.maximize] == [1, 2, 3, 4, True, False]
    assert Problem(None, lower, upper, n_obj=2).upper.tolist() == [4, 3]


@pytest.mark.parametrize(
    ("batch_size", "initial"), [(1, None), (1, np.ones((1, 2))), (SIZE, None)], ids=str
)
@pytest.mark.parametrize("kind", [dict, Pair])
def test_a_run_of_a_jax_function_orders_its_values_by_name(kind, batch_size, initial, tmp_path):
    problem = Problem(
        lambda x: kind(cost=x[0] + x[1], strength=100 + x[0]),
        *BOX,
        constraints=lambda x: {"tall": 1 - x[1], "wide": x[0] - 5},
        maximize=[True, False],
        constraint_names=["wide", "tall"],
        **NAMES,
    )
    options = {"evaluations": 600, "initial": initial, "checkpoint": tmp_path / "run"}
    algorithm = de(batch_size=batch_size)
    jmoead.minimize(problem, algorithm, stop_after=100, **options)
    table = jmoead.minimize(problem, algorithm, **options).to_frame()
    np.testing.assert_allclose(table.strength, 100 + table.width, rtol=1e-6)
    np.testing.assert_allclose(table.cost, table.width + table.height, rtol=1e-6)
    np.testing.assert_allclose(table.wide, table.width - 5, atol=1e-6)
    assert table.height.median() < 1.3 and table.width.max() > 4.5


def test_a_jax_repair_may_name_the_variables():
    def repair(x):
        return {"height": x[1].round(), "width": x[0]}

    problem = Problem(lambda x: (x[0], x[1] - x[0]), *BOX, repair=repair, **NAMES)
    x = jmoead.minimize(problem, de(), evaluations=50).x
    assert (x[:, 1] == x[:, 1].round()).all() and (x[:, 0] != x[:, 0].round()).any()
