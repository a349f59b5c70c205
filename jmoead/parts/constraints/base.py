"""How constraint violations enter the comparison of two points."""

import abc
from typing import Annotated

import jax.numpy as jnp
from jax import Array

from jmoead.core.population import Population
from jmoead.core.shapes import PartState, Scalar, Values
from jmoead.parts.base import Part
from jmoead.parts.view import Contest
from jmoead.xla.order_statistics import tiered


class ConstraintHandling(Part, abc.ABC):
    """Violations up to a level count as none; above it, the smaller violation wins."""

    @abc.abstractmethod
    def level(self, state: PartState) -> Scalar | float:
        """The violation that is tolerated now. It must be finite."""

    def constraint_scale(self, first: Population) -> Annotated[Array, "(n_constraints,)"] | None:
        """What a decomposition divides each constraint by, given its first population."""
        return None

    def excess(self, state: PartState, violation: Values) -> Values:
        return jnp.where(violation > self.level(state), violation, 0)

    def contest(
        self, state: PartState, costs: Contest, challenger: Values, holder: Values
    ) -> Contest:
        """The contest between two points with these costs and these violations."""
        new, old = self.excess(state, challenger), self.excess(state, holder)
        return Contest(
            jnp.where(new == old, costs.challenger, new), jnp.where(new == old, costs.holder, old)
        )

    def restart(self, state: PartState) -> tuple[Scalar, Population] | None:
        """Whether a decomposition goes on from another population after this `update`, and that."""
        return None


class FeasibilityFirst(ConstraintHandling):
    """A feasible point beats an infeasible one, and a smaller violation a larger (Deb, 2000)."""

    def level(self, state: PartState) -> float:
        return 0.0


def merit(excess: Array, cost: Array) -> Array:
    """Integer keys that order feasible points by `cost`, ahead of the others by `excess`."""
    return tiered(excess > 0, jnp.where(excess > 0, excess, cost))
