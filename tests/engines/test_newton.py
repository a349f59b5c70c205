"""`auto` on constraints with gradients, against fronts that are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import Problem, algorithms, indicators, problems
from jmoead import variables as v
from jmoead.problem.jacobian import Differentiable
from jmoead.xla.fusion import equations

BUDGET, SEEDS, N_VAR = 10_000, 4, 8
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(N_VAR, N_VAR)))[0]
CENTRE = np.linspace(-0.4, 0.3, N_VAR)


@jax.custom_vjp
def with_slope(x, factor):
    return x


with_slope.defvjp(lambda x, factor: (x, factor), lambda factor, pull: (factor * pull, 0 * factor))


def two_coordinates(x, args):
    return ((with_slope(x, args["of_f"]) - CENTRE) @ TURN)[:2] * args["unit"]


def off_the_sphere(x, args):
    return ((with_slope(x, args["of_h"]) - CENTRE) ** 2).sum() - 1


def sphere(of_f=1.0, of_h=1.0, unit=(1.0, 1.0)):
    """Its front is a quarter of the unit circle. The gradients are multiplied by the factors."""
    args = {"of_f": of_f, "of_h": of_h, "unit": np.array(unit)}
    bound = np.full(N_VAR, 2.0)
    return Problem(two_coordinates, -bound, bound, equalities=off_the_sphere, args=args)


def solve(problem, algorithm=None, **options):
    return jmoead.minimize(problem, algorithm, evaluations=BUDGET, seeds=SEEDS, **options)


def chosen(problem, budget=20_000, **settings):
    auto = algorithms.get("auto", **settings)
    return auto.for_budget(problem.outline, budget, **auto.offer_of(problem))


@pytest.mark.parametrize("unit", [(1.0, 1.0), (1e-12, 1e12)])
def test_the_front_lies_on_the_equality_from_end_to_end(unit):
    result = solve(sphere(unit=unit))
    assert "gradients" in result.info["method"] and (result.evaluations == BUDGET).all()
    assert result.feasible.all()
    np.testing.assert_allclose(((result.x - CENTRE) ** 2).sum(-1), 1, atol=1e-4)
    f = result.f / unit
    assert np.median(np.hypot(*f.T)) > 0.9999 and np.hypot(*f.T).min() > 0.995
    assert (f.min(1) < -0.9995).all()
    assert np.diff(np.sort(np.arctan2(-f[..., 0], -f[..., 1])), axis=1).max() < 0.1


@pytest.mark.parametrize("factors", [(-1.0, 1.0), (0.0, 1.0), (1.0, -1.0), (np.nan, np.nan)])
def test_false_gradients_leave_the_budget_to_evolution(factors):
    problem = sphere(*factors)
    engine = chosen(problem, BUDGET).algorithm
    # Walkers that never begin share their program with those that do.
    ours, plain = (solve(problem, one) for one in (engine, engine.replace(walk_from=1)))
    volumes = [indicators.hypervolume(one.f, [1, 1], mask=one.feasible) for one in (ours, plain)]
    assert (ours.evaluations == BUDGET).all()
    assert volumes[0].mean() > 0.97 * volumes[1].mean()


def test_a_resumed_run_equals_a_whole_one(tmp_path):
    path = tmp_path / "run"
    assert (solve(sphere(), checkpoint=path, stop_after=3000).evaluations < BUDGET).all()
    np.testing.assert_array_equal(solve(sphere(), checkpoint=path).x, solve(sphere()).x)


def test_every_pass_is_charged_in_a_short_run_under_vmap():
    passes = {"forward": 0, "backward": 0}

    def note(kind, x):
        jax.debug.callback(lambda _: passes.update({kind: passes[kind] + 1}), x)
        return x

    @jax.custom_vjp
    def counted(x):
        return note("forward", x)

    counted.defvjp(lambda x: (note("forward", x), None), lambda _, pull: (note("backward", pull),))
    # A callback sees each point only if its argument depends on the point.
    problem = Problem(
        lambda x: jnp.sin(counted(x))[:2], [-1] * 3, [1] * 3, equalities=lambda x: x @ x - 1
    )
    budget, keys = 900, jax.random.split(jax.random.key(0), 2)
    engine = chosen(problem, budget, batch_size=1).algorithm
    result = jax.vmap(lambda key: jmoead.run(key, problem, engine, evaluations=budget))(keys)
    assert (result.evaluations == budget).all()
    jax.effects_barrier()
    assert passes["backward"] > 0 and passes["forward"] + 2 * passes["backward"] == 2 * budget
    assert (result.f.min(1) < -np.sin(0.99)).all()


def test_mixed_variables_with_a_repair_and_three_objectives():
    design = {
        "count": v.Integer(0, 3),
        "pinned": v.Real(2, 2),
        "rate": v.Real(1e-4, 1e2, log=True),
        "shares": v.Simplex(3),
        "spare": v.Real(0, 1),
    }

    def values(x):
        penalty = (x["count"] - 2) ** 2 + (x["spare"] - 0.75) ** 2
        # Only a repaired point has values.
        return jnp.where(x["spare"] > 0.5, jnp.nan, (x["shares"] + penalty) * np.array([1, 1, -1]))

    problem = Problem(
        values,
        variables=design,
        repair=lambda x: x | {"spare": jnp.minimum(x["spare"], 0.5)},
        equalities=lambda x: jnp.log(x["rate"]) + x["pinned"] + 5 * x["shares"][0] ** 2,
        maximize=[False, False, True],
    )
    result = jmoead.minimize(problem, evaluations=BUDGET, history="front", records=4)
    x = result.x
    assert result.feasible.all() and result.failures == 0 and result.evaluations == BUDGET
    assert (x["count"] == 2).all() and (x["pinned"] == 2).all()
    np.testing.assert_allclose(np.median(x["spare"]), 0.5, atol=1e-3)
    np.testing.assert_allclose(np.log(x["rate"]), -2 - 5 * x["shares"][:, 0] ** 2, atol=1e-4)
    grid = np.random.default_rng(0).dirichlet(np.ones(3), 500)
    assert np.linalg.norm(grid[:, None] - x["shares"][None], axis=-1).min(1).max() < 0.15
    assert np.isfinite(result.history.values["front"][0]).any()


def test_an_aspiration_draws_the_points_along_the_equality():
    result = solve(sphere(), aspiration=[-0.6, -0.8])
    f = result.f[result.feasible]
    assert len(f) > 50 * SEEDS and np.median(np.hypot(*f.T)) > 0.9999
    assert np.median(np.linalg.norm(f - [-0.6, -0.8], axis=1)) < 0.1


def test_a_thousand_variables_and_more_limits_than_a_step_heeds():
    size, heights = 1000, np.linspace(-2, -0.8, 150)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, 2)))[0]
    problem = Problem(
        lambda x: x @ turn,
        np.full(size, -1.0),
        np.full(size, 2.0),
        constraints=lambda x: heights - x @ turn[:, 0],
        equalities=lambda x: x @ x - 1,
    )
    f = jmoead.minimize(problem, evaluations=90_000).front()[1]
    assert len(f) > 30 and np.median(np.hypot(*f.T)) > 0.999
    np.testing.assert_allclose(f.min(0), [-0.8, -1], atol=2e-3)


def test_unbounded_variables_reach_a_far_equality():
    problem = Problem(
        lambda x: x[:2] - 300,
        variables=v.Unbounded(np.zeros(4)),
        equalities=lambda x: ((x - 300) ** 2).sum() / 100 - 1,
    )
    f = jmoead.minimize(problem, evaluations=3000).front()[1]
    assert len(f) > 20 and np.median(np.hypot(*f.T)) > 9.99 and (f.min(0) < -9.99).all()


@pytest.mark.parametrize("is_wide", [False, True])
def test_it_traces_strictly_and_at_full_precision(is_wide, arrangement, strict_promotion):
    with jax.enable_x64(is_wide):
        problem = Problem(lambda x: x[:2], [-1] * 3, [1] * 3, equalities=lambda x: x.sum())
        engine = chosen(problem).algorithm
        traced = jax.make_jaxpr(
            lambda key: engine.step(engine.init(key, problem, evaluations=BUDGET), problem)
        )(jax.random.key(0))
    products = [one for one in equations(traced) if one.primitive.name == "dot_general"]
    assert products and all(one.params["precision"] for one in products)


def test_an_active_limit_is_reached_and_still_holds_in_64_bits():
    bound, matrix = np.full(N_VAR, 2.0), TURN @ np.diag(np.logspace(0, 2, N_VAR)) @ TURN.T
    result = solve(
        Problem(lambda x: x[:2], -bound, bound, constraints=lambda x: x @ matrix @ x - 1)
    )
    assert "gradients" in result.info["method"] and "precision_note" not in result.info
    assert (np.einsum("spi,ij,spj->sp", result.x, matrix, result.x) <= 1).all()
    ends = -np.sqrt(np.diag(np.linalg.inv(matrix))[:2])
    np.testing.assert_allclose(result.f.min(1), np.tile(ends, (SEEDS, 1)), rtol=1e-3)


@pytest.mark.parametrize("n_var, cost", [(3, 3), (20, 10)])
def test_the_jacobian_keeps_the_signs_and_the_order_of_the_names(n_var, cost):
    problem = Problem(
        lambda x: (x[0] ** 2, x[1]),
        [-5] * n_var,
        [5] * n_var,
        constraints=lambda x: {"limit": x[0] * x[1]},
        equalities=lambda x: {"below": x[2] - 4, "above": x[0]},
        constraint_names=["below", "limit", "above"],
        maximize=[False, True],
        tolerance=0.5,
    )
    function = Differentiable(problem)
    values, jacobian = function.linearised(jnp.arange(1.0, n_var + 1))
    assert function.jacobian_cost == cost
    assert values.f.tolist() == [1, -2] and values.c.tolist() == [-1, 2, 1]
    assert values.is_equality.tolist() == [True, False, True]
    assert values.tolerances.tolist() == [0.5, 0, 0.5]
    assert jacobian[:, :3].tolist() == [[2, 0, 0], [0, -1, 0], [0, 0, 1], [2, 1, 0], [1, 0, 0]]


def test_a_repair_is_differentiated_if_it_can_be():
    def halved(x):
        return jax.lax.while_loop(lambda y: y[0] > 1, lambda y: y / 2, x)

    for repair, slope in ((lambda x: x / 2, 0.5), (halved, 1)):
        problem = Problem(lambda x: x, [0, 0], [2, 2], repair=repair, equalities=lambda x: x[0])
        values, jacobian = Differentiable(problem).linearised(jnp.array([1.5, 1.0]))
        assert values.f.tolist() == [0.75, 0.5] and jacobian[0].tolist() == [slope, 0]


def test_only_problems_that_gain_by_them_get_newton_steps():
    def takes_steps(problem, *budget, **settings):
        return chosen(problem, *budget, **settings).algorithm.needs_function

    def on_a_line(fn=lambda x, *_: x[:2], **options):
        return Problem(fn, [0, 0], [9, 9], equalities=lambda x, *_: x[0] + x[1] - 5, **options)

    def looped(x):
        return jax.lax.while_loop(lambda y: y[0] < 1, lambda y: y + 1, x)

    assert takes_steps(on_a_line()) and takes_steps(on_a_line(), 300)
    assert takes_steps(problems.get("cf1")) and not takes_steps(problems.get("cf1"), 5000)
    assert not takes_steps(on_a_line(), gradients=False) and not takes_steps(on_a_line(), 50)
    others = [
        on_a_line(looped),
        on_a_line(host=True, n_obj=2, n_constraints=1),
        on_a_line(integer=[True, True]),
    ]
    others += [on_a_line(noisy=True), problems.get("zdt1"), problems.get("osy")]
    assert not any(map(takes_steps, others))
