import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest

import jmoead
from jmoead import algorithms
from jmoead.errors import InputError

CENTRE = np.random.default_rng(0).uniform(-1, 2, (30, 10)).astype(np.float32)
ANGLES = np.linspace(0, np.pi / 2, 1000)
CIRCLE = np.c_[np.sin(ANGLES), np.cos(ANGLES)]
POINTS, BUDGET = 20, 20_003
USUAL = {"bend": 1, "ripple": 0, "least_radius": 0, "broken_above": 2}


def objectives(x, args):
    """A quarter circle, or with `bend` 4 a convex curve. The second objective is maximised."""
    y = x["field"] - CENTRE
    distance = jnp.mean(y**2) + 0.1 * (x["level"] - 2) ** 2
    distance += args["ripple"] * (1 - jnp.cos(4 * jnp.pi * y[0, :2])).sum()
    # This adds nothing, but makes every slope NaN where the position is above the limit.
    distance += 0 * jnp.sqrt(jnp.where(x["position"] > args["broken_above"], 0, 1) * (y**2).sum())
    curve = jnp.sin(jnp.stack([x["position"], 1 - x["position"]]) * jnp.pi / 2)
    f = (1 + distance) * jnp.where(args["bend"] > 1, curve**4, curve)
    return jmoead.Evaluation(f * jnp.array([1, -1000]), args["least_radius"] - jnp.hypot(*f))


def problem_with(**changes):
    return jmoead.Problem(
        objectives,
        {"position": 0, "field": np.full(CENTRE.shape, -3), "level": 0},
        {"position": 1, "field": np.full(CENTRE.shape, 3), "level": 5},
        integer={"position": False, "field": False, "level": True},
        maximize=[False, True],
        args={name: np.float32(value) for name, value in (USUAL | changes).items()},
    )


@jax.jit
def run(problem, algorithm):
    return jmoead.run(jax.random.key(0), problem, algorithm, evaluations=BUDGET)


def igd(truth, problem, **settings):
    result = jax.device_get(run(problem, algorithms.get("moead-grad", pop_size=POINTS, **settings)))
    assert result.evaluations == BUDGET and result.failures == 0
    return moocore.igd(result.front()[1] / [1, -1000], truth)


def perfect(truth):
    return moocore.igd(truth[len(truth) // POINTS // 2 :: len(truth) // POINTS], truth)


@pytest.mark.parametrize("bend", [1, 4])
def test_concave_and_convex_fronts_are_reached_only_with_gradients(bend):
    truth, problem = CIRCLE**bend, problem_with(bend=bend)
    assert igd(truth, problem) < 1.5 * perfect(truth) < igd(truth, problem, gradient_share=0)


def test_descent_stops_at_a_constraint():
    assert igd(1.2 * CIRCLE, problem_with(least_radius=1.2)) < 1.5 * perfect(1.2 * CIRCLE)


def test_evolution_leaves_local_minima():
    assert igd(CIRCLE, problem_with(ripple=0.5)) < 1.5 * perfect(CIRCLE)


def test_slopes_that_are_not_finite_do_no_harm():
    assert igd(CIRCLE, problem_with(broken_above=0.7)) < 2 * perfect(CIRCLE)
    nowhere = problem_with(broken_above=-1)
    assert igd(CIRCLE, nowhere) < 1.5 * igd(CIRCLE, nowhere, gradient_share=0)


def test_an_optax_optimiser_sees_the_pytree_and_gradients_are_charged():
    calls = {"values": 0, "gradients": 0}

    def tally(kind):
        # The unused row makes the callback run once for each point.
        return lambda _: calls.update({kind: calls[kind] + 1})

    @jax.custom_vjp
    def counted(position):
        jax.debug.callback(tally("values"), position)
        return position

    def backward(_, slope):
        jax.debug.callback(tally("gradients"), slope)
        return (slope,)

    counted.defvjp(lambda position: (counted(position), None), backward)
    usual = problem_with()
    problem = usual.replace(fn=lambda x, a: objectives(x | {"position": counted(x["position"])}, a))
    rates = {"field": optax.adam(0.03), "other": optax.adam(0.01)}
    optimizer = optax.multi_transform(
        rates, {"field": "field", "position": "other", "level": "other"}
    )
    algorithm = algorithms.get("moead-grad", pop_size=10, optimizer=optimizer)
    result = jmoead.run(jax.random.key(0), problem, algorithm, evaluations=3000)
    f = np.asarray(result.f) / [1, -1000]
    jax.effects_barrier()
    assert calls["values"] + 2 * calls["gradients"] == result.evaluations == 3000
    assert 3 * calls["gradients"] == pytest.approx(0.8 * 3000, abs=30)
    assert np.median(np.hypot(*f.T)) < 1.02


def test_what_cannot_give_gradients_is_refused_before_any_evaluation():
    def never(x):
        raise AssertionError

    host = jmoead.Problem(never, [0], [1], host=True, n_obj=2)
    with pytest.raises(InputError, match="needs gradients"):
        jmoead.minimize(host, "moead-grad", evaluations=1000)
    with pytest.raises(InputError, match="needs gradients"):
        jmoead.Optimizer(problem_with(), "moead-grad", evaluations=1000)


def looping(x):
    return jax.lax.while_loop(lambda y: y.sum() < 3, lambda y: 2 * y + 1, x)


@pytest.mark.parametrize(
    ("fn", "settings", "message"),
    [
        (looping, {}, "cannot take the gradient"),
        (jnp.sin, {"optimizer": optax.lbfgs()}, "line search"),
        (jnp.sin, {"optimizer": optax.adam}, "must be an optax optimiser"),
        (jnp.sin, {"allocation": "random-allocation"}, "leave allocation unset"),
    ],
)
def test_unusable_settings_are_explained(fn, settings, message):
    problem = jmoead.Problem(fn, [0, 0], [1, 1])
    with pytest.raises(InputError, match=message):
        jax.eval_shape(lambda: run(problem, algorithms.get("moead-grad", **settings)))


def test_the_example_trains_a_network_and_plots_its_front(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = Path(__file__).parents[2] / "examples" / "gradient_network.py"
    example = runpy.run_path(str(path), run_name="__main__")
    _, f = example["result"].front()
    # At each input the best output lies between the two targets, which gives the true front.
    gap = np.sqrt(np.mean(np.diff(example["targets"], axis=0) ** 2))
    assert np.median(np.sqrt(f).sum(axis=1)) < 1.03 * gap
    assert (f.min(axis=0) < 0.02 * gap**2).all()
    assert (tmp_path / "gradient_network.png").stat().st_size > 1000
