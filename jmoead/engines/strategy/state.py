"""The state of a strategy's run."""

from typing import NamedTuple

from jax import Array

from jmoead.engines.state import State
from jmoead.engines.strategy.bearings import Bearings
from jmoead.engines.strategy.grid import Grid
from jmoead.engines.strategy.pace import Pace
from jmoead.engines.strategy.samples import Samples
from jmoead.engines.strategy.trust import Trust
from jmoead.xla.indexing import take
from jmoead.xla.products import product


class Plan(NamedTuple):
    """What a generation does.

    Attributes:
        probes: Whether its points are pairs of probes, and not the curve's own.
        takes_gradients: Whether it is evaluated, and charged, with gradients.
        spread: Each variable's standard deviation in a probe, in widths of the box.
    """

    probes: Array
    takes_gradients: Array
    spread: Array


class StrategyState(State):
    """The population holds an evaluated point for each slot: the best, or under noise the latest.

    Attributes:
        grid: It is kept here since another machine's linear algebra may find other modes.
        coefficients: The curve's, (modes, n_var).
        refuge: A place where evaluations lately succeeded, (n_var,).
        penalty: The objectives that count as a failure in the search, (n_obj,).
    """

    grid: Grid
    coefficients: Array
    refuge: Array
    penalty: Array
    bearings: Bearings
    pace: Pace
    trust: Trust
    samples: Samples
    plan: Plan

    def places(self, subproblems: Array) -> Array:
        """Returns where the curve is at these subproblems, (subproblems, n_var)."""
        return product(take(self.grid.basis, subproblems), self.coefficients)
