"""The points at which 32 bits are compared with 64, in NumPy."""

import numpy as np

from jmoead.core.space import Space


def widened(space: Space, rows: np.ndarray) -> np.ndarray:
    """The float64 points that float32 rows stand for. A rounded bound is the bound itself."""
    x = rows.astype(float)
    for bound in (space.lower, space.upper):
        x = np.where(rows == np.float32(bound), bound, x)
    return space.in_float64(x)


def spread_out(space: Space, count: int) -> np.ndarray:
    """The same random points for every seed, and some corners, where products overflow first."""
    unit = np.random.default_rng(0).random((count, space.n_var))
    unit[::8] = unit[::8].round()
    unit[:2] = [[0], [1]]
    box = space.box
    return space.nearest(space.at(box.nearest(box.lower + unit * (box.upper - box.lower))))


def movable(space: Space) -> np.ndarray:
    """Which variables can move by a little."""
    return space.layout.continuous_mask & (space.upper > space.lower)


def nudged(
    space: Space, x: np.ndarray, steps: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Each row of `x`, moved at random by about `steps`, which is shaped like it."""
    return space.in_float64(x + movable(space) * steps * random.normal(size=x.shape))
