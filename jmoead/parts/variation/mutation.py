"""Mutation: small random changes to a few variables."""

import functools
import operator
from collections.abc import Iterable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number
from jmoead.core.space import Space
from jmoead.ops.steps.mutation import mutate_at_rate, mutate_in_turns, polynomial_step
from jmoead.parts.guarantees import knows_every_kind
from jmoead.parts.variation.base import Family, Parents, Variation
from jmoead.parts.variation.numbers import another_option, number_box, on_numbers
from jmoead.parts.variation.permutations import any_move, movable, reorder_one
from jmoead.parts.view import Outcome, View
from jmoead.xla.indexing import put, take
from jmoead.xla.powers import power
from jmoead.xla.reductions import compact, count, greatest_float, over_objectives

# One step is kept for each halving of the range, so that small gains never push out a leap.
_OCTAVES = 5


class PolynomialMutation(Variation):
    """Bounded polynomial mutation (Deb and Goyal, 1996).

    An integer variable that mutates moves by at least 1, so a binary one flips. A choice without
    an order takes any other option. Half of the children with permutations get an inversion, an
    insertion or a swap, unless the rate is 0; their entries do not count in n_var.

    Attributes:
        mutation_eta: The distribution index: the larger, the smaller the steps.
        mutation_rate: Each variable's chance to mutate; by default 1 / n_var, and at most 1/2.
    """

    mutation_eta: float = number(default=20.0)
    mutation_rate: float | None = number(default=None, high=1)

    @knows_every_kind
    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        x = on_numbers(
            functools.partial(self._step_numbers, draws), space, child, choose=another_option(draws)
        )
        if not movable(space.layout):
            return x
        moves = draws.chance("reordered", 0.5) & (self.mutation_rate != 0)
        return jnp.where(moves, reorder_one(any_move, x, x, space.layout, draws), x)

    def _step_numbers(self, draws: Draws, space: Space, child: Array) -> Array:
        rate = min(0.5, 1 / space.n_var) if self.mutation_rate is None else self.mutation_rate
        return mutate_at_rate(child, space, rate, self.mutation_eta, draws)


