"""A likeness of the known constraints, as plain arrays, for a search that cannot call them.

A surrogate's compiled search holds none of the user's code. Without this it would be drawn for
ever to where nothing is allowed, since nothing is ever learnt there. It is only a guide: the
constraints themselves still decide on each point.
"""

from typing import Any, NamedTuple

import numpy as np

from jmoead.core.kinds import namespace
from jmoead.core.space import Space
from jmoead.xla.products import product

MOST_VARIABLES = 100
SAMPLES = 384
_SMOOTHING = 1e-4
# In typical values. Those beyond say nothing more of where the edge is.
_FARTHEST = 10


class Fence(NamedTuple):
    """A cubic spline with a linear part, so that a linear constraint is exact.

    Attributes:
        origin: The lower bounds' coordinates, (n_var,).
        rates: 1 over each variable's range, 1 for a choice, and 0 where it plays no part.
        caps: The most that two values count as apart, which is 1 for a choice without an order.
        centres: (n_var, SAMPLES).
        weights: For each centre, each variable and a constant, (SAMPLES + n_var + 1, constraints).
    """

    origin: Any
    rates: Any
    caps: Any
    centres: Any
    weights: Any

    @classmethod
    def of(cls, space: Space, x: np.ndarray, g: np.ndarray, limited: np.ndarray) -> "Fence":
        """Fitted to `g` at the `SAMPLES` flat points `x`, on the `limited` variables alone."""
        box, is_label = space.box, space.layout.column_kinds == "choice"
        widths = np.where(is_label | (box.upper == box.lower), 1, box.upper - box.lower)
        rates = limited / widths
        centres = (space.coordinates(x) - box.lower) * rates
        fence = cls(box.lower, rates, np.where(is_label, 1, 1e6), centres.T, None)
        sizes = np.where(np.isfinite(g), abs(g), 0)
        typical = np.array([np.quantile(one[one > 0], 0.75) if one.any() else 1 for one in sizes.T])
        targets = np.nan_to_num(g / typical, nan=1).clip(-_FARTHEST, _FARTHEST)
        terms = fence._terms(centres)
        linear = terms[:, SAMPLES:]
        system = np.vstack([terms, np.pad(linear.T, ((0, 0), (0, linear.shape[1])))])
        system += np.diag(np.repeat([_SMOOTHING, -1e-9], linear.shape))
        targets = np.pad(targets, ((0, linear.shape[1]), (0, 0)))
        return fence._replace(weights=np.linalg.solve(system, targets))

    def excess(self, coordinates: Any) -> Any:
        """The largest constraint at these points, in its typical values, (points,)."""
        places = (coordinates - self.origin[None]) * self.rates[None]
        return product(self._terms(places), self.weights).max(1)

    def _terms(self, places: Any) -> Any:
        xp = namespace(places)
        gaps = abs(places.T[:, :, None] - self.centres[:, None])
        squares = (xp.minimum(gaps, self.caps[:, None, None]) ** 2).sum(0)
        return xp.hstack([squares * xp.sqrt(squares), places, xp.ones_like(places[:, :1])])
