"""Parts that fit the ideal point, the scale and the weights to the front in an archive."""

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.core.pytree import number
from jmoead.errors import InputError
from jmoead.parts.adaptation import Adapted, WeightAdaptation
from jmoead.parts.hypervolume_archive import best_subset
from jmoead.parts.ideal import IdealPoint
from jmoead.parts.normalization import PopulationRange
from jmoead.parts.view import Brood, View
from jmoead.xla.reductions import argmin, count

# An archive with fewer points says little about the front's extent.
_TRUSTED_POINTS = 10
# New subproblems would have no time to improve.
_LATEST_MOVE = 0.95


class FrontIdeal(IdealPoint):
    """Measures from a little beyond the best values among the points that count now.

    Those are the archive's, and the population's whose violation is tolerated. So an infeasible
    point, or a dominated outlier, is forgotten.

    Attributes:
        ideal_margin: How far beyond, as a share of the scale. It lets the front's ends grow.
    """

    ideal_margin: float = number(default=0.05)

    def observe(self, ideal: Array, points: Population) -> Array:
        return super().observe(ideal, points.keep(points.feasible | (ideal[0] == jnp.inf)))

    def update(self, state: Array, view: View, brood: Brood) -> Array:
        best = _best_values(view)
        scale = view.population.extent()[1] - best if view.scale is None else view.scale
        return jnp.where(view.population.valid.any(), best - self.ideal_margin * scale, state)

    def reference(self, ideal: Array) -> Array:
        return ideal


class FrontRange(PopulationRange):
    """The scale is the range of the archive, which lagging members of the population cannot widen.

    While the archive has only a few points, it is blended with the population's range.
    """

    def update(self, state: Array, view: View, brood: Brood) -> Array:
        best = _best_values(view)
        scale = self.next_scale(view.population, best, state)
        if view.archive is not None:
            trust = jnp.minimum(count(view.archive.valid) / _TRUSTED_POINTS, 1)
            scale = self.next_scale(view.archive, best, scale) ** trust * scale ** (1 - trust)
        # Halfway there, so that one generation's outlier does not turn every subproblem.
        return jnp.sqrt(state) * jnp.sqrt(scale)


class ArchiveWeights(WeightAdaptation):
    """Aims the subproblems at the archive's points with the most hypervolume, and hands them over.

    Nothing moves until the archive holds `pop_size` points.

    Attributes:
        adapt_from: The share of the budget before which nothing moves.
        adaptation_interval: The share of the budget between moves.
    """

    adapt_from: float = number(default=0.6, high=1)
    adaptation_interval: float = number(default=0.2, low=1e-6, high=1)

    def init(self, view: View) -> Array:
        if view.archive is None or view.archive.size <= view.population.size:
            raise InputError(
                "ArchiveWeights needs an archive larger than the population; "
                "give archive='hypervolume-archive', or adaptation=None"
            )
        return jnp.asarray(-jnp.inf, float)

    def due(self, state: Array, view: View) -> Array:
        assert view.archive is not None
        start = jnp.maximum(self.adapt_from, state + self.adaptation_interval)
        filled = count(view.archive.valid) >= view.population.size
        return filled & (view.progress >= start) & (view.progress < _LATEST_MOVE)

    def adapt(self, state: Array, view: View, brood: Brood) -> Adapted:
        assert view.archive is not None
        chosen = best_subset(view.archive, view.population.size, sweeps=1)
        offsets = view.offset(chosen.f)
        # The best point in an objective aims beyond itself, so the front can still grow.
        extreme = lax.iota(jnp.int32, chosen.size)[:, None] == argmin(offsets.T)
        weights = view.scalarizing.weights_along(jnp.where(extreme, 0, offsets))
        return Adapted(view.progress, weights, chosen)


def _best_values(view: View) -> Array:
    population, archive = view.population, view.archive
    tolerated = view.excess(population) <= 0
    best = population.extent(tolerated | ~tolerated.any())[0]
    if archive is None:
        return best
    return jnp.where(archive.valid.any(), jnp.minimum(best, archive.extent()[0]), best)
