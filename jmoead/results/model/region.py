"""The part of the space that some trials span, which stands in for the bounds a result lacks."""

import dataclasses
from typing import NamedTuple, Self

import jax
import numpy as np

from jmoead.core.space import Layout, Space
from jmoead.ops.regression.features import features_of
from jmoead.problem.cells import options_by_column

# Rows go to compiled programs in blocks of this size, so that their number compiles nothing.
BLOCK = 512

_features_of = jax.jit(features_of)


class Region(NamedTuple):
    """Each number's range among the trials, and the options that they have tried.

    Attributes:
        space: With the trials' extent for its bounds.
        tried: By the column of each choice, the values that occur there.
    """

    space: Space
    tried: dict[int, np.ndarray]

    @classmethod
    def of(cls, x: np.ndarray, layout: Layout) -> Self:
        bounded = dataclasses.replace(layout, unbounded=None)
        tried = {column: np.unique(x[:, column]) for column in options_by_column(layout)}
        return cls(Space(lower=x.min(0), upper=x.max(0), layout=bounded), tried)

    def features(self, x: np.ndarray) -> np.ndarray:
        """Flat rows as the kernel sees them, (points, n_features)."""
        found = [np.asarray(_features_of(block, self.space)).T for block in blocks_of(x)]
        return np.concatenate(found)[: len(x)]

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        """Uniform points of the region, from uniform draws in [0, 1)."""
        x = np.array(self.space.nearest(np.asarray(self.space.from_unit(unit))))  # type: ignore[arg-type]
        for column, values in self.tried.items():
            x[:, column] = values[(unit[:, column] * len(values)).astype(int)]
        return x

    def clipped(self, x: np.ndarray) -> np.ndarray:
        """The nearest rows whose numbers are in their ranges."""
        return np.where(self._is_number, self.space.clip(x), x)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far outside each value lies, in ranges. It is 1 for a new option or constant."""
        space = self.space
        width = space.coordinates(space.upper) - space.coordinates(space.lower)
        gaps = abs(space.coordinates(x) - space.coordinates(self.clipped(x)))
        excess = np.where(width > 0, gaps / np.where(width > 0, width, 1), gaps > 0)
        for column, values in self.tried.items():
            excess[:, column] = ~np.isin(x[:, column], values)
        return excess

    @property
    def _is_number(self) -> np.ndarray:
        is_number = ~in_permutation(self.space.layout)
        is_number[list(self.tried)] = False
        return is_number


def in_permutation(layout: Layout) -> np.ndarray:
    """Which columns mean something only together with others, (n_var,)."""
    return np.asarray(layout.column_kinds == "permutation")


def blocks_of(rows: np.ndarray) -> np.ndarray:
    """At least one row, as (blocks, BLOCK, width). The last is repeated to fill its block."""
    return np.pad(rows, ((0, -len(rows) % BLOCK), (0, 0)), "edge").reshape(-1, BLOCK, rows.shape[1])
