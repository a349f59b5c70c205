"""Measures what `auto` loses by trying gradients that are absent, partial, wrong or too fine.

    python benchmarks/quality_misleading.py

Each problem is a quarter circle, at a distance that depends on 300 shifted and rotated variables.
The hypervolume is a share of the true front's, from 1.1.
"""

import argparse

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import lax
from quality_gradient import CIRCLE, on_circle
from scipy.stats import ortho_group
from tabulate import tabulate

import jmoead

N_VAR = 301
_RANDOM = np.random.default_rng(7)
CENTRE = _RANDOM.uniform(0.25, 0.75, N_VAR - 1).astype(np.float32)
LEFT, RIGHT = (np.float32(ortho_group.rvs(n, random_state=_RANDOM)) for n in (15, 20))


def with_slope(y, factor):
    return factor * y + lax.stop_gradient((1 - factor) * y)


def chaotic(y):
    """Small in value, and with a slope of thousands."""
    state = 0.4 + 0.2 * jnp.tanh(y)
    for _ in range(16):
        state = 3.9 * state * (1 - state)
    return y**2 + 1e-4 * state


DISTANCES = {
    "Steps": lambda y: (jnp.round(20 * y) / 20) ** 2,
    "Steps in half of the variables": lambda y: y.at[::2].set(jnp.round(20 * y[::2]) / 20) ** 2,
    "Plateaus between slopes": lambda y: (jnp.trunc(10 * y) / 10 + (y % 0.1).clip(max=0.02)) ** 2,
    "A slope of the wrong sign": lambda y: with_slope(y, -1.0) ** 2,
    "Wrong in a tenth of the variables": lambda y: y.at[::10].set(with_slope(y[::10], -1.0)) ** 2,
    "A slope of NaN": lambda y: (y + jnp.sqrt(y - y)) ** 2,
    "Ripples": lambda y: y**2 + 0.002 * (1 - jnp.cos(150 * y)),
    "Chaos": chaotic,
}


def any_case(x, index):
    """All the problems as one function, so that they share their compiled code."""
    y = (LEFT @ (x[1:] - CENTRE).reshape(15, 20) @ RIGHT).ravel()
    return on_circle(x[0], 20 * lax.switch(index, list(DISTANCES.values()), y).mean())


def rows(evaluations, seeds):
    best = moocore.hypervolume(CIRCLE, ref=1.1)
    for index, label in enumerate(DISTANCES):
        problem = jmoead.Problem(any_case, np.zeros(N_VAR), np.ones(N_VAR), args=np.int32(index))
        shares = []
        for gradients in (True, False):
            algorithm = jmoead.algorithms.get("auto", gradients=gradients)
            result = jmoead.minimize(problem, algorithm, evaluations=evaluations, seeds=seeds)
            shares.append(np.median(jax.device_get(result.score("hv", ref=[1.1, 1.1]))) / best)
        yield label, *shares, shares[0] / shares[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--evaluations", type=int, default=50_000)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    headers = ["Gradient", "auto", "gradients=False", "Ratio"]
    print(tabulate(rows(options.evaluations, options.seeds), headers, "github", floatfmt=".3f"))
