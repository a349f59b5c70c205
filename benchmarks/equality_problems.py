"""Smooth problems with constraints that bind, each for NumPy and for JAX.

A model takes a point and an array module, and returns objectives, inequalities and equalities.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jmoead


class Design(NamedTuple):
    model: Callable
    lower: np.ndarray
    upper: np.ndarray

    def problem(self):
        has_equalities = len(self.model((self.lower + self.upper) / 2, np)[2]) > 0
        return jmoead.Problem(
            lambda x: jmoead.Evaluation(*self.model(x, jnp)[:2]),
            self.lower,
            self.upper,
            equalities=(lambda x: self.model(x, jnp)[2]) if has_equalities else None,
        )


def truss(equalities=True):
    """The ten-bar cantilever: weight against tip deflection, with a stress limit in each bar.

    The equalities fix two other displacements as shares of the tip's.
    """
    joints = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    lengths, strain = np.zeros(10), np.zeros((10, 6, 2))
    for bar, (start, end) in enumerate(bars):
        span = joints[end] - joints[start]
        lengths[bar] = np.linalg.norm(span)
        strain[bar, end], strain[bar, start] = span / (span @ span), -span / (span @ span)
    # The last two joints are in the wall.
    strain, modulus, allowed = strain[:, :4].reshape(10, 8), 1e4, 25
    loads = np.array([0, 0, 0, -100, 0, 0, 0, -100.0])

    def model(areas, xp):
        stiffness = strain.T @ ((modulus * areas * lengths)[:, None] * strain)
        moves = xp.linalg.solve(stiffness, loads)
        usage = modulus / allowed * (strain @ moves)
        shares = xp.stack([moves[2] / moves[3] - 0.1, moves[7] / moves[3] - 0.5])
        f = xp.stack([0.1 * areas @ lengths, -moves[3]])
        return f, xp.concatenate([usage - 1, -usage - 1]), shares[: 2 if equalities else 0]

    return Design(model, np.full(10, 0.1), np.full(10, 35.0))


def _rotation(random, size):
    return np.linalg.qr(random.normal(size=(size, size)))[0]


def shell(size=20):
    """Two ellipsoids of condition 100, on a sphere, a saddle and a plane, all rotated apart."""
    random = np.random.default_rng(1)
    turns = [_rotation(random, size) for _ in range(3)]
    centres, shift = random.uniform(-1.5, 1.5, (2, size)), random.uniform(-0.5, 0.5, size)
    scales = np.logspace(0, 2, size) / size

    def model(x, xp):
        f = [1 + scales @ (turns[k] @ (x - centres[k])) ** 2 for k in range(2)]
        z = turns[2] @ (x - shift)
        h = [z @ z / size - 0.8, z[0] * z[1] - z[2] - 0.3, z[3] + z[4] - 1]
        return xp.stack(f), xp.zeros(0), xp.stack(h)

    return Design(model, np.full(size, -3.0), np.full(size, 3.0))


def dispatch(size=12):
    """Generators' cost, emissions and line losses, where two areas each meet their own demand."""
    random = np.random.default_rng(2)
    price, wear, dirt = random.uniform([[1], [0.2], [0.2]], [[3], [1.5], [2]], (3, size))
    turn = _rotation(random, size)
    lines = turn.T @ np.diag(np.logspace(-2.5, -1, size)) @ turn
    areas = np.arange(size) % 2 == np.arange(2)[:, None]

    def model(power, xp):
        losses = power * (lines @ power)
        cost, emissions = price @ power + wear @ power**2, dirt @ (xp.exp(1.5 * power) - 1)
        balance = areas.astype(float) @ (power - losses) - np.array([3.2, 2.4])
        corridor = xp.stack([power[:3].sum() - 1.9, power[-3:].sum() - 1.7])
        return xp.stack([cost, emissions, losses.sum()]), corridor, balance

    return Design(model, np.full(size, 0.05), np.full(size, 1.2))


def crane(size=24):
    """A trolley must stop 2 m on with its load at rest: effort against sway, by 24 pushes."""
    step, length = 0.2, 2.0

    def model(pushes, xp):
        place = speed = angle = rate = sway = 0.0
        for push in pushes:
            speed += step * (push - 0.3 * speed * xp.sqrt(speed**2 + 0.01))
            rate -= step * (9.81 * xp.sin(angle) + push * xp.cos(angle)) / length
            place, angle = place + step * speed, angle + step * rate
            sway += step * angle**4
        f = xp.stack([step * pushes @ pushes, sway**0.25])
        return f, xp.zeros(0), xp.stack([place - 2, speed, angle, rate])

    return Design(model, np.full(size, -2.0), np.full(size, 2.0))
