"""Measures `auto` on networks with two or three minibatch losses, beside Adam on ten weighted sums.

    python benchmarks/quality_minibatch.py

Our defaults were tuned on the first task alone. Adam gets the usual initialisation, no bounds, a
cosine schedule, and the learning rate that proves best on the held-out data.
"""

import argparse
import dataclasses
import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
from tabulate import tabulate

import jmoead
from jmoead.ops.weights import spread_weights

BATCH, TRAINING, HELD_OUT = 64, 4096, 4096
SUMS, STEP_COST = 10, 3
RATES = (0.003, 0.01, 0.03, 0.1)


def waves(x):
    shared = np.sin(2 * x[:, 0] + x[:, 1]) + x[:, 2] * x[:, 3]
    return shared + np.sin(3 * x[:, 4]), shared + 2 * x[:, 0] * x[:, 5]


def ridges(x):
    u = x @ np.random.default_rng(1).normal(size=(x.shape[1], 4)) / 2
    shared = abs(u[:, 0]) + np.cos(2 * u[:, 1])
    return shared + np.tanh(2 * u[:, 2]), shared - u[:, 2] * u[:, 3]


def bumps(x):
    u = x @ np.random.default_rng(2).normal(size=(x.shape[1], 5)) / 2
    shared = np.exp(-(u[:, 0] ** 2)) + np.sin(2 * u[:, 1])
    return shared + np.tanh(2 * u[:, 2]), shared + abs(u[:, 3]) - 1, shared + u[:, 4] * u[:, 1]


@dataclasses.dataclass(frozen=True)
class Task:
    """A network with one output, which is to fit several targets that disagree."""

    targets: Callable
    widths: tuple
    activation: Callable
    bound: float

    @functools.cached_property
    def data(self):
        """The training set and the held-out set, each as inputs and noisy targets."""
        random = np.random.default_rng(0)
        x = random.uniform(-1, 1, (TRAINING + HELD_OUT, self.widths[0]))
        y = np.stack(self.targets(x), axis=1)
        y += 0.1 * random.normal(size=y.shape)
        with jax.ensure_compile_time_eval():
            x, y = jnp.float32(x), jnp.float32(y)
            return (x[:TRAINING], y[:TRAINING]), (x[TRAINING:], y[TRAINING:])

    def losses(self, layers, x, y):
        for weight, bias in layers[:-1]:
            x = self.activation(x @ weight + bias[None])
        return ((x @ layers[-1][0] + layers[-1][1][None] - y) ** 2).mean(0)

    def minibatch_losses(self, layers, key):
        rows = jax.random.randint(key, (BATCH,), 0, TRAINING)
        return self.losses(layers, *(column[rows] for column in self.data[0]))

    def filled(self, value):
        shapes = itertools.pairwise(self.widths)
        return [(np.full(shape, value), np.full(shape[1], value)) for shape in shapes]

    @functools.cached_property
    def held_out_losses(self):
        held_out = self.data[1]
        return jax.jit(lambda many: jax.lax.map(lambda one: self.losses(one, *held_out), many))

    def volume(self, f):
        """The hypervolume as a share of a perfect predictor's, up to 1.1 times its worst losses."""
        y = np.asarray(self.data[1][1], float)
        clean = np.stack(self.targets(np.asarray(self.data[1][0], float)), axis=1)
        blends = clean @ spread_weights(496, y.shape[1]).T
        front = ((blends[:, :, None] - y[:, None]) ** 2).mean(0)
        corner = 1.1 * front.max(0)
        return moocore.hypervolume(f, ref=corner) / moocore.hypervolume(front, ref=corner)


TASKS = {
    "waves": Task(waves, (8, 24, 24, 1), jnp.tanh, 1.0),
    "ridges": Task(ridges, (12, 32, 16, 1), jax.nn.relu, 5.0),
    "bumps": Task(bumps, (10, 48, 32, 1), jax.nn.silu, 2.0),
}


def adam_volumes(task, budget, seeds):
    """Each seed's hypervolume at the best learning rate, and that rate."""
    steps, shares = budget // (SUMS * STEP_COST), spread_weights(SUMS, task.data[0][1].shape[1])

    def trained(key, share, rate):
        first, batches = jax.random.split(key)
        shapes = list(itertools.pairwise(task.widths))
        keys, draw = jax.random.split(first, len(shapes)), jax.nn.initializers.lecun_normal()
        layers = [(draw(k, s), jnp.zeros(s[1])) for k, s in zip(keys, shapes, strict=True)]
        adam = optax.adam(lambda step: rate * optax.cosine_decay_schedule(1.0, steps)(step))
        slope = jax.grad(lambda *at: task.minibatch_losses(*at) @ share)

        def step(carry, key):
            updates, state = adam.update(slope(carry[0], key), carry[1])
            return (optax.apply_updates(carry[0], updates), state), None

        start = layers, adam.init(layers)
        return jax.lax.scan(step, start, jax.random.split(batches, steps))[0][0]

    train_all = jax.jit(jax.vmap(trained, (0, 0, None)))

    def volume(rate, seed):
        networks = train_all(jax.random.split(jax.random.key(seed), SUMS), shares, rate)
        return task.volume(task.held_out_losses(networks))

    volumes = np.array([[volume(rate, seed) for seed in range(seeds)] for rate in RATES])
    best = volumes.mean(1).argmax()
    return volumes[best], RATES[best]


def own_volumes(task, budget, seeds, **settings):
    """Each seed's hypervolume, of the points that the run itself reports as its front."""
    bounds = task.filled(-task.bound), task.filled(task.bound)
    problem = jmoead.Problem(lambda x, key: task.minibatch_losses(x, key), *bounds, noisy=True)
    algorithm = jmoead.algorithms.get("auto", **settings)
    result = jmoead.minimize(problem, algorithm, evaluations=budget, seeds=seeds)
    return np.array([task.volume(task.held_out_losses(result.front(s)[0])) for s in range(seeds)])


def summary(volumes):
    return f"{volumes.mean():.3f} ± {volumes.std(ddof=1) / len(volumes) ** 0.5:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", default=list(TASKS))
    parser.add_argument("--budgets", nargs="+", type=int, default=[10_000, 50_000])
    parser.add_argument("--seeds", type=int, default=3)
    options, rows = parser.parse_args(), []
    for name, budget in itertools.product(options.tasks, options.budgets):
        run = TASKS[name], budget, options.seeds
        adam, rate = adam_volumes(*run)
        own, ten = own_volumes(*run), own_volumes(*run, pop_size=SUMS)
        rows.append([name, budget, *map(summary, (own, ten, adam)), rate])
    headers = ["Task", "Evaluations", "auto", "With pop_size=10", "Adam", "Its rate"]
    print(tabulate(rows, headers, "github"))


if __name__ == "__main__":
    main()
