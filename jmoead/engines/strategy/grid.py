"""A strategy's subproblems, and the smooth functions over them that its curve is made of."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jmoead.ops.weights import spread_weights

_CENTRES = 64
_GOLDEN = (math.sqrt(5) - 1) / 2
# How many subproblems stand for all in a mean over them.
_SAMPLE = 256
# A subproblem's neighbourhood holds about as much of the grid as this many modes can tell apart.
_NEIGHBORHOOD = 2


class Grid(NamedTuple):
    """Subproblems, in an order in which any stretch of them is spread over the whole front.

    Attributes:
        weights: (subproblems, n_obj).
        basis: Each mode's value at each subproblem, (subproblems, modes). The modes are orthogonal,
            have a mean square of 1, and go from constant to linear and on to ever finer waves.
        slots: The subproblems of the answer, (pop_size,). The others lie between them.
        sharpness: Two subproblems are as near as exp(-sharpness × their squared distance).
        mass: Each one's mean nearness to all, (subproblems,).
    """

    weights: Any
    basis: Any
    slots: Any
    sharpness: Any
    mass: Any


@functools.lru_cache(maxsize=16)
def grid_of(pop_size: int, n_obj: int, n_modes: int) -> Grid:
    size = pop_size + 2 * max(pop_size, n_modes)
    weights = np.vstack([spread_weights(count, n_obj) for count in (pop_size, size - pop_size)])
    order = np.lexsort(weights.T)[np.argsort(np.argsort(np.arange(size) * _GOLDEN % 1))]
    weights, slots = weights[order], np.argsort(order)[:pop_size].astype(np.int32)
    waves = _waves(weights, spread_weights(max(_CENTRES, 2 * n_modes), n_obj))
    features = np.column_stack([np.ones(size), weights[:, 1:], waves])[:, :n_modes]
    orthonormal, triangle = np.linalg.qr(features)
    basis = orthonormal * np.copysign(math.sqrt(size), np.diag(triangle))

    squares = _distances(weights, weights[:_SAMPLE]) ** 2
    tried, wanted = np.geomspace(1, 1e4, 25), _NEIGHBORHOOD / n_modes
    sharpness = min(tried, key=lambda s: abs(np.exp(-s * squares[:_SAMPLE]).mean() - wanted))
    return Grid(weights, basis, slots, sharpness, np.exp(-sharpness * squares).mean(1))


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    squares = (points**2).sum(1)[:, None] + (others**2).sum(1)[None] - 2 * points @ others.T
    return np.sqrt(np.maximum(squares, 0))


def _waves(weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Returns cubic splines with knots at the centres, from the one that bends least."""
    beyond_linear = np.eye(len(centres)) - centres @ np.linalg.pinv(centres)
    bending = beyond_linear @ _distances(centres, centres) ** 3 @ beyond_linear
    return _distances(weights, centres) ** 3 @ np.linalg.eigh(bending)[1][:, ::-1]
