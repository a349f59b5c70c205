"""Who mates with whom, and where the child may settle."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number
from jmoead.core.shapes import PartState, Scalar, Slot, Slots
from jmoead.ops.geometry.vectors import dot, unit_vectors
from jmoead.parts.base import Part
from jmoead.parts.view import View
from jmoead.xla.fusion import stored_on_accelerator
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.reductions import count, random_true

T = TypeVar("T")


class Mates(NamedTuple):
    """Two distinct slots to breed from, and whether their pool was the neighbourhood."""

    first: Slot
    second: Slot
    local: Scalar


@dataclasses.dataclass(frozen=True)
class Pool:
    """Where a child came from.

    Attributes:
        subproblem: The slot it was bred for.
        local: Whether its parents came from that slot's neighbourhood, not from everybody.
        neighbors: That neighbourhood, (T,).
        sample: None, or makes the slots that stand for everybody in a very large run.
    """

    subproblem: Slot
    local: Scalar | bool
    neighbors: Slots
    sample: Callable[[], Array] | None = None

    def apply(self, fn: Callable[[Array | None], T]) -> T:
        """`fn` of the pool's slots, where None means all of them."""
        if self.local is True:
            return fn(self.neighbors)
        return lax.cond(
            self.local,
            lambda: fn(self.neighbors),
            lambda: fn(self.sample and self.sample()),  # type: ignore[arg-type]
        )


class Mating(Part, abc.ABC):
    """Draws a child's parents: from the neighbourhood, or else uniformly from everybody.

    Attributes:
        neighbor_rate: The probability δ of mating within the neighbourhood.
    """

    neighbor_rate: float = number(default=0.9, high=1)

    @abc.abstractmethod
    def ranks(self, state: PartState, n_neighbors: int, draws: Draws) -> tuple[Scalar, Scalar]:
        """Two distinct positions in a neighbourhood, where 0 is the subproblem itself."""

    def choose(self, state: PartState, view: View, subproblem: Slot, draws: Draws) -> Mates:
        neighbors = view.subproblems.neighbors
        local = draws.chance("local", self.neighbor_rate)
        ranks = self.ranks(state, neighbors.shape[1], draws.fork("neighbors"))
        anybody = distinct_pair(view.population.size, draws.fork("everybody"))
        first, second = (
            jnp.where(local, take(neighbors.ravel(), subproblem * neighbors.shape[1] + rank), other)
            for rank, other in zip(ranks, anybody, strict=True)
        )
        return Mates(first, second, local)

    def more_mates(
        self, state: PartState, pool: Pool, mates: Mates, count: int, view: View, draws: Draws
    ) -> Slots:
        """`count` further slots of the pool, for a crossover that needs more than two mates.

        They are drawn uniformly. A pool with too few repeats the first mate.
        """

        def among(slots: Array | None) -> Array:
            slots = lax.iota(jnp.int32, view.population.size) if slots is None else slots
            unused = (slots != mates.first) & (slots != mates.second)
            drawn = random_true(unused, draws.bits("more", slots.shape), count)
            return jnp.where(drawn == NO_SLOT, mates.first, take(slots, jnp.maximum(drawn, 0)))

        return pool.apply(among)


class UniformMating(Mating):
    """Every neighbour is equally likely."""

    def ranks(self, state: Any, n_neighbors: int, draws: Draws) -> tuple[Array, Array]:
        return distinct_pair(n_neighbors, draws)


class DirectedMating(UniformMating):
    """Orders the mates so that DE's step, first - second, turns a point towards its direction.

    A subproblem in a gap of the front holds a point from the gap's edge, and so breeds inwards.
    """

    def choose(self, state: PartState, view: View, subproblem: Slot, draws: Draws) -> Mates:
        mates = super().choose(state, view, subproblem, draws)
        slots = jnp.stack([subproblem, mates.first, mates.second])
        own, first, second = unit_vectors(view.offset(take(view.population.f, slots)))
        wanted = take(view.subproblems.directions, subproblem) - own
        is_away = dot(first - second, wanted) < 0
        return mates._replace(
            first=jnp.where(is_away, mates.second, mates.first),
            second=jnp.where(is_away, mates.first, mates.second),
        )


class RankedMating(Mating):
    """Nearer neighbours are likelier (MOEA/D-IRA, eq. 9).

    The neighbour of rank t has a chance proportional to
    p + (1 - p) (1 - 1 / (1 + 0.05 exp(-20 (t / T - 0.7)))).

    Attributes:
        least_chance: p, the relative chance of the farthest neighbours.

    Differs from the paper:
        Its eq. 9 lost the bracket round t / T - 0.7, which leaves every rank equally likely, and
        its text accepts a neighbour with one minus the chance. Neither gives its tables.
    """

    least_chance: float = number(default=0.05, low=1e-6, high=1)

    def init(self, view: View) -> tuple[Array, Array]:
        n_neighbors = view.subproblems.neighbors.shape[1]
        closeness = 1 - 1 / (1 + 0.05 * np.exp(-20 * (np.arange(n_neighbors) / n_neighbors - 0.7)))
        chances = self.least_chance + (1 - self.least_chance) * jnp.asarray(closeness, float)
        chances /= chances.sum()
        return chances, jnp.cumsum(chances) - chances

    def ranks(self, state: Any, n_neighbors: int, draws: Draws) -> tuple[Array, Array]:
        chances, starts = state
        # XLA will not repeat a draw for each rank, and would store all the comparisons instead.
        first = count(starts <= stored_on_accelerator(draws.uniform("first"))) - 1
        # The second draw falls on what is left once the first one's stretch is cut out.
        taken = take(chances, first)
        position = lax.iota(jnp.int32, n_neighbors)
        closed_up = jnp.where(position > first, starts - taken, starts)
        second = count((closed_up <= draws.uniform("second") * (1 - taken)) & (position != first))
        second = jnp.maximum(second - 1, 0)
        return first, second + (second >= first).astype(jnp.int32)


def distinct_pair(size: int, draws: Draws) -> tuple[Array, Array]:
    """Two different integers in [0, size), uniformly."""
    first, second = draws.integer("first", size), draws.integer("second", size - 1)
    return first, second + (second >= first).astype(jnp.int32)
