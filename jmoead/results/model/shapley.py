"""Splits a function's variance among independent inputs."""

from collections.abc import Callable

import numpy as np


def shapley_shares(
    fn: Callable[[np.ndarray], np.ndarray], owners: np.ndarray, log2_draws: int
) -> np.ndarray:
    """Each input's Shapley effect: its own Sobol share, and an equal part of its interactions'.

    One random point turns into another, an input at a time and in a random order. An input's
    effect is the covariance of the change in its turn with the whole change.

    Args:
        fn: From points of the unit cube, (points, columns), to values, (points, outputs).
        owners: The input that each column belongs to, counted from 0.
        log2_draws: `fn` is called once for each input and twice more, on 2 to this power points.

    Returns:
        (inputs, outputs). The shares of an output sum to 1, or to 0 if it does not vary.
    """
    from scipy.stats import qmc

    width, n_inputs = len(owners), owners.max() + 1
    draws = qmc.Sobol(2 * width + n_inputs, seed=0).random_base2(log2_draws)
    start, end, keys = np.split(draws, [width, 2 * width], axis=1)
    order = keys.argsort(1)
    turns = order.argsort(1)[:, owners]
    before = fn(start)
    whole, effects = before - fn(end), np.zeros((n_inputs, before.shape[1]))
    for turn in range(n_inputs):
        after = fn(np.where(turns <= turn, end, start))
        np.add.at(effects, order[:, turn], whole * (before - after))
        before = after
    effects = np.maximum(effects, 0)
    return effects / np.where(effects.any(0), effects.sum(0), 1)
