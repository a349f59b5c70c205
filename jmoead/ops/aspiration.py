"""The part of a front that is near an aspiration point. Every function takes NumPy or JAX arrays.

Objectives are minimised. `f` is (points, n_obj) and finite, `counted` says which of its rows take
part, and `aspirations` is (regions, n_obj).
"""

from typing import Any, NamedTuple

RADIUS = 0.1
"""How far a region reaches from its centre, with objectives scaled to the front's range."""

# The weight of the sum of objectives beside a criterion. It keeps out a point that gives up a lot
# in one objective for next to nothing in another.
_AUGMENTATION = 0.01
# In ranges of the front. Past this an objective decides nothing, and its size only costs digits.
_FARTHEST = 100


class Regions(NamedTuple):
    """Where on a front the aspirations lie.

    Attributes:
        low: The front's best value of each objective, (n_obj,).
        extent: Its range in each, or 1 where it has none, (n_obj,).
        centres: For each aspiration, the row that best meets it, (regions,).
        aims: Where the diagonal through each aspiration meets what the front dominates, with the
            front scaled to the unit box, (regions, n_obj).
    """

    low: Any
    extent: Any
    centres: Any
    aims: Any

    def scaled(self, f: Any) -> Any:
        """`f` with the front in the unit box."""
        return (f - self.low[None]) / self.extent[None]

    def distance(self, f: Any) -> Any:
        """Each row's scaled distance from the nearest centre, (points,)."""
        unit = self.scaled(f)
        return (((unit[:, None] - unit[self.centres][None]) ** 2).sum(-1) ** 0.5).min(1)


def regions(f: Any, counted: Any, aspirations: Any) -> Regions:
    """Centres a region on the point whose largest shortfall from each aspiration is least.

    That is Wierzbicki's achievement function. A shortfall may be negative, so an aspiration that
    can be met is beaten by as much as possible.
    """
    xp = f.__array_namespace__()
    rows = xp.where(counted[:, None], f, f[counted.argmax()][None])
    low, extent = rows.min(0), xp.ones_like(f[0])
    extent = _or(rows.max(0) - low, extent)
    # Twice, because lagging points distort the first scale.
    for _ in range(2):
        ends = rows[_corners((rows - low[None]) / extent[None])]
        extent = _or(ends.max(0) - low, extent)
    unit = (rows - low[None]) / extent[None]
    goals = xp.clip((aspirations - low[None]) / extent[None], -1e30, 1e30)
    goals = xp.where((unit.max(0) > 0)[None], goals, 1e30)
    goals = xp.minimum(goals - goals.min(1, keepdims=True), _FARTHEST)
    worst = (unit[None] - goals[:, None]).max(-1)
    merit = xp.where(counted[None], worst + _AUGMENTATION * unit.sum(1)[None], xp.inf)
    aims = xp.clip(goals + worst.min(1, keepdims=True), 0, 1)
    return Regions(low, extent, merit.argmin(1), aims)


def _corners(unit: Any) -> Any:
    """The rows that bound a front: the best in each objective, and the best in all but each."""
    xp = unit.__array_namespace__()
    own = xp.eye(unit.shape[1], dtype=bool)
    others = xp.where(own[:, None], 0, unit[None]).max(-1)
    return (xp.concat([unit.T, others]) + _AUGMENTATION * unit.sum(1)[None]).argmin(1)


def _or(extent: Any, fallback: Any) -> Any:
    return extent.__array_namespace__().where(extent > 0, extent, fallback)
