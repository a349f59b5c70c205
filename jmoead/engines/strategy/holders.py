"""The evaluated points that a strategy answers with. They play no part in its search."""

import jax.numpy as jnp
from jax import Array

from jmoead.core.population import Population, least_violating
from jmoead.engines.noise.tally import with_values
from jmoead.engines.state import Batch
from jmoead.engines.strategy.state import StrategyState
from jmoead.ops.geometry.vectors import squared_distance
from jmoead.xla.indexing import take
from jmoead.xla.reductions import argmin


def best_so_far(state: StrategyState, slots: Array, children: Population, _: Batch) -> Population:
    """Returns the population after every child was offered to the subproblems in `slots`."""
    holders, costs, weights = (
        state.population,
        state.bearings.costs,
        take(state.grid.weights, slots),
    )
    offers = costs(children.f[None], weights[:, None])
    best = children.take(argmin(jnp.where(least_violating(children)[None], offers, jnp.inf)))
    is_level = (best.violation == holders.violation) & best.valid
    is_better = is_level & (costs(best.f, weights) < costs(holders.f, weights))
    return best.where((best.violation < holders.violation) | is_better, holders)


def latest_on_curve(
    state: StrategyState, slots: Array, children: Population, batch: Batch
) -> Population:
    """Returns the population under noise, where the best values so far are only the luckiest."""
    weights, is_on_curve = state.grid.weights, children.valid & (batch.tags.stamp % 2 == 0)
    gaps = squared_distance(take(weights, slots)[:, None], take(weights, batch.subproblem))
    rows = argmin(jnp.where(is_on_curve[None], gaps, jnp.inf))
    means = take(state.bearings.means, take(batch.subproblem, rows))
    latest = with_values(children.take(rows), means, take(is_on_curve, rows))
    return latest.where(latest.valid, state.population)
