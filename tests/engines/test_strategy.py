"""`moead-es`, and `auto` with many variables, judged by known fronts and true means."""

import concurrent.futures
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jmoead
from jmoead import algorithms
from jmoead import variables as v
from jmoead.engines.strategy.grid import grid_of
from jmoead.engines.strategy.slopes import tempered
from jmoead.storage import container
from jmoead.storage.checkpoint import Checkpoint

N_VAR, BUDGET = 120, 20_003
CENTRE, OTHER, THIRD = np.random.default_rng(0).uniform(0.2, 0.8, (3, N_VAR))
USUAL = {"slope": 1, "least_radius": 0, "fails_above": 9, "penalty": np.nan, "bias": 1, "unit": 1}


def radius_of(x):
    return 1 + 10 * ((x[..., 1:] - CENTRE[1:]) ** 2).mean(-1)


def arc(x, args):
    """A quarter circle, whose second objective is maximised."""
    x = args["slope"] * x + jax.lax.stop_gradient((1 - args["slope"]) * x)
    radius, angle = radius_of(x), x[0] ** args["bias"] * jnp.pi / 2
    f = radius * jnp.stack([jnp.sin(angle), -args["unit"] * jnp.cos(angle)])
    f = jnp.where(x[1] > args["fails_above"], args["penalty"] * jnp.array([1.0, -1.0]), f)
    return jmoead.Evaluation(f, args["least_radius"] - radius)


def arc_problem(**changes):
    args = {name: np.float32(value) for name, value in (USUAL | changes).items()}
    return jmoead.Problem(arc, np.zeros(N_VAR), np.ones(N_VAR), maximize=[False, True], args=args)


@jax.jit
def run(algorithm, problem):
    return jmoead.run(jax.random.key(0), problem, algorithm, evaluations=BUDGET)


def places(algorithm, **changes):
    """The radius of each point of the front, and the widest gap in the way round it."""
    result = jax.device_get(run(algorithm, arc_problem(**changes)))
    assert result.evaluations == BUDGET
    x = result.front()[0]
    return radius_of(x), np.diff([0, *np.sort(x[:, 0] ** changes.get("bias", 1)), 1]).max()


PROBING, WITH_GRADIENTS = algorithms.moead_es(), algorithms.auto()


@pytest.mark.parametrize("algorithm", [PROBING, WITH_GRADIENTS], ids=["probes", "gradients"])
@pytest.mark.parametrize("changes", [{}, {"bias": 3}, {"unit": 1e12}, {"unit": 1e-12}], ids=str)
def test_covers_a_concave_front(algorithm, changes):
    radii, gap = places(algorithm, **changes)
    assert len(radii) > 85 and radii.max() < 1.005 and gap < 0.06


@pytest.mark.parametrize("algorithm", [PROBING, WITH_GRADIENTS], ids=["probes", "gradients"])
def test_lands_on_a_constraint(algorithm):
    radii, gap = places(algorithm, least_radius=1.2)
    assert len(radii) > 50 and radii.min() >= 1.2 - 1e-6 and radii.max() < 1.22 and gap < 0.1


@pytest.mark.parametrize(
    "limit", [CENTRE[1] + 0.02, 0.45], ids=["near the optimum", "at the start"]
)
@pytest.mark.parametrize("penalty", [np.nan, 1e9])
def test_keeps_out_of_failures(limit, penalty):
    assert CENTRE[1] < limit
    radii, gap = places(PROBING, fails_above=limit, penalty=penalty)
    assert np.median(radii) < 1.02 and gap < 0.1


@pytest.mark.parametrize("slope", [0, -1, np.nan])
def test_gives_up_gradients_that_mislead(slope):
    problem = arc_problem(slope=0 if np.isnan(slope) else slope)
    if np.isnan(slope):
        problem = problem.replace(
            fn=lambda x, args: arc(x + jnp.sqrt(x - x), args | {"slope": 1.0})
        )
    x = jax.device_get(run(WITH_GRADIENTS, problem)).front()[0]
    assert len(x) > 85 and radius_of(x).max() < 1.01


def test_gradients_are_charged_and_named():
    calls = []

    def counted(x):
        jax.debug.callback(lambda _: calls.append(1), x[0])
        return jnp.sum((x - CENTRE) ** 2), jnp.sum((x - OTHER) ** 2)

    problem = jmoead.Problem(counted, np.zeros(N_VAR), np.ones(N_VAR))
    result = jmoead.run(jax.random.key(0), problem, evaluations=1500)
    # All but the first population and the last look cost three.
    assert jax.block_until_ready(result).evaluations == 1500 and 500 < len(calls) < 750
    for gradients in (True, False):
        auto = algorithms.auto(gradients=gradients)
        chosen, method = auto.for_budget(problem.outline, 1500, **auto.offer_of(problem))
        assert chosen.settings()["gradients"] == ("gradients" in method) == gradients


