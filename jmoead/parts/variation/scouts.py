"""Evolution strategies that search apart from the population, and feed it what they find."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number, size
from jmoead.core.space import Layout
from jmoead.ops.steps.matrix_adaptation import Strategies, adapt
from jmoead.parts.base import Part
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import when
from jmoead.xla.fusion import stored
from jmoead.xla.indexing import take
from jmoead.xla.reductions import count, over_objectives

_MOST_VARIABLES = 100
# With more, the population needs the whole budget to leave local fronts.
_MOST_OBJECTIVES = 6
# In a run with fewer generations, their time would end before they had learnt anything.
LEAST_GENERATIONS = 140
_NOBODY = -1
# A strategy this narrow has found its basin, which the population can finish.
_SETTLED = 0.005
# Much of the sum in a cost blunts the ridge that Tchebycheff's function has along its direction.
_AUGMENTATION = 0.25
_OUTSIDE_PENALTY = 10


class _Search(NamedTuple):
    strategies: Strategies
    slots: Array


class _Sample(NamedTuple):
    scout: Array
    z: Array
    outside: Array


class Scouts(Part):
    """For part of the run, most children are drawn by a few evolution strategies instead.

    Each scout works on one subproblem, and learns a step size and a covariance from its own
    samples alone. It keeps no best point, so it passes over small local optima and follows rotated
    valleys. One that has settled starts again on a random subproblem.

    Scouts need real variables, at most 100 of them, at most 6 objectives, and a budget of 140
    generations. Otherwise every child stays as it is.

    Attributes:
        n_scouts: How many strategies there are.
        scout_share: The share of the children that they draw.
        scout_from: The share of the budget at which they begin.
        scout_until: The share at which they end.
    """

    n_scouts: int = size(default=3)
    scout_share: float = number(default=0.8, high=1)
    scout_from: float = number(default=0.06, high=1)
    scout_until: float = number(default=0.32, high=1)

    def init(self, view: View) -> _Search | None:
        if not _suits(view.space.layout, len(view.ideal)):
            return None
        # Weights are listed in order, so these are far apart, and the outer two near the ends.
        places = (np.arange(self.n_scouts) + 0.15) / (self.n_scouts - 0.7)
        slots = np.round(places * (view.population.size - 1)).astype(np.int32)
        return _Search(Strategies.begun(self.n_scouts, view.space.n_var), jnp.asarray(slots))

    def draw(self, state: Any, view: View, child: Array, draws: Draws) -> tuple[Array, Any]:
        """A scout's sample or else the `child` that was bred, and its tag."""
        space, box = view.space, view.space.box

        def sampled() -> tuple[Array, _Sample]:
            scout = draws.integer("scout", self.n_scouts)
            mean, shape, _, step = (take(leaf, scout) for leaf in state.strategies)
            z = stored(draws.normal("z", child.shape))
            unit = stored(mean + step * (z[:, None] * shape).sum(0))
            inside = jnp.clip(unit, *_unit_limits(space.layout))
            x = space.at(box.clip(box.lower + inside * (box.upper - box.lower)))
            return x, _Sample(scout, z, ((unit - inside) ** 2).sum())

        def kept() -> tuple[Array, _Sample]:
            return child, _Sample(jnp.int32(_NOBODY), jnp.zeros_like(child), jnp.zeros((), float))

        is_due = (view.progress >= self.scout_from) & (view.progress < self.scout_until)
        is_due &= (view.generation + 1).astype(float) >= LEAST_GENERATIONS * view.progress
        return lax.cond(is_due & draws.chance("scouted", self.scout_share), sampled, kept)

    def without(self, tags: _Sample, is_replaced: Array) -> _Sample:
        """The tags of a batch in which some children gave way to points that no scout drew."""
        return tags._replace(scout=jnp.where(is_replaced, _NOBODY, tags.scout))

    def update(self, state: Any, view: View, brood: Brood) -> _Search | None:
        if state is None:
            return None
        rows = lax.iota(jnp.int32, brood.children.size)
        scouts = jnp.where(rows < brood.count, brood.tags.scout, _NOBODY)

        def learn(search: _Search) -> _Search:
            own = scouts[None] == lax.iota(jnp.int32, self.n_scouts)[:, None]
            ranks = _ranks(view, brood, scouts, take(search.slots, jnp.maximum(scouts, 0)))
            limits = _unit_limits(view.space.layout)
            strategies = adapt(search.strategies, brood.tags.z, own, ranks, limits)
            fresh = _Search(
                Strategies.begun(*strategies.mean.shape),
                brood.draws.integer("slots", view.population.size, search.slots.shape),
            )
            goes_on = strategies.spread >= _SETTLED
            return jax.tree.map(
                lambda kept, new: jnp.where(goes_on.reshape(-1, *[1] * (new.ndim - 1)), kept, new),
                _Search(strategies, search.slots),
                fresh,
            )

        return when(count(scouts != _NOBODY) > 0, learn, state)


def _suits(layout: Layout, n_obj: int) -> bool:
    is_small = layout.n_var <= _MOST_VARIABLES and n_obj <= _MOST_OBJECTIVES
    return is_small and layout.is_continuous


def _unit_limits(layout: Layout) -> tuple[Any, Any]:
    """Those of the unit box, which an unbounded variable may leave."""
    if not layout.has_unbounded:
        return 0, 1
    is_free = layout.unbounded_mask
    return jnp.where(is_free, -jnp.inf, 0), jnp.where(is_free, jnp.inf, 1)


def _ranks(view: View, brood: Brood, scouts: Array, slots: Array) -> Array:
    """Each child's place among its scout's: by violation, and then by cost. Failures come last."""
    children, rows = brood.children, lax.iota(jnp.int32, len(scouts))
    summed = over_objectives(jnp.add, jnp.abs(view.offset(children.f)))
    costs = view.cost(children.f, slots) + _AUGMENTATION * summed
    costs = jnp.where(children.valid, costs * (1 + _OUTSIDE_PENALTY * brood.tags.outside), jnp.inf)
    costs, excess = stored((costs, view.excess(children)))
    is_before = rows[None] < rows[:, None]
    for key in costs, excess:
        is_before = (key[None] < key[:, None]) | ((key[None] == key[:, None]) & is_before)
    return 1 + count(is_before & (scouts[None] == scouts[:, None])).astype(float)
