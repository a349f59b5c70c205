"""What a strategy knows of the values along its curve, and what each subproblem makes of them."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.population import Population
from jmoead.engines.noise.tally import values_of
from jmoead.engines.strategy.grid import Grid
from jmoead.engines.strategy.pace import Moment
from jmoead.engines.strategy.samples import Samples
from jmoead.ops.geometry.vectors import squared_distance
from jmoead.parts.descent import LARGEST_LOGIT, Descent
from jmoead.xla.indexing import take
from jmoead.xla.products import product

# Rays begin this far below the ideal point. With two objectives they are then nearly parallel, and
# meet any front evenly; with more, parallel ones would miss the edges of a concave front.
_ORIGIN_FOR_TWO, _ORIGIN_FOR_MORE = 2.0, 0.1
# The outer rays pass outside the front, or the range that they set themselves would shrink.
_BEYOND_FOR_TWO, _BEYOND_FOR_MORE = 0.05, 0.2
# Every subproblem heeds every objective this much, or an end of the curve could lag for good.
_AUGMENTATION = 0.01
# The objectives' logits fall back to these at first, while the curve is too stiff to meet the rays.
# Wound up, they would swing it from end to end of a concave front.
_EDGE_LOGIT, _FIRST_LEAK, _LAST_LEAK = 2.0, 1.5, 0.05
_MEAN_RATE, _NOISY_MEAN_RATE, _SCATTER_RATE = 0.3, 0.2, 0.2
# While the curve is still a point, this share of the values' scatter stands for its range.
_LEAST_RANGE = 0.3
# The ideal point forgets a better past so many times over in a run.
_FORGETTING = 20.0
# A value moves the means by at most so many times the scatter, in case it is a penalty.
_LARGEST_SURPRISE = 5.0
# A constraint's multiplier grows e-fold over so many times its scatter, plus a share of its unit.
_SOFTNESS, _LEAST_SOFTNESS = 3.0, 0.01
_LEAST_MARGIN = 1e-4
# A constraint that is met must not push the curve before its multiplier is known.
_CONSTRAINT_LOGIT = -3.0


class Bearings(NamedTuple):
    """Objectives and constraints lie side by side, as `terms`.

    Attributes:
        means: Each subproblem's recent values, smoothed along the curve, (subproblems, terms).
        scatter: How far a new value typically is from those, (terms,).
        logits: The logarithms of the multipliers of `Descent`, (subproblems, terms).
        units: How much each term typically differed among the first points, (terms,).
        low: The ideal point, (n_obj,).
        span: The range from there to the curve's worst values, (n_obj,).
    """

    means: Array
    scatter: Array
    logits: Array
    units: Array
    low: Array
    span: Array

    @classmethod
    def first(cls, points: Population, means: Array, grid: Grid) -> Self:
        units, low = _typical_differences(points), means[:, : points.f.shape[1]].min(0)
        return cls(means, 0.1 * units, _usual_logits(grid, len(units)), units, low, low)._framed(0)

    def misses(self, values: Array, weights: Array, margin: Any, descent: Descent) -> Array:
        """Returns how far each row of values is off its ray, and past its constraints.

        Args:
            values: (rows, terms).
            weights: Those of the rows' subproblems, (rows, n_obj).
            margin: By how many times its scatter a constraint is to be met.
            descent: Has the loss.
        """
        n_obj = len(self.low)
        offsets = (values[:, :n_obj] - self.low[None]) / self.span[None] + self._origin
        beyond = _BEYOND_FOR_TWO if n_obj == 2 else _BEYOND_FOR_MORE
        directions = weights + beyond * (weights - 1 / n_obj) + self._origin
        scatter, units = self.scatter[None, n_obj:], self.units[None, n_obj:]
        excess = values[:, n_obj:] + margin * scatter + _LEAST_MARGIN * units
        excess = excess / (_SOFTNESS * scatter + _LEAST_SOFTNESS * units)
        misses = jax.vmap(descent.misses)(offsets, directions, descent.smoothing * excess)
        return jnp.nan_to_num(misses).clip(-2 * LARGEST_LOGIT, LARGEST_LOGIT)

    def pulls(self, misses: Array, subproblems: Array, descent: Descent) -> Array:
        """Returns the derivatives of the rows' losses by their values, (rows, terms)."""
        logits, n_obj = take(self.logits, subproblems), len(self.low)
        by_f, by_g = jax.vmap(descent.multipliers, (0, 0, None))(logits, misses, n_obj)
        # A constraint's multiplier need not follow the range as that shrinks.
        shrinkage = self.span / self.units[:n_obj]
        return (
            jnp.hstack([(by_f + _AUGMENTATION) * (shrinkage.min() / shrinkage)[None], by_g])
            / self.units[None]
        )

    def costs(self, f: Array, weights: Array) -> Array:
        """Returns the Tchebycheff costs along the rays, for `f` and `weights` that broadcast."""
        low, span = (jnp.expand_dims(one, range(f.ndim - 1)) for one in (self.low, self.span))
        unit = ((f - low) / span).clip(-1e15, 1e15)
        along = (unit + self._origin) / (weights + self._origin)
        return along.max(-1) + _AUGMENTATION * unit.sum(-1)

    def updated(
        self,
        values: Array,
        misses: Array,
        samples: Samples,
        grid: Grid,
        now: Moment,
        descent: Descent,
    ) -> Self:
        """Returns the bearings after a generation with these `values` and `misses` in its rows."""
        subproblems, is_counted = samples.subproblems, samples.is_whole
        largest = jnp.maximum(_LARGEST_SURPRISE * self.scatter, 1e-7 * self.units)[None]
        surprises = jnp.clip(values - take(self.means, subproblems), -largest, largest)
        news = jnp.where(is_counted[:, None], jnp.hstack([surprises, misses.clip(-1, 1)]), 0)
        of_means, of_logits = jnp.split(product(_nearness(subproblems, grid), news), 2, axis=1)
        changes = jnp.where(is_counted[:, None], abs(surprises) - self.scatter[None], 0).mean(0)

        # Neighbours' news never corrects a fine ripple, which an early large error would leave.
        first = self.means[:1]
        means = (
            self.means - first + (_NOISY_MEAN_RATE if now.outline.noisy else _MEAN_RATE) * of_means
        )
        means = first + product(grid.basis, product(grid.basis.T, means) / len(means))

        is_objective = jnp.arange(len(self.units)) < len(self.low)
        leak = jnp.where(is_objective, _FIRST_LEAK * now.left**2 + _LAST_LEAK, 0)[None]
        of_logits -= leak * (self.logits - _usual_logits(grid, len(self.units)))
        logits = self.logits + descent.multiplier_rate / jnp.sqrt(now.steps) * of_logits
        # Random points may differ a million times more than the curve's do.
        return self._replace(
            means=means,
            scatter=self.scatter + jnp.where(now.turn == 1, 1, _SCATTER_RATE) * changes,
            logits=logits.clip(-LARGEST_LOGIT, LARGEST_LOGIT),
        )._framed(jnp.minimum(_FORGETTING / now.steps, 1))

    @property
    def _origin(self) -> float:
        return _ORIGIN_FOR_TWO if len(self.low) == 2 else _ORIGIN_FOR_MORE

    def _framed(self, forgetting: Any) -> Self:
        n_obj = len(self.low)
        best, worst = self.means[:, :n_obj].min(0), self.means[:, :n_obj].max(0)
        low = jnp.minimum(best, self.low + forgetting * (best - self.low))
        least = jnp.maximum(_LEAST_RANGE * self.scatter, 1e-9 * self.units)[:n_obj]
        return self._replace(low=low, span=jnp.maximum(worst - low, least))