def test_a_function_without_gradients_is_probed():
    def looping(x):
        y = jax.lax.while_loop(lambda y: y.sum() < 1, lambda y: y + 1, x)
        return y[0], y[1]

    problem = jmoead.Problem(looping, np.zeros(N_VAR), np.ones(N_VAR))
    assert not algorithms.auto().offer_of(problem)["gradients"]


def bowls(x):
    return ((x[None] - np.stack([CENTRE, OTHER, THIRD])) ** 2).mean(1)


def test_three_objectives_fill_their_triangle():
    problem = jmoead.Problem(bowls, np.zeros(N_VAR), np.ones(N_VAR))
    x = jax.device_get(run(PROBING, problem)).front()[0]
    corners = np.stack([CENTRE, OTHER, THIRD])
    shares = np.linalg.lstsq(corners.T, x.T)[0].T
    assert len(x) > 70 and np.sqrt(((shares @ corners - x) ** 2).mean()) < 0.02
    # A smooth curve stops short of a convex front's corners: 0.68 to 0.8 over six seeds.
    assert shares.min() > -0.05 and (shares.max(0) > 0.65).all()


def test_a_host_function_with_workers_out_of_order():
    def on_host(x):
        return bowls(x)[:2]

    problem = jmoead.Problem(on_host, np.zeros(N_VAR), np.ones(N_VAR), host=True)
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        result = jmoead.minimize(problem, evaluations=6000, executor=pool, asynchronous=True)
    assert "moead-es" in result.info["method"] and "gradients" not in result.info["method"]
    # On the front, the two distances add up to that between the centres.
    lengths = np.sqrt(result.front()[1]).sum(1) / np.sqrt(((CENTRE - OTHER) ** 2).mean())
    assert len(lengths) > 30 and np.median(lengths) < 1.03


def test_an_aspiration_narrows_the_answer():
    aims = [[0.3, -0.9], [0.9, -0.3]]
    problem = arc_problem()
    f = jmoead.minimize(problem, PROBING, evaluations=BUDGET, aspiration=aims).front()[1]
    gaps = np.linalg.norm(f[:, None] - np.array([[0.34, -0.94], [0.94, -0.34]])[None], axis=-1)
    assert gaps.min(1).max() < 0.13 and ((gaps < 0.13).sum(0) > 10).all()
    assert np.linalg.norm(f, axis=1).max() < 1.005


def test_mixed_variables():
    def costs(x):
        rest = jnp.mean((x["free"] - 1) ** 2) + (x["count"] - 7) ** 2
        rest += jnp.log10(x["rate"] / 1e-2) ** 2
        return x["shares"][0] + rest, x["shares"][1:].sum() ** 2 + rest

    variables = {
        "free": v.Unbounded(np.zeros(30)),
        "count": v.Integer(0, 10),
        "rate": v.Real(1e-6, 1, log=True),
        "shares": v.Simplex(3),
    }
    x, f = jax.device_get(run(PROBING, jmoead.Problem(costs, variables=variables))).front()
    np.testing.assert_allclose(x["shares"].sum(1), 1, atol=1e-5)
    assert (x["count"] == 7).all() and np.median(abs(x["free"] - 1)) < 0.05
    assert np.median(f[:, 1] - (1 - f[:, 0]) ** 2) < 0.03 and np.ptp(f[:, 0]) > 0.6


def test_reaches_an_optimum_far_from_an_unbounded_start():
    def far(x):
        return bowls(x / 40)[:2]

    problem = jmoead.Problem(far, variables=v.Unbounded(np.zeros(N_VAR)))
    f = jax.device_get(run(PROBING, problem)).front()[1]
    lengths = np.sqrt(f).sum(1) / np.sqrt(((CENTRE - OTHER) ** 2).mean())
    assert len(f) > 70 and np.median(lengths) < 1.02


def test_begins_at_given_points_with_a_given_optimiser():
    line = CENTRE + np.linspace(0, 1, 5)[:, None] * (OTHER - CENTRE)
    problem = jmoead.Problem(lambda x: bowls(x)[:2], np.zeros(N_VAR), np.ones(N_VAR))
    still = algorithms.moead_es(optimizer=optax.sgd(0.0))
    x = jmoead.run(jax.random.key(0), problem, still, evaluations=2000, initial=line).front()[0]
    along = (x - CENTRE) @ (OTHER - CENTRE) / ((OTHER - CENTRE) ** 2).sum()
    off_line = abs(x - CENTRE - along[:, None] * (OTHER - CENTRE)).max(1)
    assert np.median(off_line) < 1e-3 and len(x) > 50 and np.ptp(along) > 0.9


