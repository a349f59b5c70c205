"""Archives of the non-dominated points seen, which differ in how they are cut to size."""

import abc
import math
from typing import Self

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import flag, number, share, size
from jmoead.errors import InputError
from jmoead.ops.dominance import non_dominated
from jmoead.ops.epsilon_fitness import LEAST_SCALING, nearest_to_directions, thinned_by_penalty
from jmoead.ops.geometry import unit_vectors
from jmoead.ops.pairs import PointSet, merged_front
from jmoead.ops.thinning import thinned_by_crowding, thinned_by_niche, thinned_by_sparsity
from jmoead.parts.archive import Archive
from jmoead.parts.base import Sizes
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import when
from jmoead.xla.indexing import take
from jmoead.xla.reductions import compact, count


class FrontArchive(Archive, abc.ABC):
    """Keeps distinct non-dominated points: feasible ones, or until then the least violating.

    It starts from the first population. Its used rows come first.

    Attributes:
        archive_share: Its capacity, as a multiple of the population's size.
        archive_from: The share of the budget from which it is updated.
        offer_children: Whether it is offered every child of a generation.
        offer_population: Whether it is offered the population after each generation.
        return_archive: Whether it is the run's result, in place of the population.
    """

    archive_share: float = share(default=2.0, high=1000)
    archive_from: float = number(default=0.0, high=1)
    offer_children: bool = flag(default=True)
    offer_population: bool = flag(default=False)
    return_archive: bool = flag(default=True)

    @abc.abstractmethod
    def survivors(self, front: PointSet, capacity: int, view: View, draws: Draws) -> Array:
        """Which `capacity` points of a larger front stay, (width,)."""

    def resolve(self, sizes: Sizes) -> Self:
        if not (self.offer_children or self.offer_population):
            raise InputError(
                "the archive is offered nothing; set offer_children or offer_population"
            )
        return self

    def init(self, view: View) -> Population:
        population = view.population
        capacity = max(1, math.ceil(self.archive_share * population.size - 1e-9))
        best = non_dominated(population.f, _least_violating(population), distinct=True)
        return _packed(population, *compact(best), capacity)

    def update(self, state: Population, view: View, brood: Brood) -> Population:
        offers = [brood.children] if self.offer_children else []
        if self.offer_population:
            population = view.population
            repeated = (population.born >= brood.first_born) & self.offer_children
            offers.append(population.keep(~repeated))

        def merge(kept: Population) -> Population:
            return self.merged(kept, offers, view, brood.draws)

        return when(view.progress >= self.archive_from, merge, state)

    def merged(
        self, kept: Population, offers: list[Population], view: View, draws: Draws
    ) -> Population:
        """The archive `kept` after it was offered these points."""
        pool = lax.optimization_barrier(kept.join(*offers))
        front = merged_front(pool.f, _least_violating(pool), kept.size)
        stays = when(
            front.size > kept.size,
            lambda _: self.survivors(front, kept.size, view, draws),
            front.used,
        )
        chosen, found = compact(stays)
        return _packed(pool, take(front.rows, chosen), found, kept.size)

    def answer(self, state: Population, view: View) -> Population:
        return state if self.return_archive else view.population


class IndicatorArchive(FrontArchive):
    """Protects the point nearest each direction, and thins the rest by ε-fitness (IBMOEA/D).

    Attributes:
        fitness_scaling: v, from 0.006. The smaller, the more the nearest rival sets a fitness.
        protect_edges: Whether points are protected; without it they drift to the front's edge.

    Differs from the paper:
        It is offered every child as well as the population, and a removed point's own term is
        what leaves the others' fitness; the paper's tables need both. Angles are seen from the
        origin, as there, but from the ideal point in a negative objective or a normalised run.
    """

    offer_population: bool = flag(default=True)
    fitness_scaling: float = number(default=0.01, low=LEAST_SCALING)
    protect_edges: bool = flag(default=True)

    def survivors(self, front: PointSet, capacity: int, view: View, draws: Draws) -> Array:
        front = as_scaled(front, view)._replace(rows=front.positions)
        if not self.protect_edges:
            return thinned_by_penalty(front, jnp.int32(capacity), self.fitness_scaling)
        origin = jnp.minimum(view.ideal, 0) if view.scale is None else view.ideal / view.scale
        units = front._replace(columns=unit_vectors(front.columns.T - origin).T)
        order = jnp.argsort(draws.bits("order", (view.population.size,))).astype(jnp.int32)
        protected = nearest_to_directions(units, view.subproblems.directions, order, capacity)
        rest = front.keep(~protected)
        left = thinned_by_penalty(rest, capacity - count(protected), self.fitness_scaling)
        return protected.at[jnp.where(left, rest.rows, front.width)].set(True, mode="drop")


class SparsityArchive(FrontArchive):
    """Removes the point whose n_obj nearest distances have the least product (MOEA/D-AWA)."""

    def survivors(self, front: PointSet, capacity: int, view: View, draws: Draws) -> Array:
        return thinned_by_sparsity(as_scaled(front, view).in_unit_box(keep_shape=True), capacity)


class NicheArchive(FrontArchive):
    """Removes the point with the least product of min(1, distance / radius) (MOEA/D-DPAW).

    Objectives are scaled to the front's range first.

    Attributes:
        niche_neighbors: The radius is the mean distance of a point to this many nearest.

    Differs from the paper:
        It speaks of distances between variables and gives no radius. Its tables need distances
        between objectives. Of two equally crowded points the older goes, not a random one.
    """

    niche_neighbors: int = size(default=5)

    def survivors(self, front: PointSet, capacity: int, view: View, draws: Draws) -> Array:
        return thinned_by_niche(front, capacity, self.niche_neighbors)


class CrowdingDistanceArchive(FrontArchive):
    """Removes the point with the least crowding distance, measured again after each removal."""

    def survivors(self, front: PointSet, capacity: int, view: View, draws: Draws) -> Array:
        return thinned_by_crowding(front, capacity)


def as_scaled(points: PointSet, view: View) -> PointSet:
    """The points with each objective divided by its scale, if the run is normalised."""
    if view.scale is None:
        return points
    return points._replace(columns=points.columns / view.scale[:, None])


def _least_violating(points: Population) -> Array:
    return points.valid & (points.violation == points.violation.min())


def _packed(points: Population, rows: Array, found: Array, capacity: int) -> Population:
    rows = jnp.pad(rows, (0, max(0, capacity - len(rows))))[:capacity]
    return points.take(rows).keep(lax.iota(jnp.int32, capacity) < found)
