"""Who breeds in a generational algorithm."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import size
from jmoead.core.shapes import PartState, Slot, Slots
from jmoead.ops.crowding import crowding
from jmoead.ops.geometry import dot, unit_vectors
from jmoead.parts.base import Part
from jmoead.parts.mating import distinct_pair
from jmoead.parts.survival.base import Standing
from jmoead.parts.variation.base import Parents
from jmoead.parts.view import View
from jmoead.xla.fusion import stored
from jmoead.xla.indexing import take


class Selection(Part, abc.ABC):
    """Chooses each child's parents. Its state is made afresh for each generation, by `prepare`.

    A point may have traits, such as a velocity: arrays that stay with it while it survives.
    """

    def first_traits(self, view: View) -> Any:
        """The traits of the first population, with a row for each point."""
        return None

    def prepare(self, view: View, standing: Standing) -> Any:
        """What `parents` needs to know about the survivors."""
        return standing

    def family(self, child: Array) -> Array:
        """A number for the generation's `child`-th child. Those that share one share draws."""
        return child

    @abc.abstractmethod
    def parents(
        self, state: Any, view: View, traits: Any, child: Array, draws: Draws
    ) -> tuple[Parents, Any]:
        """The parents of the generation's `child`-th child, and the child's traits."""

    def more_mates(self, state: PartState, view: View, count: int, draws: Draws) -> Slots:
        """`count` further rows, for a crossover that needs more than two mates."""
        return draws.integer("more", view.population.size, (count,))


class Pairing(Selection, abc.ABC):
    """Two parents have two children: the second swaps them, and is crossed with the same draws.

    A crossover that starts from a third point, as `DE` does, gets one more for each child.
    """

    @abc.abstractmethod
    def pick(self, standing: Standing, draws: Draws) -> Slot:
        """The row of one parent."""

    def family(self, child: Array) -> Array:
        return child >> 1

    def more_mates(self, state: PartState, view: View, count: int, draws: Draws) -> Slots:
        return jnp.stack([self.pick(state, draws.fork(k)) for k in range(count)])

    def parents(
        self, state: Any, view: View, traits: Any, child: Array, draws: Draws
    ) -> tuple[Parents, Any]:
        sibling = child & 1
        rows = (self.pick(state, draws.fork(k)) for k in (2 + sibling, sibling, 1 - sibling))
        return Parents(*(take(view.population.x, row) for row in rows)), None


class RandomPairs(Pairing):
    """Every point is equally likely to breed."""

    def pick(self, standing: Standing, draws: Draws) -> Array:
        return draws.integer("parent", len(standing.front))


class BinaryTournament(Pairing):
    """Each parent is the better of two random points."""

    def pick(self, standing: Standing, draws: Draws) -> Array:
        rivals = distinct_pair(len(standing.front), draws)
        one, other = (Standing(*(take(values, row) for values in standing)) for row in rivals)
        wins = jnp.where(one.front == other.front, one.score > other.score, one.front < other.front)
        return jnp.where(wins, *rivals)


class CompetitiveSwarm(Selection):
    """Each point flies towards whichever of two random elites is at the smaller angle (CMOPSO).

    Its velocity v becomes u₁ v + u₂ (elite - x), with u₁ and u₂ uniform for each variable. The
    moved point is the child before any crossover or mutation, and keeps that velocity.

    Attributes:
        n_elites: How many points are elites, the best by front and then by crowding distance.
    """

    n_elites: int = size(default=10, low=2)

    def first_traits(self, view: View) -> Array:
        return jnp.zeros_like(view.population.x)

    def prepare(self, view: View, standing: Standing) -> tuple[Array, Array]:
        population = view.population
        ranked = view.excess(population) == 0
        distance = crowding(population.f, jnp.minimum(standing.front, population.size - 1), ranked)
        standing = standing._replace(score=jnp.where(ranked, distance, standing.score))
        return standing.leaders(min(self.n_elites, population.size)), unit_vectors(population.f)

    def parents(
        self, state: Any, view: View, traits: Any, child: Array, draws: Draws
    ) -> tuple[Parents, Any]:
        (elites, directions), child = state, lax.rem(child, jnp.int32(view.population.size))
        rivals = [take(elites, k) for k in distinct_pair(len(elites), draws)]
        one, other = (take(directions, row) - take(directions, child) for row in rivals)
        winner = jnp.where(dot(one, one) <= dot(other, other), *rivals)
        own, elite = (take(view.population.x, row) for row in (child, winner))
        inertia, pull = (draws.uniform(name, own.shape) for name in ("inertia", "pull"))
        velocity = stored(inertia * take(traits, child) + pull * (elite - own))
        return Parents(view.space.repair(own + velocity, draws), elite, own), velocity
