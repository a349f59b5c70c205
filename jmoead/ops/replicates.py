"""Several evaluations of one point as one, whatever their order. It works in NumPy."""

from typing import NamedTuple

import numpy as np


class DistinctPoints(NamedTuple):
    """The distinct points among some rows, in an order that only their numbers decide.

    Attributes:
        leaders: One row of each point, a success if it has any, (points,).
        points: Which point each row is of, (rows,).
        means: Those of each point's successes, or else NaN, (points, values).
    """

    leaders: np.ndarray
    points: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, values: np.ndarray) -> "DistinctPoints":
        """A row of `values` that is not all finite is a failure."""
        is_valid = np.isfinite(values).all(1)
        values = np.where(is_valid[:, None], values, np.nan)
        order = sorted_rows(x, values)
        x, values, is_valid = x[order], values[order], is_valid[order]
        is_first = np.ones(len(x), bool)
        is_first[1:] = (x[1:] != x[:-1]).any(1)
        starts, points = np.flatnonzero(is_first), is_first.cumsum() - 1
        counts = np.maximum(np.bincount(points, is_valid), 1)
        # From the first, so that equal values are their own mean to the last digit.
        gaps = np.nan_to_num(values - values[starts][points]) / counts[points, None]
        means = values[starts]
        np.add.at(means, points, gaps)
        return cls(order[starts], points[np.argsort(order)], means)


def sorted_rows(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows in order of their points and then of their values, with NaN last."""
    points = np.unique(x + 0, axis=0, return_inverse=True)[1].ravel()
    return np.lexsort((*values.T[::-1], points))
