"""Measures `auto` on noisy control tasks, beside ten separate evolution strategies.

    python benchmarks/quality_control.py

An evaluation is one episode. The peer is the usual strategy of reinforcement learning: for each of
ten weighted sums, 16 mirrored pairs that share an episode, Adam, and the better of two learning
rates. Every answer is scored on the same fresh episodes. Our defaults were tuned on the pendulum,
the car and the arm.
"""

import argparse
import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
from jax import lax
from tabulate import tabulate

import jmoead
from jmoead.problems.suites.control import act, policy_variables

SUMS, PAIRS, SIGMA, RATES = 10, 16, 0.1, (0.01, 0.03)
FRESH_EPISODES = 128


def hover(layers, key):
    """A planar drone with two rotors flies to the origin: its distance against its effort."""
    draws = jax.random.uniform(key, (53, 2), minval=-1, maxval=1)

    def step(state, gust):
        place, speed, tilt, spin = state
        rotors = act(layers, jnp.hstack([place / 2, speed / 3, tilt, spin / 4]))
        lift = 9.8 * (1 + 0.3 * rotors.sum()) * jnp.stack([-jnp.sin(tilt), jnp.cos(tilt)])
        speed += 0.08 * (lift - jnp.array([0, 9.8]) + 2 * gust - 0.4 * speed)
        spin += 0.08 * (6 * (rotors[1] - rotors[0]) - 2 * spin)
        costs = jnp.stack([1 - 1 / (1 + place @ place), jnp.mean(rotors**2)])
        return (place + 0.08 * speed, speed, tilt + 0.08 * spin, spin), costs

    start = 2 * draws[0], draws[1], 0.3 * draws[2, 0], 0.3 * draws[2, 1]
    return lax.scan(step, start, draws[3:])[1].mean(0)


def reach(layers, key):
    """An arm of two links reaches for a random target: its distance against its torques."""
    draws = jax.random.uniform(key, (32, 2), minval=-1, maxval=1)
    target = 1.2 * draws[0]

    def step(state, gust):
        angles, spins = state
        links = jnp.stack([jnp.cos(angles.cumsum()), jnp.sin(angles.cumsum())])
        gap = links.sum(1) - target
        torques = act(layers, jnp.hstack([links.ravel(), gap, spins / 3]))
        spins += 0.1 * (10 * torques + gust - 2.5 * spins)
        costs = jnp.stack([jnp.sqrt(gap @ gap + 1e-6) / 2, jnp.mean(torques**2)])
        return (angles + 0.1 * spins, spins), costs

    return lax.scan(step, (jnp.pi * draws[1], jnp.zeros_like(target)), draws[2:])[1].mean(0)


def chase(layers, key):
    """A car follows a wandering target: its distance against its steering and throttle."""
    draws = jax.random.uniform(key, (42, 2), minval=-1, maxval=1)

    def step(state, gust):
        gap, drift, heading, speed = state
        cos, sin = jnp.cos(heading), jnp.sin(heading)
        turn = jnp.array([[cos, sin], [-sin, cos]])
        controls = act(layers, jnp.hstack([turn @ gap / 2, turn @ drift, speed / 2]))
        speed += 0.15 * (4 * controls[0] - speed)
        drift += 0.15 * (2 * gust - 0.5 * drift)
        costs = jnp.stack([1 - 1 / (1 + gap @ gap), jnp.mean(controls**2)])
        gap += 0.15 * (drift - speed * turn[0])
        return (gap, drift, heading + 0.15 * speed * controls[1], speed), costs

    start = 3 * draws[0], draws[1], jnp.zeros(()), jnp.zeros(())
    return lax.scan(step, start, draws[2:])[1].mean(0)


def own_task(episode, *widths):
    return jmoead.Problem(episode, variables=policy_variables(*widths), noisy=True)


