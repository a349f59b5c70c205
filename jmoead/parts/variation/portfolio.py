"""Choosing among crossovers by how well each has been doing."""

import dataclasses
from collections.abc import Callable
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
from jmoead.ops.geometry import in_units
from jmoead.parts.allocation.base import improvement_since, snapshot
from jmoead.parts.base import Sizes
from jmoead.parts.variation.base import Family, Parents, Variation, is_built_in, may_tag, stages_of
from jmoead.parts.variation.permutations import (
    EdgeCrossover,
    Insertion,
    Inversion,
    OrderCrossover,
    PositionCrossover,
    Reordering,
    Swap,
    movable,
)
from jmoead.parts.view import Brood, Outcome, View
from jmoead.xla.indexing import take
from jmoead.xla.reductions import over_objectives, total

# Credit that every operator has for nothing, so that all start level.
_PRIOR = 0.01
_REORDERINGS = (
    EdgeCrossover(),
    OrderCrossover(),
    PositionCrossover(),
    Inversion(),
    Insertion(),
    Swap(),
)


class _Record(NamedTuple):
    own: tuple[Any, ...]
    holders: Population
    credit: Array
    effort: Array
    thresholds: Array


class _Tag(NamedTuple):
    choice: Array
    own: tuple[Any, ...]


class Portfolio(Variation):
    """A crossover that makes each child with one of several, favouring those that lately gained.

    An operator's chance follows the square of its credit for each child made. A child that holds a
    slot at the end of its generation earns the square root of the margin by which it dominates the
    earlier holder, so a mere move along the front earns nothing. Where that holder was infeasible,
    the slot's relative gain counts instead. In a generational engine, a child earns by the largest
    margin by which it dominates a parent.

    On a problem with permutations, a portfolio of built-in operators for numbers gains those for
    permutations, and where there is nothing else to vary it has those alone.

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
        layout = sizes.outline.layout
        has_own = any(isinstance(each, Reordering) for each in stages_of(operators))
        if movable(layout) and is_built_in(self) and not has_own:
            has_numbers = (layout.column_kinds != "permutation").any()
            operators = (*(operators if has_numbers else ()), *_REORDERINGS)
        return self.replace(operators=tuple(each.resolve(sizes) for each in operators))

    def init(self, view: View) -> _Record:
        nothing = jnp.zeros(len(self.operators), float)
        return self._record(
            tuple(each.init(view) for each in self.operators), view, nothing, nothing
        )

    @property
    def n_mates(self) -> int:
        return max(each.n_mates for each in self.operators)

    def update(self, state: _Record, view: View, brood: Brood) -> _Record:
        if view.subproblems is None:
            rows, earned = lax.iota(jnp.int32, brood.children.size), _margins(view, brood.children)
        else:
            rows = view.population.born - brood.first_born
            earned = jnp.where(rows >= 0, self._earned(state.holders, view), 0)
            rows = jnp.maximum(rows, 0)
        if brood.tags is None:
            # A caller of `vary` has no tags, but its draws tell.
            draws = brood.child_draws
            born = brood.first_born + rows
            choices = jax.vmap(lambda i: _choice(state, draws.fork(i).fork("crossover")))(born)
        else:
            choices = take(brood.tags.choice, rows)
        kinds = np.arange(len(self.operators), dtype=np.int32)[:, None]
        made = (choices[None] == kinds) & take(brood.children.valid, rows)[None]
        credit = total(jnp.where(made, earned, 0))
        credit /= jnp.maximum(credit.sum(), jnp.finfo(credit.dtype).tiny)
        effort = jnp.diff(state.thresholds, prepend=0, append=1)
        own = tuple(
            each.update(state.own[i], view, _for_operator(brood, i))
            for i, each in enumerate(self.operators)
        )
        kept = self.credit_memory
        return self._record(own, view, kept * state.credit + credit, kept * state.effort + effort)

    def after_children(self, state: _Record, view: View, outcome: Outcome) -> _Record:
        own = tuple(
            each.after_children(state.own[i], view, _for_operator(outcome, i))
            for i, each in enumerate(self.operators)
        )
        return state._replace(own=own)

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        def apply(operator: Variation, own: Any) -> tuple[Array, None]:
            return operator.vary(own, child, parents, space, draws.fork("operator")), None

        return self._chosen(state, _choice(state, draws), apply)[0]

    def breed(
        self, state: Any, view: View, child: Array, family: Family, draws: Draws
    ) -> tuple[Array, Any]:
        def apply(operator: Variation, own: Any) -> tuple[Array, Any]:
            return operator.breed(own, view, child, family, draws.fork("operator"))

        choice = _choice(state, draws)
        x, tags = self._chosen(state, choice, apply)
        return x, _Tag(choice, tags)

    def _chosen(self, state: _Record, choice: Array, apply: Callable[..., Any]) -> Any:
        """The chosen operator's child, and a tag for each operator, blank where it is another's."""
        # Operators that differ only in their numbers share one piece of compiled code.
        pairs = list(zip(self.operators, state.own, strict=True))
        forms: list[Any] = [jax.tree.structure(pair) for pair in pairs]
        distinct = list(dict.fromkeys(forms))
        shapes = [jax.eval_shape(apply, *pair)[1] if may_tag(pair[0]) else None for pair in pairs]

        def branch(form: Any) -> Any:
            members = [i for i, own in enumerate(forms) if own == form]
            place = sum((choice >= i).astype(jnp.int32) for i in members[1:])
            alike = [pairs[i] for i in members]
            operator, own = jax.tree.map(lambda *values: take(jnp.stack(values), place), *alike)

            def child_and_tags() -> Any:
                (x, tag), blanks = apply(operator, own), jax.tree.map(jnp.zeros_like, shapes)
                return x, tuple(tag if i in members else blank for i, blank in enumerate(blanks))

            return child_and_tags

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
        thresholds = total(jnp.where(np.tri(len(rates) - 1, len(rates), dtype=bool), chances, 0))
        return _Record(own, snapshot(view.population), credit, effort, thresholds)


def _for_operator(children: Any, operator: int) -> Any:
    """A `Brood` or an `Outcome`. An operator that tags its children sees only those as valid."""
    tag = children.tags
    if tag is None or tag.own[operator] is None:
        return dataclasses.replace(children, tags=None)
    own = children.children.keep(tag.choice == operator)
    return dataclasses.replace(children, children=own, tags=tag.own[operator])


def _margins(view: View, children: Population) -> Array:
    low, high = view.population.extent()
    ahead = in_units(view.population.f, children.f[:, None], high - low)
    margins = jnp.where(view.population.valid, over_objectives(jnp.minimum, ahead), 0)
    return jnp.sqrt(jnp.where(view.excess(children) == 0, jnp.clip(margins.max(1), 0, 1), 0))


def _choice(state: _Record, draws: Draws) -> Array:
    return (draws.uniform("choice") > state.thresholds).sum(dtype=jnp.int32)
