"""A state in the user's own program: begun from known values, refreshed, differentiated, saved."""

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
import pytest

import jmoead
from jmoead import InputError, Problem, RunWarning, algorithms
from jmoead.core.population import Population

KEY, SIZE = jax.random.key(0), 8
ENGINES = {
    "moead-de": algorithms.get("moead-de", pop_size=SIZE, batch_size=SIZE),
    "nsga2": algorithms.get("nsga2", pop_size=SIZE),
    "archive": algorithms.get("eag-moead", pop_size=SIZE),
    "moead-gp": algorithms.get(
        "moead-gp", pop_size=SIZE, batch_size=SIZE, model_size=32, search_generations=10
    ),
}
DE = ENGINES["moead-de"]


def distances(x, site):
    """The best points lie between the site and one to its right. No value is below `site[1]`."""
    xp = np if isinstance(x, np.ndarray) else jnp
    return xp.stack([((x - site) ** 2).sum(-1), ((x - site - 1) ** 2).sum(-1)], -1) + site[1]


def around(site, fn=distances, **options):
    return Problem(fn, [-9, -9], [9, 9], args=site, **options)


OLD, NEW = np.float32([0, -5]), np.float32([1, 3])


def begun(algorithm, budget=80, until=32):
    state = algorithm.init(KEY, around(OLD), evaluations=budget)
    return algorithm.advance(state, around(OLD), until)


def populations(state):
    nodes = jax.tree.leaves(vars(state), is_leaf=lambda node: isinstance(node, Population))
    return [jax.device_get(node) for node in nodes if isinstance(node, Population)]


@pytest.mark.parametrize("name", ENGINES)
def test_refresh_leaves_only_true_values(name):
    algorithm = ENGINES[name]
    old = begun(algorithm)
    state = algorithm.refresh(old, around(NEW))
    assert jax.tree.structure(state) == jax.tree.structure(old)
    answer = algorithm.result(old)
    held = set(map(tuple, np.asarray(old.population.x)))
    extra = [x for x in np.asarray(answer.x[answer.valid]) if tuple(x) not in held]
    assert state.evaluations == old.evaluations + SIZE + len(extra) and state.failures == 0
    assert set(map(tuple, np.asarray(state.population.x))) == held
    for points in populations(state):
        if points.x.size:
            true = distances(points.x[points.valid], NEW)
            np.testing.assert_allclose(points.f[points.valid], true, rtol=1e-5)
    # Only the old values, such as the ideal point's, were negative.
    ideal = getattr(state, "parts", {}).get("ideal", getattr(state, "ideal", 3))
    assert np.min(ideal) >= 3
    result = algorithm.result(algorithm.advance(state, around(NEW)))
    x, f = result.front()
    np.testing.assert_allclose(f, distances(x, NEW), rtol=1e-5)
    assert result.evaluations == 80


def test_refresh_drops_what_the_budget_cannot_pay_for():
    state = DE.refresh(begun(DE, budget=35), around(NEW))
    assert state.evaluations == 35 and state.population.valid.sum() == 3 and state.failures == 0
    x, f = DE.result(state).front()
    np.testing.assert_allclose(f, distances(x, NEW), rtol=1e-5)
    with pytest.warns(RunWarning, match="budget is spent"):
        state = DE.refresh(state, around(OLD))
    assert state.evaluations == 35 and not DE.result(state).valid.any()
    with pytest.raises(InputError, match="number of constraints"):
        DE.refresh(state, around(NEW, constraints=lambda x, _: x[0]))


def test_a_scan_tracks_a_moving_problem():
    def follow(state, site):
        state = DE.refresh(state, around(site))
        state = DE.advance(state, around(site), state.evaluations + 50 * SIZE)
        return state, DE.result(state).pick([1, 1])[0]

    sites = jnp.array([[1.0, -3.0], [3.0, -1.0], [2.0, 1.0]])
    _, found = jax.lax.scan(follow, begun(DE, budget=2000), sites)
    np.testing.assert_allclose(found, sites + 0.5, atol=0.4)