def _usual_logits(grid: Grid, n_terms: int) -> Array:
    logits = _EDGE_LOGIT * (1 - 2 * grid.weights) ** 3
    return jnp.pad(
        logits, ((0, 0), (0, n_terms - logits.shape[1])), constant_values=_CONSTRAINT_LOGIT
    )


def _nearness(subproblems: Array, grid: Grid) -> Array:
    """Returns what share of each row's news each subproblem takes, (subproblems, rows)."""
    squares = squared_distance(grid.weights[:, None], take(grid.weights, subproblems))
    nearness = jnp.exp(-grid.sharpness * squares)
    nearness = nearness / jnp.maximum(len(subproblems) * grid.mass, 1)[:, None]
    # One divisor for all: if each subproblem had its own sum, the means could diverge.
    return nearness / jnp.maximum(nearness.sum(1).max(), 1)


def _typical_differences(points: Population) -> Array:
    """Returns each term's range between its quartiles, or failing that any size that it shows."""
    values, count = values_of(points), points.valid.sum(dtype=jnp.int32)
    ordered = jnp.sort(jnp.where(points.valid[:, None], values, jnp.inf), axis=0)
    last = jnp.maximum(count - 1, 0)
    least, low, high, most = take(ordered, jnp.stack([0 * last, last // 4, last - last // 4, last]))
    units = jnp.ones_like(low)
    for size in (abs(most), most - least, high - low):
        units = jnp.where((size > 0) & (size < jnp.inf), size, units)
    return units
