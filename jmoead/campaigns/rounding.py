"""Cuts a suggestion to the few digits that can be weighed out, and keeps it allowed."""

import numpy as np

from jmoead.problem.problem import Problem
from jmoead.running.precision.points import movable

# Of a variable's range, or on a log scale of its value. More are taken only where these fail.
_DIGITS = 3, 4, 6, 9
_TRIES = 50


def rounded(problem: Problem, x: np.ndarray) -> np.ndarray:
    """A flat point near `x` that keeps its bounds, sums, repair and known constraints."""
    space, random = problem.space, np.random.default_rng(0)
    sizes = np.where(space.layout.column_kinds == "log", x, space.upper - space.lower)
    sizes = np.where(space.layout.column_kinds == "simplex", 1, sizes)
    columns = np.flatnonzero(movable(space))
    for digits in _DIGITS:
        decimals = digits - np.ceil(np.log10(sizes[columns])).astype(int)
        for turn in range(_TRIES):
            # Each to its nearest at first, and then up or down by chance.
            shifts = (random.random(len(columns)) - 0.5) * bool(turn) * 10.0**-decimals
            point = x.copy()
            point[columns] = list(map(round, (x[columns] + shifts).tolist(), decimals.tolist()))
            if _is_sound(problem, point[None]):
                return point
    return x


def _is_sound(problem: Problem, rows: np.ndarray) -> bool:
    space = problem.space
    if (space.clip(rows) != rows).any() or not problem.allows(rows)[0]:
        return False
    return np.allclose(problem.repaired(space.by_rules(rows)), rows, rtol=1e-12, atol=0)
