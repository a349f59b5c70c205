"""Which of a strategy's subproblems are sampled and answered for: all, or those near an aim."""

import jax.numpy as jnp
from jax import Array, lax

from jmoead.engines.strategy.state import StrategyState
from jmoead.engines.surrogate.focus import Focus
from jmoead.ops.aspiration import RADIUS, regions
from jmoead.xla.indexing import take
from jmoead.xla.reductions import count

# One in so many keeps track of the whole front, whose range says how large a region is.
_WIDE_EVERY = 5


def sampled(turns: Array, state: StrategyState, focus: Focus | None) -> Array:
    """Returns the subproblem of each of these turns, which count through the whole run."""
    size = len(state.grid.weights)
    if focus is None:
        return turns % size
    order, inside = _nearest_first(state, focus)
    wide = turns // _WIDE_EVERY
    aimed = jnp.where(turns % _WIDE_EVERY == 0, wide % size, take(order, (turns - wide) % inside))
    return jnp.where(state.progress >= focus.narrow_from, aimed, turns % size)


def of_slots(state: StrategyState, focus: Focus | None) -> tuple[Array, Array]:
    """Returns the subproblem of each slot of the population, and whether it is for the answer."""
    slots, size = state.grid.slots, len(state.grid.slots)
    if focus is None:
        return slots, jnp.ones(size, bool)
    order, inside = _nearest_first(state, focus)
    turns, aimed = lax.iota(jnp.int32, size), jnp.minimum(inside, size - size // _WIDE_EVERY)
    wide = (turns - aimed) * (size - 1) // jnp.maximum(size - aimed - 1, 1)
    return jnp.where(turns < aimed, order[:size], take(slots, wide.clip(0))), turns < aimed


def _nearest_first(state: StrategyState, focus: Focus) -> tuple[Array, Array]:
    """Returns the subproblems with those near an aspiration first, and how many those are."""
    f = state.bearings.means[:, : state.outline.n_obj]
    is_near = regions(f, jnp.ones(len(f), bool), focus.aspirations).distance(f) <= RADIUS
    return jnp.argsort(~is_near, stable=True).astype(jnp.int32), jnp.maximum(count(is_near), 1)