@pytest.mark.parametrize(("name", "known"), [("moead-de", 3), ("nsga2", 20), ("moead-gp", 3)])
def test_a_run_begins_from_known_values_without_a_function(name, known):
    algorithm, problem = ENGINES[name], Problem(None, [-9, -9], [9, 9], n_obj=2)
    x = np.random.default_rng(0).uniform(-9, 9, (known, 2)).astype(np.float32)
    x[-1] = NEW

    def generation(state, _):
        state, batch = algorithm.propose(state)
        return algorithm.accept(state, batch, jax.vmap(distances, (0, None))(batch.x, NEW)), None

    @jax.jit
    def solve(x, f):
        first = algorithm.init(KEY, problem, evaluations=5 * SIZE, initial=(x, f))
        return first, jax.lax.scan(generation, first, length=5)[0]

    first, last = solve(x, distances(x, NEW))
    assert first.evaluations == 0 and first.population.valid.sum() == min(known, SIZE)
    assert NEW.tolist() in first.population.x[first.population.valid].tolist()
    assert name != "moead-gp" or first.trials.stored == known
    assert last.evaluations == 5 * SIZE and last.failures == 0
    x, f = algorithm.result(last).front()
    np.testing.assert_allclose(f, distances(x, NEW), rtol=1e-5)
    assert f.sum(1).min() <= distances(NEW, NEW).sum()


def test_init_evaluates_what_is_not_known_and_begins_as_run_does():
    problem, x = around(NEW, constraints=lambda x, _: x[0] - 5), np.float32([[0, 1], [6, 2]])
    for initial, spent in (x, SIZE), ((x, distances(x, NEW), x[:, :1] - 5), SIZE - 2):
        state = DE.init(KEY, problem, evaluations=spent, initial=initial)
        assert state.evaluations == spent
        points = jax.device_get(state.population)
        assert set(map(tuple, x)) < set(map(tuple, points.x))
        np.testing.assert_allclose(points.g[:, 0], points.x[:, 0] - 5, rtol=1e-6)
    whole = jmoead.run(KEY, problem, DE, evaluations=spent, initial=initial)
    np.testing.assert_array_equal(whole.x, points.x)
    with pytest.raises(InputError, match=r"initial=\(x, f\)"):
        DE.init(KEY, Problem(None, [-9, -9], [9, 9], n_obj=2), evaluations=80, initial=x)


def by_run(site):
    return jmoead.run(KEY, around(site), DE, evaluations=800)


def by_closure(site):
    problem = Problem(lambda x: distances(x, site), [-9, -9], [9, 9])
    return jmoead.run(KEY, problem, DE, evaluations=800)


def by_steps(site):
    state = DE.init(KEY, around(site), evaluations=800)
    state, _ = jax.lax.scan(lambda old, _: (DE.step(old, around(site)), None), state, length=2)
    return DE.result(DE.advance(state, around(site)))


@pytest.mark.parametrize(
    ("solve", "wrapped"), [(by_run, lambda fn: fn), (by_closure, jax.jit), (by_steps, jax.jit)]
)
def test_a_search_inside_grad_needs_stop_gradient(solve, wrapped):
    def loss(site):
        x, _ = jax.lax.stop_gradient(solve(site).pick([1, 0]))
        return distances(x, site)[1], x

    gradient, x = jax.grad(wrapped(loss), has_aux=True)(jnp.asarray(NEW))
    np.testing.assert_allclose(x, NEW, atol=0.3)
    np.testing.assert_allclose(gradient, -2 * (x - NEW - 1) + np.array([0, 1]), rtol=1e-5)
    with pytest.raises(InputError, match=r"no derivative.*stop_gradient"):
        jax.grad(wrapped(lambda site: solve(site).f.sum()))(jnp.asarray(NEW))


def test_forward_mode_gives_no_silent_zero():
    def values(site):
        f = by_run(site).f[0, 0]
        return f, jax.lax.stop_gradient(f) + site[0]

    through, around_it = jax.jvp(values, (jnp.asarray(NEW),), (jnp.ones(2),))[1]
    assert np.isnan(through) and around_it == 1


@pytest.mark.parametrize("name", ENGINES)
def test_orbax_restores_a_state_that_goes_on_bit_for_bit(name, tmp_path):
    algorithm = ENGINES[name]
    state = begun(algorithm)
    blank = jax.eval_shape(lambda: algorithm.init(KEY, around(OLD), evaluations=80))
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "state", state)
        checkpointer.wait_until_finished()
        restored = checkpointer.restore(tmp_path / "state", blank)
    assert restored.population.g.shape == (SIZE, 0)
    ends = [algorithm.advance(one, around(OLD)) for one in (state, restored)]
    assert ends[1].evaluations == 80
    jax.tree.map(np.testing.assert_array_equal, *ends)


def test_the_arrays_that_orbax_is_spared_follow_the_axes_of_the_runs():
    states = jax.tree.map(lambda leaf: jnp.stack([leaf] * 3), begun(DE))
    assert states.population.g.shape == (3, SIZE, 0) and DE.result(states).g.shape == (3, SIZE, 0)
    assert jax.tree.map(lambda leaf: leaf[0], states).population.g.shape == (SIZE, 0)