def test_a_long_run_goes_on_as_a_population_and_resumes(tmp_path):
    """The strategy alone covers the pieces of ZDT3 poorly."""
    problem, path = jmoead.problems.get("zdt3", n_var=N_VAR), tmp_path / "run.npz"
    run = {"algorithm": algorithms.auto(gradients=False), "evaluations": 50_000}
    whole = jmoead.minimize(problem, **run)
    assert "population" in whole.info["method"] and whole.score("igd_plus", problem) < 0.003
    for stop_after in (10_000, 30_000, None):
        parts = jmoead.minimize(problem, **run, checkpoint=path, stop_after=stop_after)
    np.testing.assert_array_equal(parts.f, whole.f)


def test_memory_is_linear_in_the_variables():
    def state_bytes(n_var):
        problem = jmoead.Problem(lambda x: (x[0], x.sum()), variables=v.Real(0, 1, shape=n_var))
        start = jax.jit(lambda key: PROBING.init(key, problem, evaluations=1000))
        state = jax.eval_shape(start, jax.random.key(0))
        return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))

    assert state_bytes(100_000) < 10 * state_bytes(10_000) < 100e6


@pytest.mark.parametrize(("n_obj", "n_modes"), [(2, 10), (3, 15), (8, 15), (20, 20)])
def test_the_modes_are_orthogonal_and_hold_every_plane(n_obj, n_modes):
    grid = grid_of(100, n_obj, n_modes)
    np.testing.assert_allclose(grid.basis.T @ grid.basis / 300, np.eye(n_modes), atol=1e-9)
    linear = grid.basis[:, :n_obj]
    np.testing.assert_allclose(linear @ (linear.T @ grid.weights) / 300, grid.weights, atol=1e-9)
    assert (grid.weights[grid.slots].max(0) == 1).all()


def test_tempering_ignores_units_zeros_and_outliers():
    amounts = np.array([0, 0, 0, 1, -2, 3, 1e30, np.nan], np.float32)
    expected = np.tanh(np.array([0, 0, 0, 1, -2, 3, np.inf, 0]) / 2 / 3)
    for unit in (1, 1e-20):
        np.testing.assert_allclose(tempered(jnp.asarray(amounts * unit)), expected, atol=1e-6)


@pytest.mark.parametrize(("pop_size", "budget"), [(25, 30_000), (None, 10**6)])
def test_an_odd_population_takes_over_from_gradients(pop_size, budget):
    problem = jmoead.Problem(bowls, np.zeros(N_VAR), np.ones(N_VAR))
    auto = algorithms.auto(pop_size=pop_size)
    relay = auto.for_budget(problem.outline, budget, gradients=True).algorithm
    relay = relay.resolve(problem.outline)
    assert relay.pop_size % 2 and relay.resolve(problem.outline).batch_size == relay.batch_size
    jax.eval_shape(
        lambda key: jmoead.run(key, problem, auto, evaluations=budget), jax.random.key(0)
    )


def test_a_run_with_gradients_goes_on_only_as_the_same_algorithm(tmp_path):
    problem, run = arc_problem(), {"evaluations": 900, "checkpoint": tmp_path / "run.npz"}
    paused = jmoead.minimize(problem, **run, stop_after=600)
    for other, cause in [("moead", "not 'moead'"), (algorithms.auto(gradients=False), "gradients")]:
        with pytest.raises(jmoead.InputError, match=cause):
            jmoead.minimize(problem, other, **run)
    # Without the function it has no gradients, which is no sign of another version.
    with warnings.catch_warnings(action="error"):
        optimizer = jmoead.Optimizer.load(run["checkpoint"])
        optimizer.tell(*problem.evaluate(optimizer.ask()))
    result = optimizer.result()
    assert result.evaluations > paused.evaluations and "gradients" not in result.info["method"]


def test_a_population_from_before_the_strategy_goes_on_as_one(tmp_path):
    problem, path = jmoead.problems.get("zdt3", n_var=N_VAR), tmp_path / "run.npz"
    run = {"evaluations": 600, "checkpoint": path}
    before = jmoead.minimize(problem, algorithms.auto(strategy=False), **run)
    stored = Checkpoint.read(path)
    fitted_to = {name: stored.header["fitted_to"][name] for name in ("budget", "known", "workers")}
    header = stored.header | {"fitted_to": fitted_to, "recipe": {"id": "auto", "settings": {}}}
    container.write(path, container.Format("checkpoint", 3), header, stored.arrays)
    after = jmoead.minimize(problem, **run)
    assert after.info["method"] == before.info["method"]
    np.testing.assert_array_equal(after.f, before.f)