class MultiscaleMutation(Variation):
    """Polynomial mutation of a few variables, with a step size drawn anew for each.

    A child that equals a parent always mutates, so that no evaluation is spent on a copy.
    Beside other variables, the permutations together count as one more.

    Attributes:
        mutation_chance: The chance that any other child mutates.
        coarsest_eta: The least distribution index, whose steps can cross the box.
        finest_eta: The largest. Coarse indices are the likelier.
        further_chance: The chance, after each variable, that one more mutates.
        replay_chance: The chance that a real variable takes a step that lately made a child
            dominate its parent, in any variable. Local optima often lie at like distances, and
            a blind step seldom hits the next. None keeps no such steps.
    """

    mutation_chance: float = number(default=0.35, high=1)
    coarsest_eta: float = number(default=1.0, low=1e-3)
    finest_eta: float = number(default=100.0, low=1e-3)
    further_chance: float = number(default=0.35, high=0.5)
    replay_chance: float | None = number(default=None, high=1)
    _mutates_copies: ClassVar[bool] = True

    def init(self, view: View) -> tuple[Array, ...]:
        """The variables that are not pinned, how many they are, and any steps to replay."""
        box = number_box(view.space)
        if not box.n_var:
            return jnp.zeros(0, jnp.int32), jnp.int32(0)
        free = compact(box.upper > box.lower)
        replays = self.replay_chance is not None and view.subproblems is not None
        return (*free, jnp.zeros(_OCTAVES, float)) if replays else free

    @knows_every_kind
    def breed(
        self, state: Any, view: View, child: Array, family: Family, draws: Draws
    ) -> tuple[Array, Array | None]:
        """The mutated child, and its tag.

        Its tag is the step as a share of the range, if just one real variable moved.
        """
        x, space = self._mutate(state, child, family.parents, view.space, draws), view.space
        if len(state) < 3:
            return x, None
        box = space.box
        after, before = space.coordinates(x), space.coordinates(child)
        moved, (lower, upper) = jnp.abs(after - before), box.step_bounds(before)
        counted = (moved > 0) & ~box.layout.integer_mask
        step = greatest_float(jnp.where(counted, moved / (upper - lower), 0))
        return x, jnp.where(count(moved > 0) == 1, step, 0)

    def after_children(self, state: Any, view: View, outcome: Outcome) -> Any:
        if outcome.tags is None:
            return state
        children, parents = outcome.children, view.population.take(outcome.subproblems)
        # Not better in all, since an objective that is 0 at an edge of the front stays so.
        is_better = over_objectives(jnp.logical_and, children.f <= parents.f)
        is_better &= over_objectives(jnp.logical_or, children.f < parents.f)
        won = is_better & children.valid & (children.violation <= parents.violation)
        steps, top = jnp.where(won, outcome.tags, 0)[None], 0.5 ** np.arange(_OCTAVES)[:, None]
        rows = lax.iota(jnp.int32, children.size)[None]
        last = jnp.where((steps <= top) & (steps > top / 2), rows, -1).max(1)
        return *state[:2], jnp.where(last < 0, state[2], take(outcome.tags, jnp.maximum(last, 0)))

    def _mutate(
        self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws
    ) -> Array:
        copied = _is_among(parents[:2] if space.layout.kinds is None else parents, child)
        mutates = copied | draws.chance("mutates", self.mutation_chance)
        stepped = functools.partial(self._step_numbers, state, mutates, draws)
        x = on_numbers(stepped, space, child, choose=another_option(draws))
        if not movable(space.layout):
            return x
        n_free = state[1].astype(float)
        moves = jnp.where(n_free > 0, mutates & draws.chance("reordered", 1 / (n_free + 1)), copied)
        return jnp.where(moves, reorder_one(any_move, x, x, space.layout, draws), x)

    def _step_numbers(
        self, state: Any, mutates: Array, draws: Draws, space: Space, child: Array
    ) -> Array:
        free, n_free, *known = state

        def variable(turn: Array) -> Array:
            place = draws.uniform_at("variable", turn) * n_free.astype(float)
            return take(free, place.astype(jnp.int32))

        def stepped(x: Array, index: Array | None, turn: Array) -> Array:
            span = jnp.asarray(self.finest_eta / self.coarsest_eta, x.dtype)
            eta = self.coarsest_eta * power(span, draws.uniform_at("eta", turn) ** 2)
            step = draws.uniform_at("step", turn)
            blind = polynomial_step(take(x, index), index, space, eta, step)
            if self.replay_chance is None or not known:
                return blind
            octave = (draws.uniform_at("octave", turn) * _OCTAVES).astype(jnp.int32)
            share = take(known[0], octave)
            replays = (draws.uniform_at("replay", turn) < self.replay_chance) & (share > 0)
            replays &= ~take(space.layout.integer_mask, index)
            share = jnp.where(step > 0.5, share, -share)
            return jnp.where(replays, _shift(take(x, index), index, space, share), blind)

        return mutate_in_turns(child, mutates, self.further_chance, variable, stepped, draws)


def mutate_if_copy(parents: Iterable[Array], child: Array, space: Space, draws: Draws) -> Array:
    """`child`, with one variable mutated if it equals a parent, as discrete children often do."""

    def mutated() -> Array:
        box = space.box
        free, n_free = compact(box.upper > box.lower)
        index = take(free, draws.integer("variable", jnp.maximum(n_free, 1)))
        is_ordering = space.layout.column_kinds == "permutation"

        def stepped(box: Space, x: Array) -> Array:
            own = take(np.maximum(np.cumsum(~is_ordering) - 1, 0).astype(np.int32), index)
            return put(x, own, polynomial_step(take(x, own), own, box, 20.0, draws.uniform("step")))

        x = on_numbers(stepped, space, child, choose=another_option(draws))
        moved = reorder_one(any_move, child, child, space.layout, draws)
        return jnp.where(take(is_ordering, index), moved, x)

    return lax.cond(_is_among(parents, child), mutated, lambda: child)


def _is_among(parents: Iterable[Array], child: Array) -> Array:
    return functools.reduce(operator.or_, (count(child != parent) == 0 for parent in parents))


def _shift(value: Array, index: Array | None, space: Space, share: Array) -> Array:
    """Variable `index`, or all, moved by a share of its range; the other way if it has no room."""
    lower, upper = space.step_bounds(value, index)
    step = share * (upper - lower)
    fits = (value + step >= lower) & (value + step <= upper)
    return jnp.clip(value + jnp.where(fits, step, -step), lower, upper)
