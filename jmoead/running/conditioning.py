"""Shifts and scales a host function's float64 values, so that float32 can tell them apart."""

from typing import Any, NamedTuple

import numpy as np

from jmoead.core.outline import Outline
from jmoead.core.values import Evaluation

# Ordinary values are left as they are, so that a run equals one on the same function in JAX.
_LARGEST_OFFSET = 2.0**6
_LARGEST_SIZE = 2.0**20
# In spreads. Further from the shift, a spread holds only a thousand float32 values.
_LARGEST_DRIFT = 2.0**13


class Conditioning(NamedTuple):
    """The search sees `(f - shift) / scale` and `g / g_scale`. The scales are powers of two."""

    shift: np.ndarray
    scale: np.ndarray
    g_scale: np.ndarray

    @classmethod
    def identity(cls, outline: Outline) -> "Conditioning":
        return cls(np.zeros(outline.n_obj), np.ones(outline.n_obj), np.ones(outline.n_constraints))

    @classmethod
    def of(cls, f: np.ndarray, g: np.ndarray, outline: Outline) -> "Conditioning":
        """What suits a population with these finite values, in the user's sign."""
        if not len(f):
            return cls.identity(outline)
        best, spread = _best_and_spread(f, outline)
        shift = np.where(np.abs(best) / _LARGEST_OFFSET > spread, best, 0)
        # A constant may yet vary, by anything down to its last bit.
        size = np.where(spread > 0, spread, np.where(best == 0, 1, np.abs(best) * 2.0**-26))
        size = np.where((spread > 0) | _is_extreme(np.where(best == 0, 1, best)), size, 1)
        # First all alike, which keeps the balance for an algorithm that does not normalise.
        common = _unit(np.exp2(np.log2(size).mean())) if _is_extreme(size).any() else 1.0
        scale = np.where(_is_extreme(size / common), _unit(size), common)
        g_size = _typical(np.abs(g))
        return cls(shift, scale, np.where(_is_extreme(g_size) & (g_size > 0), _unit(g_size), 1))

    @property
    def is_identity(self) -> bool:
        return not (self.shift.any() or (self.scale != 1).any() or (self.g_scale != 1).any())

    def has_drifted(self, f: np.ndarray, outline: Outline) -> bool:
        """Whether later points lie too far from the shift for float32 to resolve it."""
        if len(f) < 2:
            return False
        best, spread = _best_and_spread(f, outline)
        distance = np.abs(best - self.shift)
        is_coarse = (distance / _LARGEST_DRIFT > spread) | (spread / self.scale < _LARGEST_SIZE**-2)
        # As when the first points all had a penalty.
        is_astray = distance / _LARGEST_OFFSET > np.abs(best)
        return bool(((is_coarse & (spread > 0)) | is_astray).any())

    def applied(self, f: np.ndarray, g: np.ndarray, dtype: Any) -> Evaluation:
        # A value that is still beyond float32 becomes infinite, and so the search avoids it.
        with np.errstate(over="ignore"):
            return Evaluation(
                ((f - self.shift) / self.scale).astype(dtype), (g / self.g_scale).astype(dtype)
            )

    def undone(self, f: np.ndarray, g: np.ndarray) -> Evaluation:
        return Evaluation(f * self.scale + self.shift, g * self.g_scale)


def _best_and_spread(f: np.ndarray, outline: Outline) -> tuple[np.ndarray, np.ndarray]:
    best = outline.flip(outline.flip(f).min(0))
    with np.errstate(over="ignore"):
        return best, _typical(np.minimum(np.abs(f - best), np.finfo(float).max))


def _typical(sizes: np.ndarray) -> np.ndarray:
    """Each column's lower quartile without its zeros, which a few huge penalties do not move."""
    columns = [np.sort(column[column > 0]) for column in sizes.T]
    return np.array([column[len(column) // 4] if len(column) else 0 for column in columns], float)


def _is_extreme(size: np.ndarray) -> np.ndarray:
    return (np.abs(size) > _LARGEST_SIZE) | (np.abs(size) < 1 / _LARGEST_SIZE)


def _unit(size: Any) -> np.ndarray:
    return np.ldexp(0.5, np.frexp(size)[1])
