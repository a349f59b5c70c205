"""`moead-grad` on noisy problems, where it is a strategy with gradients, judged by true means."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jmoead
from jmoead import algorithms

CENTRE = np.random.default_rng(0).uniform(-1, 1, 50)
BUDGET = 20_003
USUAL = {"noise": 0.05, "least_radius": 0, "has_slopes": 1}


def sample(x, args, key):
    """A quarter circle, on a minibatch whose centre is off. The second objective is maximised."""
    x = jnp.where(args["has_slopes"] > 0, x, jax.lax.stop_gradient(x))
    draws = args["noise"] * jax.random.normal(key, (len(x) + 2,))
    distance = jnp.mean((x[1:] - CENTRE + draws[3:]) ** 2) - args["noise"] ** 2
    angle = (x[0] + 3) / 6 * jnp.pi / 2
    f = (1 + distance) * jnp.stack([jnp.sin(angle), jnp.cos(angle)])
    g = args["least_radius"] - (1 + distance) + draws[2]
    return jmoead.Evaluation((f + draws[:2]) * jnp.array([1.0, -1000.0]), g)


def problem_with(**changes):
    args = {name: np.array(value, float) for name, value in (USUAL | changes).items()}
    bound = np.full(len(CENTRE) + 1, 3)
    return jmoead.Problem(sample, -bound, bound, maximize=[False, True], args=args, noisy=True)


@jax.jit
def run(problem):
    return jmoead.run(jax.random.key(0), problem, "moead-grad", evaluations=BUDGET)


def places(**changes):
    """The true radius of each point that is called feasible, and its share of the way round."""
    result = jax.device_get(run(problem_with(**changes)))
    assert result.evaluations == BUDGET
    x = result.x[result.feasible]
    return 1 + ((x[:, 1:] - CENTRE) ** 2).mean(1), np.sort(x[:, 0] + 3) / 6


def widest_gap(shares):
    return np.diff([0, *shares, 1]).max()


def test_covers_a_concave_front():
    radii, shares = places()
    assert radii.max() < 1.005 and widest_gap(shares) < 0.1


def test_an_exact_function_converges():
    radii, shares = places(noise=0)
    assert radii.max() < 1.0001 and widest_gap(shares) < 0.1


def test_keeps_a_margin_from_a_noisy_constraint():
    radii, shares = places(least_radius=1.2)
    assert len(radii) >= 10 and widest_gap(shares) < 0.25
    assert radii.min() >= 1.2 and np.median(radii) < 1.27


def test_probes_where_gradients_are_zero():
    radii, shares = places(has_slopes=0)
    assert np.median(radii) < 1.05 and widest_gap(shares) < 0.3


def test_sizes_follow_the_budget_and_settings_hold():
    outline, optimizer = problem_with().outline, optax.sgd(0.1)

    def chosen(budget, **settings):
        algorithm = algorithms.get("moead-grad", **settings).for_budget(outline, budget).algorithm
        return algorithm.resolve(outline).resolve(outline)

    assert [chosen(budget).n_pairs for budget in (200, 20_000, 900_000)] == [4, 8, 64]
    own = chosen(20_000, pop_size=7, optimizer=optimizer)
    assert (own.pop_size, own.descent.optimizer) == (7, optimizer)


def test_a_paused_run_answers_with_points_of_the_curve():
    result = jmoead.minimize(problem_with(), "moead-es", evaluations=BUDGET, stop_after=12_000)
    x = result.front()[0]
    assert len(x) > 10 and np.median(((x[:, 1:] - CENTRE) ** 2).mean(1)) < 0.1
