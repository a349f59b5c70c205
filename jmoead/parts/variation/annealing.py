"""The crossover and mutation of Liu and Li (2009), whose steps shrink as the budget is spent.

The formulas are that paper's equations 5 and 6 as the MOOtation library quotes them. PlatEMO's
steps are longer: it takes v^-a in the crossover too, and 0.25 for the mutation's 0.15.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number
from jmoead.core.space import Space
from jmoead.parts.guarantees import knows_every_kind
from jmoead.parts.variation.base import Family, Variation
from jmoead.parts.variation.numbers import another_option, on_numbers
from jmoead.parts.variation.permutations import PositionCrossover, any_move, movable, reorder_one
from jmoead.parts.view import View
from jmoead.xla.reductions import any_true


class AnnealedCrossover(Variation):
    """child + r (child - mate), with one r = (2u - 1) (1 - v^a) for all variables.

    u and v are uniform, and a = (1 - progress)^0.7. A value past a bound lands in the nearer half
    of the way from that bound to where it was. A choice without an order gets uniform crossover,
    and a permutation `PositionCrossover`.
    """

    @knows_every_kind
    def breed(
        self, state: Any, view: View, child: Array, family: Family, draws: Draws
    ) -> tuple[Array, None]:
        def moved(box: Space, own: Array, mate: Array) -> Array:
            return _within(box, own, _step(_heat(view), draws, ()) * (own - mate), draws)

        def choose(_: Array, box: Space, own: Array, mate: Array) -> Array:
            return jnp.where(draws.chance("chosen", 0.5, own.shape), mate, own)

        x = on_numbers(moved, view.space, child, family.mates[0], choose=choose)
        return PositionCrossover().vary(None, x, family.parents, view.space, draws), None


class AnnealedMutation(Variation):
    """A mutating variable moves by 0.15 (2u - 1) (1 - v^-a) of its range.

    u, v, a and the bounds are as in `AnnealedCrossover`. A choice that moves takes any other
    option. Half of the children with permutations get an inversion, an insertion or a swap, unless
    the rate is 0.

    Attributes:
        mutation_rate: Each variable's chance to mutate; by default 1 / n_var. Unless it is 0, at
            least one does.
    """

    mutation_rate: float | None = number(default=None, high=1)

    @knows_every_kind
    def breed(
        self, state: Any, view: View, child: Array, family: Family, draws: Draws
    ) -> tuple[Array, None]:
        def moved(box: Space, own: Array) -> Array:
            rate = 1 / box.n_var if self.mutation_rate is None else self.mutation_rate
            lower, upper = box.step_bounds(own)
            step = 0.15 * _step(-_heat(view), draws, own.shape) * (upper - lower)
            mutates = draws.chance("mutates", rate, own.shape)
            forced = lax.iota(jnp.int32, box.n_var) == draws.integer("forced", box.n_var)
            mutates |= forced & ~any_true(mutates) & (rate > 0)
            return _within(box, own, jnp.where(mutates, step, 0), draws)

        x = on_numbers(moved, view.space, child, choose=another_option(draws))
        if movable(layout := view.space.layout):
            moves = draws.chance("reordered", 0.5) & (self.mutation_rate != 0)
            x = jnp.where(moves, reorder_one(any_move, x, x, layout, draws), x)
        return x, None


def _heat(view: View) -> Array:
    return jnp.maximum(1 - view.progress, 0) ** 0.7


def _step(exponent: Array, draws: Draws, shape: tuple[int, ...]) -> Array:
    return (2 * draws.uniform("sign", shape) - 1) * (1 - draws.uniform("size", shape) ** exponent)


def _within(box: Space, x: Array, step: Array, draws: Draws) -> Array:
    lower, upper = box.limits
    bound = jnp.where(step > 0, upper, lower)
    back = bound + 0.5 * draws.uniform("back", x.shape) * (x - bound)
    return box.repair(jnp.where(jnp.abs(step) > jnp.abs(bound - x), back, x + step), draws)
