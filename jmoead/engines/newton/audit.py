"""Checks the slopes against the values, on the moves that the walkers make anyway."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# A change may miss both slopes' forecasts by this share, as across an inflection.
_SLACK = 0.1
# Ripples show only on a long move, so a shorter one than this share of the ranges counts less.
_LONG_MOVE = 0.05
_MOST_MISSES, _PRESUMED_HITS = 0.2, 8


class Audit(NamedTuple):
    """A count of moves, and for each objective and constraint how many belied its slopes."""

    moves: Array
    misses: Array

    @classmethod
    def of_move(cls, move: Array, changes: Array, before: Array, after: Array) -> "Audit":
        """A smooth value `changes` by something between what the slopes at both ends forecast."""
        low, high = jnp.minimum(before, after), jnp.maximum(before, after)
        slack = _SLACK * jnp.maximum(jnp.abs(low), jnp.abs(high))
        weight = jnp.minimum(jnp.abs(move).max() / _LONG_MOVE, 1)
        is_missed = (changes < low - slack) | (changes > high + slack)
        return cls(weight, jnp.where(is_missed, weight, 0))

    def joined(self, more: "Audit") -> "Audit":
        """With the audits that `more` has along its first axis."""
        return Audit(self.moves + more.moves.sum(), self.misses + more.misses.sum(0))

    @property
    def is_passed(self) -> Array:
        return self.misses.max() <= _MOST_MISSES * (self.moves + _PRESUMED_HITS)
