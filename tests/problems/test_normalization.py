import jax.numpy as jnp
import numpy as np
import pytest

from jmoead import InputError, Problem, problems
from tests.problems.tools import evaluate_all, uniform


@pytest.mark.parametrize(
    ("name", "ideal", "nadir"),
    [
        ("dtlz1", 0, 0.5),
        ("dtlz7", [0, 0, 0, 0, 10 - 4 * 1.692996], [0.859401] * 4 + [10]),
        ("wfg3", 0, [2, 4, 6, 8, 10]),
        ("c2-dtlz2", 0, 1),
    ],
)
def test_objectives_and_front_are_mapped_by_the_true_extremes(name, ideal, nadir):
    plain, mapped = problems.get(name, n_obj=5), problems.get(f"normalized-{name}", n_obj=5)
    x, extent = uniform(plain, 4), np.subtract(nadir, ideal)
    before, after = evaluate_all({0: (plain, x), 1: (mapped, x)}).values()
    np.testing.assert_allclose(after.f, (before.f - ideal) / extent, rtol=1e-5)
    np.testing.assert_array_equal(after.g, before.g)
    expected = (plain.pareto_front(70) - ideal) / extent
    np.testing.assert_allclose(mapped.pareto_front(70), expected, atol=1e-5)


def test_a_users_problem_with_data_and_a_maximised_objective():
    problem = Problem(
        lambda x, args: (x[0], args * x[0]),
        [0],
        [1],
        args=10.0,
        maximize=[False, True],
        constraints=lambda x, args: x - 0.5,
        front=lambda n: np.linspace([0, 0], [0.5, 5], n),
    )
    mapped = problems.normalized(problem)
    f, g = mapped.evaluate(np.array([0.1]))
    np.testing.assert_allclose([*f, *g], [0.2, 0.8, -0.4], rtol=1e-6)
    np.testing.assert_allclose(mapped.pareto_front(2), [[0, 1], [1, 0]])
    assert mapped.outline.maximize == (False, False)


def test_given_extremes_override_the_front():
    front = problems.normalized(problems.zdt(1), nadir=[2, 4]).pareto_front(2)
    np.testing.assert_allclose(front, [[0, 0.25], [0.5, 0]])


def test_a_host_function_stays_in_numpy():
    problem = Problem(lambda x: [float(x[0]), 4.0], [0], [1], host=True)
    f, _ = problems.normalized(problem, ideal=0, nadir=[2, 8]).fn(np.ones(1))
    assert isinstance(f, np.ndarray) and f.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("fn", [lambda x: x.tolist(), lambda x: (x[:, 0], x[:, 1])])
def test_a_batched_function_returns_rows_or_columns(fn, count):
    problem = Problem(fn, [0, 0], [9, 9], host=True, batched=True)
    x = np.arange(2.0 * count).reshape(count, 2)
    f, _ = problems.normalized(problem, ideal=0, nadir=[2, 8]).evaluate(x)
    np.testing.assert_array_equal(f, x / [2, 8])


@pytest.mark.parametrize("kind", [{}, {"host": True}, {"host": True, "batched": True}])
def test_aux_is_not_scaled(kind):
    problem = Problem(lambda x: (x, {"last": x[..., 1]}), [0, 0], [9, 9], has_aux=True, **kind)
    mapped, x = problems.normalized(problem, ideal=0, nadir=[2, 8]), np.array([[1.0, 2.0]])
    assert mapped.evaluate(x).f.tolist() == [[0.5, 0.25]]
    _, aux = mapped.fn(x if problem.batched else x[0])
    assert aux == {"last": 2}


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize("fn", [lambda x: x[:, None], lambda x: [x]])
def test_objectives_may_be_a_column_or_an_array_in_a_list(fn, host):
    mapped = problems.normalized(Problem(fn, [0, 0], [9, 9], host=host), ideal=0, nadir=[2, 8])
    assert mapped.evaluate([1.0, 2.0]).f.tolist() == [0.5, 0.25]


def test_one_value_is_a_failure_or_a_mistake_as_it_is_without_scaling():
    problem = Problem(lambda x: x[0] or np.nan, [0], [1], host=True, n_obj=2)
    mapped = problems.normalized(problem, ideal=0, nadir=[2, 8])
    assert np.isnan(mapped.evaluate([0.0]).f).all()
    with pytest.raises(InputError, match="returned 1 objective"):
        mapped.evaluate([1.0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "not known"),
        ({"ideal": 0, "nadir": [1, 0]}, "objective 1 has ideal 0 and nadir 0"),
        ({"ideal": 0, "nadir": [1, 2, 3]}, "nadir must be one finite number, or 2"),
        ({"ideal": np.nan, "nadir": 1}, "ideal must be one finite number"),
    ],
)
def test_bad_extremes(settings, message):
    with pytest.raises(InputError, match=message):
        problems.normalized(Problem(jnp.sin, [0, 0], [1, 1]), **settings)