# Each with the corner of the box that its hypervolume is a share of.
TASKS = {
    "pendulum": (functools.partial(jmoead.problems.get, "pendulum"), (0.8, 0.4)),
    "drone": (functools.partial(own_task, hover, 6, 16, 16, 2), (1.0, 0.4)),
    "cart-pole": (functools.partial(jmoead.problems.get, "cart-pole"), (1.0, 0.4)),
    "wide cart-pole": (functools.partial(jmoead.problems.get, "cart-pole", width=66), (1.0, 0.4)),
    "car": (functools.partial(own_task, chase, 5, 66, 66, 2), (1.0, 0.4)),
    "arm": (functools.partial(own_task, reach, 8, 64, 64, 2), (0.8, 0.4)),
}


def first_weights(key, problem):
    """Uniform within one over the root of a layer's inputs, as the usual libraries draw them."""
    limits = [
        {
            name: np.full(np.shape(leaf), layer["weight"].shape[1] ** -0.5)
            for name, leaf in layer.items()
        }
        for layer in problem.upper
    ]
    return problem.space.layout.flatten(limits) * jax.random.uniform(
        key, (problem.n_var,), minval=-1
    )


@jax.jit
def separate_strategies(key, problem, episodes, rate):
    steps, adam = episodes // (SUMS * PAIRS * 2), optax.scale_by_adam(0.9, 0.99)

    def solve(key, share):
        def step(turn, carry):
            x, state = carry
            noise_key, episode_key = jax.random.split(jax.random.fold_in(key, turn))
            noise = jax.random.normal(noise_key, (PAIRS, len(x)))
            keys = jnp.tile(jax.random.split(episode_key, PAIRS), 2)
            f = problem.evaluate_rows(x[None] + SIGMA * jnp.vstack([noise, -noise]), keys).f
            gaps = (f[:PAIRS] - f[PAIRS:]) @ jnp.stack([1 - share, share])
            update, state = adam.update(gaps @ noise / (gaps.std() + 1e-8), state)
            return x - rate * (1 - turn / steps) * update, state

        x = first_weights(key, problem)
        return lax.fori_loop(0, steps, step, (x, adam.init(x)))[0]

    return lax.map(
        lambda own: solve(*own), (jax.random.split(key, SUMS), jnp.linspace(0.02, 0.8, SUMS))
    )


@jax.jit
def fresh_values(problem, x):
    keys = jax.random.split(jax.random.key(987_654), FRESH_EPISODES)
    return jax.vmap(lambda key: problem.evaluate_rows(x[None], key[None]).f[0])(keys).mean(0)


def volume(problem, rows, corner):
    f = np.array([fresh_values(problem, x) for x in np.float32(rows)])
    return moocore.hypervolume(f, ref=corner) / np.prod(corner)


def own_volumes(problem, corner, episodes, seeds, **settings):
    algorithm = jmoead.algorithms.get("auto", **settings)
    result = jmoead.minimize(problem, algorithm, evaluations=episodes, seeds=seeds)
    fronts = (problem.space.layout.flatten(result.front(seed)[0], np) for seed in range(seeds))
    return np.array([volume(problem, rows, corner) for rows in fronts])


def peer_volumes(problem, corner, episodes, seeds):
    def one(rate, seed):
        return volume(
            problem, separate_strategies(jax.random.key(seed), problem, episodes, rate), corner
        )

    return max(
        (np.array([one(rate, seed) for seed in range(seeds)]) for rate in RATES), key=np.mean
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tasks", nargs="+", default=list(TASKS), choices=list(TASKS))
    parser.add_argument("--episodes", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=3)
    options, rows = parser.parse_args(), []
    for name in options.tasks:
        problem, corner = TASKS[name][0](), TASKS[name][1]
        whole, half = ((problem, corner, options.episodes // n, options.seeds) for n in (1, 2))
        found = [
            peer_volumes(*whole),
            *(own_volumes(*run, gradients=False) for run in (whole, half)),
        ]
        found.append(own_volumes(*whole))
        cells = (f"{v.mean():.3f} ± {v.std(ddof=1) / len(v) ** 0.5:.3f}" for v in found)
        rows.append([name, problem.n_var, *cells])
    headers = [
        "Task",
        "Weights",
        "Ten strategies",
        "gradients=False",
        "With half the episodes",
        "auto",
    ]
    print(tabulate(rows, headers, "github"))


if __name__ == "__main__":
    main()
