"""Measures `moead-grad` beside `auto` on smooth problems with 1000 variables.

    python benchmarks/quality_gradient.py

Every optimum lies inside the box. A perfect set is 100 points evenly spaced along the true front.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from tabulate import tabulate

import jmoead
from jmoead import algorithms, indicators

N_VAR, POINTS, EVALUATIONS, SEEDS = 1000, 100, 100_000, 5
_RANDOM = np.random.default_rng(0)
CENTRE, OTHER = _RANDOM.uniform(0.2, 0.8, (2, N_VAR)).astype(np.float32)
STIFFNESS = np.logspace(0, 3, N_VAR - 1, dtype=np.float32)
T = np.linspace(0, 1, 20_001)


def zdt_like(x, exponent):
    g = 1 + 90 * jnp.mean((x[1:] - CENTRE[1:]) ** 2)
    return x[0], g * (1 - (x[0] / g + 1e-12) ** exponent)


def on_circle(position, distance):
    angles = jnp.stack([position, 1 - position]) * jnp.pi / 2
    return (1 + distance) * jnp.sin(angles)


def ill_conditioned(x):
    return on_circle(x[0], jnp.sum(STIFFNESS * (x[1:] - CENTRE[1:]) ** 2))


def curved_set(x):
    """The best value of each variable depends on the position along the front."""
    path = 0.5 + 0.3 * jnp.sin(2 * jnp.pi * (x[0] + CENTRE[1:]))
    return on_circle(x[0], 10 * jnp.mean((x[1:] - path) ** 2))


def coupled(x):
    """A chain in which each variable pulls on the next."""
    y = x[1:] - CENTRE[1:]
    return on_circle(x[0], jnp.sum(jnp.diff(y) ** 2) + 0.05 * jnp.sum(y**2))


def bowls(x):
    gap = np.sum((CENTRE - OTHER) ** 2)
    return jnp.stack([jnp.sum((x - CENTRE) ** 2), jnp.sum((x - OTHER) ** 2)]) / gap


def wells(x):
    """Fonseca and Fleming's problem."""
    return 1 - jnp.exp(-4 * bowls(x))


BOWLS_FRONT = np.stack([T**2, (1 - T) ** 2], axis=1)
CIRCLE = np.sin(np.stack([T, 1 - T], axis=1) * np.pi / 2)
CASES = {
    "Two bowls, convex": (bowls, BOWLS_FRONT),
    "Two wells, concave": (wells, 1 - np.exp(-4 * BOWLS_FRONT)),
    "Shifted ZDT1, convex": (functools.partial(zdt_like, exponent=0.5), np.c_[T**2, 1 - T]),
    "Shifted ZDT2, concave": (functools.partial(zdt_like, exponent=2), np.c_[T, 1 - T**2]),
    "Condition 1000, concave": (ill_conditioned, CIRCLE),
    "Coupled chain, concave": (coupled, CIRCLE),
    "Curved optimal set, concave": (curved_set, CIRCLE),
}


def evenly(curve, count):
    """The middles of `count` pieces of equal length."""
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1)))
    return curve[np.searchsorted(length, (np.arange(count) + 0.5) / count * length[-1])]


def median_igd(name, problem, front):
    algorithm = algorithms.get(name, pop_size=POINTS)
    result = jmoead.minimize(problem, algorithm, evaluations=EVALUATIONS, seeds=SEEDS)
    return float(np.median(indicators.igd(result.f, front, mask=result.feasible)))


def any_case(x, index):
    """All the problems as one function, so that they share their compiled code."""
    return lax.switch(index, [lambda x, fn=fn: jnp.asarray(fn(x)) for fn, _ in CASES.values()], x)


def rows():
    for index, (label, (_, curve)) in enumerate(CASES.items()):
        problem = jmoead.Problem(any_case, np.zeros(N_VAR), np.ones(N_VAR), args=np.int32(index))
        front = evenly(curve, 2000)
        perfect = float(indicators.igd(evenly(curve, POINTS), front))
        descended, evolved = (median_igd(name, problem, front) for name in ("moead-grad", "auto"))
        yield label, descended, evolved, perfect, evolved / descended, descended / perfect


if __name__ == "__main__":
    headers = ["Problem", "moead-grad", "auto", "Perfect", "auto / grad", "grad / perfect"]
    print(tabulate(rows(), headers, "github", floatfmt=".3g"))
