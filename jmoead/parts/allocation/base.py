"""Which subproblems make children."""

import abc
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.shapes import PartState, PerSlot, Scalar, Slots
from jmoead.parts.base import Part
from jmoead.parts.view import View


class Plan(NamedTuple):
    """The next children: `order[:length]` names the slot of each. `length` is at least 1."""

    order: Slots
    length: Scalar | int


class Allocation(Part, abc.ABC):
    """Plans the children. Its `update` is called each time a plan is used up.

    A generation is a whole plan, or the next `pop_size` entries of a longer one.
    """

    def capacity(self, pop_size: int) -> int:
        """The size of a plan's `order`."""
        return pop_size

    def widened(self, pop_size: int, batch_size: int) -> Self:
        """A copy that plans up to `batch_size` children at once, if this plans fewer and can."""
        return self

    @abc.abstractmethod
    def plan(self, state: PartState, view: View, draws: Draws) -> Plan:
        """The next plan."""


class EverySubproblem(Allocation):
    """Each subproblem makes one child a generation, in order."""

    def plan(self, state: PartState, view: View, draws: Draws) -> Plan:
        return Plan(lax.iota(jnp.int32, view.population.size), view.population.size)


def snapshot(population: Population) -> Population:
    """The population without its variables: enough for `improvement_since`."""
    return population.replace(x=population.x[:, :0])


def improvement_since(saved: Population, view: View) -> PerSlot:
    """Each subproblem's relative gain over `saved`, both scored as of now, (N,) in [0, 1]."""
    return jnp.where(view.population.valid, view.contest(view.population, holders=saved).gain, 0)
