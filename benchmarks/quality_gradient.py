"""Measures `auto` on smooth problems with 1000 variables, with and without their gradients.

    python benchmarks/quality_gradient.py
    python benchmarks/quality_gradient.py --tuned    # on the instances that were used in tuning

Every optimum lies inside the box. A perfect set is 100 points evenly spaced along the true front.
"""

import argparse
import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.stats import ortho_group
from tabulate import tabulate

import jmoead
from jmoead import algorithms, indicators

N_VAR, POINTS, EVALUATIONS = 1000, 100, 100_000
STIFFNESS = np.logspace(0, 3, N_VAR - 1, dtype=np.float32)
T = np.linspace(0, 1, 20_001)
METHODS = {
    "moead-grad": ("moead-grad", {}),
    "auto": ("auto", {}),
    "gradients=False": ("auto", {"gradients": False}),
    "strategy=False": ("auto", {"strategy": False}),
}


def instance(is_tuned):
    """Two optima, and a rotation of the 27 × 37 variables that follow the first."""
    random = np.random.default_rng(0 if is_tuned else 1)
    centre, other = random.uniform(0.2, 0.8, (2, N_VAR)).astype(np.float32)
    turns = [np.eye(n) if is_tuned else ortho_group.rvs(n, random_state=random) for n in (27, 37)]
    return {"centre": centre, "other": other, "turns": [np.float32(turn) for turn in turns]}


def offset(x, at):
    left, right = at["turns"]
    return (left @ (x - at["centre"])[1:].reshape(27, 37) @ right).ravel()


def zdt_like(x, at, exponent):
    g = 1 + 90 * jnp.mean(offset(x, at) ** 2)
    return x[0], g * (1 - (x[0] / g + 1e-12) ** exponent)


def on_circle(position, distance):
    angles = jnp.stack([position, 1 - position]) * jnp.pi / 2
    return (1 + distance) * jnp.sin(angles)


def ill_conditioned(x, at):
    return on_circle(x[0], jnp.sum(STIFFNESS * offset(x, at) ** 2))


def curved_set(x, at):
    """The best value of each variable depends on the position along the front."""
    path = 0.5 + 0.3 * jnp.sin(2 * jnp.pi * (x[0] + at["centre"][1:]))
    return on_circle(x[0], 10 * jnp.mean((x[1:] - path) ** 2))


def coupled(x, at):
    """A chain in which each variable pulls on the next."""
    y = offset(x, at)
    return on_circle(x[0], jnp.sum(jnp.diff(y) ** 2) + 0.05 * jnp.sum(y**2))


def oblique(x, at):
    """No single variable sets the position along the front."""
    y = offset(x, at)
    return on_circle(jnp.clip(0.5 + y[0], 0, 1), 10 * jnp.mean(y[1:] ** 2))


def bowls(x, at):
    ends = jnp.stack([at["centre"], at["other"]])
    return jnp.sum((x[None] - ends) ** 2, axis=1) / jnp.sum((ends[0] - ends[1]) ** 2)


def wells(x, at):
    """Fonseca and Fleming's problem."""
    return 1 - jnp.exp(-4 * bowls(x, at))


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
    "Oblique position, concave": (oblique, CIRCLE),
}


def evenly(curve, count):
    """The middles of `count` pieces of equal length."""
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1)))
    return curve[np.searchsorted(length, (np.arange(count) + 0.5) / count * length[-1])]


def any_case(x, at):
    """All the problems as one function, so that they share their compiled code."""
    cases = [lambda fn=fn: jnp.asarray(fn(x, at)) for fn, _ in CASES.values()]
    return lax.switch(at["case"], cases)


def rows(is_tuned, seeds):
    for index, (label, (_, curve)) in enumerate(CASES.items()):
        at = instance(is_tuned) | {"case": np.int32(index)}
        problem = jmoead.Problem(any_case, np.zeros(N_VAR), np.ones(N_VAR), args=at)
        front, row = evenly(curve, 2000), [label]
        for name, settings in METHODS.values():
            algorithm = algorithms.get(name, **settings)
            result = jmoead.minimize(problem, algorithm, evaluations=EVALUATIONS, seeds=seeds)
            row.append(np.median(indicators.igd(result.f, front, mask=result.feasible)))
        yield *row, float(indicators.igd(evenly(curve, POINTS), front))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    table = rows(options.tuned, options.seeds)
    print(tabulate(table, ["Problem", *METHODS, "Perfect"], "github", floatfmt=".3g"))
