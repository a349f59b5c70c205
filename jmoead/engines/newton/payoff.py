"""Shares the budget between walkers and evolution, by what each has lately gained for it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoead.core.population import Population
from jmoead.parts.view import View
from jmoead.xla.batching import select

# The walkers' evaluations for each one of evolution's.
_LEAST_ODDS, _FIRST_ODDS, _MOST_ODDS = 0.015, 2.0, 5.0
_RISE, _FALL = 2.0, 0.5
# Once neither gains, the budget goes to whichever still finds feasible points.
_WORTH_OF_FEASIBLE = 1e-5


class Payoff(NamedTuple):
    """The account of a run. `gains` and `costs` are (2,): evolution's, and then the walkers'.

    Attributes:
        odds: How many evaluations the walkers get for each one of evolution's.
        allowance: The evaluations that they have got and not spent.
        gains: What each has gained since the odds last changed.
        costs: The evaluations that each has spent on that.
        least_violation: The least of any point so far.
    """

    odds: Array
    allowance: Array
    gains: Array
    costs: Array
    least_violation: Array

    @classmethod
    def first(cls, population: Population) -> "Payoff":
        none = jnp.zeros(2, float)
        return cls(none[0] + _FIRST_ODDS, none[0], none, none, population.violation.min())

    def after_children(
        self, view: View, known: Population, children: Population, is_found: Array, real: Array
    ) -> "Payoff":
        """With the gains of a batch over the `known` points. Walkers found those in `is_found`."""
        sides = jnp.stack([~is_found, is_found]) & real[None]

        def costs_of(points: Population) -> Array:
            return jnp.where(points.feasible[:, None], view.cost(points.f[:, None]), jnp.inf)

        # Each subproblem's best feasible cost, and as one more the least violation.
        old = jnp.append(costs_of(known).min(0), self.least_violation)
        each = jnp.column_stack([costs_of(children), children.violation])
        new = jnp.where(sides[:, :, None], each[None], jnp.inf).min(1)
        gains = jnp.where(new < old[None], 1 - new / old[None], 0).sum(1)
        gains += _WORTH_OF_FEASIBLE * (sides & children.feasible[None]).sum(1, dtype=float)
        return self._replace(
            gains=self.gains + gains,
            costs=self.costs + sides.sum(1, dtype=float),
            least_violation=jnp.minimum(self.least_violation, new[:, -1].min()),
        )

    def judged(self, was_tried: Array) -> "Payoff":
        """With new odds and a clean slate, if the generation held the outcome of a walk."""
        pays = self.gains[1] * self.costs[0] > self.gains[0] * self.costs[1]
        odds = jnp.clip(self.odds * jnp.where(pays, _RISE, _FALL), _LEAST_ODDS, _MOST_ODDS)
        none = jnp.zeros_like(self.gains)
        return select(was_tried, self._replace(odds=odds, gains=none, costs=none), self)

    def charged(self, spent: Array) -> "Payoff":
        return self._replace(allowance=self.allowance - spent, costs=self.costs.at[1].add(spent))

    def credited(self, evaluations: Array, is_trusted: Array | bool) -> "Payoff":
        """With the allowance that so many evaluations of evolution's earn the walkers."""
        odds = jnp.where(is_trusted, self.odds, _LEAST_ODDS)
        return self._replace(allowance=self.allowance + odds * evaluations)
