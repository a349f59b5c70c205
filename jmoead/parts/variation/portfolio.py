"""Choosing among crossovers by how well each has been doing."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import number
from jmoead.core.space import Space
from jmoead.errors import InputError
from jmoead.parts.allocation.base import improvement_since, snapshot
from jmoead.parts.base import Sizes
from jmoead.parts.variation.base import Parents, Variation
from jmoead.parts.view import Brood, View
from jmoead.xla.indexing import take
from jmoead.xla.reductions import over_objectives

# Credit that every operator has for nothing, so that all start level.
_PRIOR = 0.01


class _Record(NamedTuple):
    own: tuple[Any, ...]
    holders: Population
    credit: Array
    effort: Array
    thresholds: Array


class Portfolio(Variation):
    """A crossover that makes each child with one of several, favouring those that lately gained.

    An operator's chance follows the square of its credit for each child made. A child that holds a
    slot at the end of its generation earns the square root of the margin by which it dominates the
    earlier holder, so a mere move along the front earns nothing. Where that holder was infeasible,
    the slot's relative gain counts instead.

    Attributes:
        operators: The crossovers.
        even_share: The share of the children that is split evenly, whatever the credit.
        credit_memory: The share of its credit that an operator keeps each generation.
    """

    operators: tuple[Variation, ...]
    even_share: float = number(default=0.15, high=1)
    credit_memory: float = number(default=0.9, high=1)

    def resolve(self, sizes: Sizes) -> Self:
        operators = self.operators if isinstance(self.operators, tuple | list) else ()
        if len(operators) < 2 or not all(isinstance(each, Variation) for each in operators):
            raise InputError("operators must be two or more crossovers, as in (SBX(), DE())")
        return self.replace(operators=tuple(each.resolve(sizes) for each in operators))

    def init(self, view: View) -> _Record:
        nothing = jnp.zeros(len(self.operators), float)
        return self._record(
            tuple(each.init(view) for each in self.operators), view, nothing, nothing
        )

    def update(self, state: _Record, view: View, brood: Brood) -> _Record:
        def operator_of(born: Array) -> Array:
            return _choice(state, brood.child_draws.fork(born).fork("crossover"))

        born, kinds = view.population.born, np.arange(len(self.operators))[:, None]
        earned = jnp.where(born >= brood.first_born, self._earned(state.holders, view), 0)
        credit = jnp.where(jax.vmap(operator_of)(born) == kinds, earned, 0).sum(1)
        credit /= jnp.maximum(credit.sum(), jnp.finfo(credit.dtype).tiny)
        effort = jnp.diff(state.thresholds, prepend=0, append=1)
        own = tuple(each.update(state.own[i], view, brood) for i, each in enumerate(self.operators))
        kept = self.credit_memory
        return self._record(own, view, kept * state.credit + credit, kept * state.effort + effort)

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        choice = _choice(state, draws)
        # Operators that differ only in their numbers share one piece of compiled code.
        pairs = list(zip(self.operators, state.own, strict=True))
        forms: list[Any] = [jax.tree.structure(pair) for pair in pairs]
        distinct = list(dict.fromkeys(forms))

        def branch(form: Any) -> Any:
            members = [i for i, own in enumerate(forms) if own == form]
            place = sum((choice >= i).astype(jnp.int32) for i in members[1:])
            alike = [pairs[i] for i in members]
            operator, own = jax.tree.map(lambda *values: take(jnp.stack(values), place), *alike)
            return lambda: operator.vary(own, child, parents, space, draws.fork("operator"))

        which = take(np.array([distinct.index(form) for form in forms], np.int32), choice)
        return lax.switch(which, [branch(form) for form in distinct])

    def _earned(self, holders: Population, view: View) -> Array:
        ahead = view.offset(holders.f) - view.offset(view.population.f)
        margin = jnp.clip(over_objectives(jnp.minimum, ahead), 0, 1)
        gain = jnp.where(view.excess(holders) > 0, improvement_since(holders, view), margin)
        return jnp.sqrt(jnp.where(gain > 0, gain, 0))

    def _record(self, own: Any, view: View, credit: Array, effort: Array) -> _Record:
        rates = ((credit + _PRIOR) / (effort + _PRIOR)) ** 2
        chances = self.even_share / len(rates) + (1 - self.even_share) * rates / rates.sum()
        return _Record(own, snapshot(view.population), credit, effort, jnp.cumsum(chances)[:-1])


def _choice(state: _Record, draws: Draws) -> Array:
    return (draws.uniform("choice") > state.thresholds).sum(dtype=jnp.int32)
