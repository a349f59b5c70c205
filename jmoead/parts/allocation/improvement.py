"""Allocation by a breeding probability for each subproblem, from MOEA/D-GRA and -IRA."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import number, size
from jmoead.ops.geometry.vectors import in_units, nearest_directions
from jmoead.parts.allocation.base import Allocation, Plan, improvement_since, snapshot
from jmoead.parts.guarantees import ignores_children
from jmoead.parts.view import Brood, View
from jmoead.xla.indexing import take, tally
from jmoead.xla.reductions import compact, greatest


class _Chances(NamedTuple):
    probability: Array
    saved: Population


class ImprovementAllocation(Allocation):
    """In each sweep a subproblem breeds with a probability set by its recent gain (MOEA/D-GRA).

    Probabilities start at 1/2. After each period they are the gains divided by the largest, or
    all 1 if nothing improved.

    Attributes:
        allocation_sweeps: The sweeps between updates of the probabilities.
        allocation_floor: What is added to every probability, so that no subproblem is given up.
    """

    allocation_sweeps: int = size(default=20)
    allocation_floor: float = number(default=0.0, high=1)

    def capacity(self, pop_size: int) -> int:
        return self.allocation_sweeps * pop_size

    def init(self, view: View) -> _Chances:
        return _Chances(jnp.full(view.population.size, 0.5, float), snapshot(view.population))

    @ignores_children
    def update(self, state: Any, view: View, brood: Brood) -> _Chances:
        gain = improvement_since(state.saved, view)
        largest = greatest(gain)
        relative = jnp.where(largest > 0, gain / largest, 1)
        probability = self._probability(relative, view) + self.allocation_floor
        return _Chances(probability, snapshot(view.population))

    def plan(self, state: Any, view: View, draws: Draws) -> Plan:
        pop_size, batch_size = view.population.size, view.batch_size
        # Listing a whole period's breeders at once leaves no idle steps for the skipped ones.
        breeds = draws.chance("breeds", state.probability, (self.allocation_sweeps, pop_size))
        positions, length = compact(breeds)
        length = jnp.maximum(length, 1)
        if batch_size > 1:
            # The last batch is filled by starting the list again.
            positions = take(positions, lax.rem(lax.iota(jnp.int32, len(positions)), length))
            batches = lax.div(length + batch_size - 1, jnp.int32(batch_size))
            length = jnp.minimum(batches * batch_size, len(positions))
        return Plan(lax.rem(positions, jnp.int32(pop_size)), length)

    def _probability(self, relative_gain: Array, view: View) -> Array:
        return relative_gain


class DiversityAllocation(ImprovementAllocation):
    """Also favours subproblems with few solutions near their direction (MOEA/D-IRA).

    p = β × relative gain + (1 - β) (1 - density / largest density), where a subproblem's density
    counts the solutions whose nearest direction it is, on objectives scaled to the population.

    Attributes:
        convergence_weight: β.

    Differs from the paper:
        Its ε of 1e-50 is zero in float32, so the limit is taken instead. Its Algorithm 1 measures
        between two solutions and saves the population inside its loop; here the distance is from
        a solution to a direction, and the population is saved after the loop, as its text says.
    """

    convergence_weight: float = number(default=0.98, high=1)

    def _probability(self, relative_gain: Array, view: View) -> Array:
        population = view.population
        low, high = population.extent()
        scaled = in_units(population.f, low, high - low)
        nearest = nearest_directions(scaled, view.subproblems.directions)
        density = tally(nearest, population.valid, population.size).astype(float)
        sparsity = 1 - density / jnp.maximum(density.max(), 1)
        return self.convergence_weight * relative_gain + (1 - self.convergence_weight) * sparsity
