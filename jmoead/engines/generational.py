"""The loop of NSGA-II and its relatives: breed a generation, then keep the best of old and new."""

from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import slot, strongly_typed
from jmoead.engines.algorithm import Algorithm, State
from jmoead.ops.weights import default_size
from jmoead.parts.base import Sizes
from jmoead.parts.constraints.base import ConstraintHandling, FeasibilityFirst
from jmoead.parts.scaling.ideal import BestSeen
from jmoead.parts.selection import BinaryTournament, Selection
from jmoead.parts.survival.base import Survival
from jmoead.parts.survival.crowding import CrowdedFronts
from jmoead.parts.variation.base import Variation
from jmoead.parts.variation.mutation import PolynomialMutation
from jmoead.parts.variation.sbx import SBX
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import each
from jmoead.xla.indexing import put, take

# The parts whose `update` is called after each generation, in this order.
_UPDATED = ("constraint_handling", "crossover", "mutation")


class GenerationalState(State):
    """The state of a generational run.

    Attributes:
        ideal: The best value of each objective among the feasible points seen; infinite at first.
        parts: Each part's own state, by the name of its role.
        traits: What the selection keeps with each point of the population.
        children: This generation's children so far.
        child_traits: Their traits.
        first_born: The evaluation index of this generation's first child.
    """

    ideal: Array
    parts: dict[str, Any]
    traits: Any
    children: Population
    child_traits: Any
    first_born: Array


class Generational(Algorithm[GenerationalState]):
    """A (μ + μ) algorithm, made of parts. Left alone, they give an NSGA-II.

    All of a generation's children come from the same parents, so `batch_size`, by default the
    whole generation, only sets how many are evaluated at once. There are no subproblems: the
    `View` that parts get has no `subproblems` and no `scalarizing`, and so no `cost` or `contest`.
    """

    selection: Selection = slot(Selection, default=BinaryTournament())
    crossover: Variation = slot(Variation, default=SBX())
    mutation: Variation = slot(Variation, default=PolynomialMutation())
    survival: Survival = slot(Survival, default=CrowdedFronts())
    constraint_handling: ConstraintHandling = slot(ConstraintHandling, default=FeasibilityFirst())

    def _resolved(self, outline: Outline) -> Self:
        pop_size = self.pop_size or default_size(outline.n_obj)
        sizes = Sizes(outline, pop_size, n_neighbors=pop_size)
        roles = ("selection", "survival", *_UPDATED)
        return self.replace(
            pop_size=pop_size,
            batch_size=self._batch_size_within(pop_size, pop_size),
            **{role: getattr(self, role).resolve(sizes) for role in roles},
        )

    def _start(self, common: State) -> GenerationalState:
        population = common.population
        capacity = self.pop_size + -self.pop_size % self.batch_size
        state = GenerationalState(
            **vars(common),
            ideal=jnp.full(common.outline.n_obj, jnp.inf, float),
            parts=dict.fromkeys(("selection", "survival", *_UPDATED)),
            traits=None,
            children=population.empty(capacity),
            child_traits=None,
            first_born=common.evaluations,
        )
        for role in _UPDATED:
            state = _with_parts(state, **{role: getattr(self, role).init(self._view(state))})
        state = self._observe(state, population)
        state = _with_parts(state, survival=self.survival.init(self._view(state)))
        traits = strongly_typed(self.selection.first_traits(self._view(state)))
        blank = jax.tree.map(
            lambda leaf: jnp.zeros((capacity, *leaf.shape[1:]), leaf.dtype), traits
        )
        return self._survive(state.replace(child_traits=blank), population, traits)

    def _view(self, state: GenerationalState) -> View:
        ideal = jnp.where(state.ideal < jnp.inf, state.ideal, 0)
        return View(
            population=state.population,
            subproblems=cast(Any, None),
            space=state.space,
            ideal=ideal,
            reference=ideal,
            scale=None,
            archive=None,
            progress=state.progress,
            generation=state.generation,
            batch_size=self.batch_size,
            scalarizing=cast(Any, None),
            constraint_handling=self.constraint_handling,
            constraint_state=state.parts["constraint_handling"],
        )

    def _breed(self, state: GenerationalState) -> tuple[Array, Any]:
        view, own = self._view(state), state.parts

        def breed(born: Array) -> tuple[Array, Any]:
            row = jnp.minimum(born - state.first_born, self.pop_size - 1)
            shared = state.generation_draws().fork("family").fork(self.selection.family(row))
            parents, traits = self.selection.parents(
                own["selection"], view, state.traits, row, shared.fork("selection")
            )
            child = self.crossover.vary(
                own["crossover"], parents.current, parents, state.space, shared.fork("crossover")
            )
            draws = state.child_draws(born).fork("mutation")
            return self.mutation.vary(own["mutation"], child, parents, state.space, draws), traits

        born = state.evaluations + lax.iota(jnp.int32, self.batch_size)
        return lax.optimization_barrier(each(breed, born))

    def _accept(
        self, state: GenerationalState, children: Population, context: Any
    ) -> GenerationalState:
        made = state.evaluations - state.first_born
        children, traits = jax.tree.map(
            lambda rows, new: put(rows, made, new),
            (state.children, state.child_traits),
            (children, context),
        )
        return state.replace(children=children, child_traits=traits)

    def _end_generation(self, state: GenerationalState) -> GenerationalState:
        rows, made = lax.iota(jnp.int32, self.pop_size), state.evaluations - state.first_born
        children, traits = jax.tree.map(
            lambda leaf: leaf[: self.pop_size], (state.children, state.child_traits)
        )
        children = children.keep(rows < made)
        for role in _UPDATED:
            brood = Brood(
                children=children,
                subproblems=rows,
                first_born=state.first_born,
                count=made,
                draws=state.generation_draws().fork(role),
                child_draws=state.all_child_draws(),
            )
            updated = getattr(self, role).update(state.parts[role], self._view(state), brood)
            state = _with_parts(state, **{role: updated})
        # Children come first and so win ties, which lets the population drift across a plateau.
        traits = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), traits, state.traits)
        return self._survive(
            self._observe(state, children), children.join(state.population), traits
        )

    def _observe(self, state: GenerationalState, points: Population) -> GenerationalState:
        feasible = points.keep(self._view(state).excess(points) == 0)
        return state.replace(ideal=BestSeen().observe(state.ideal, feasible))

    def _survive(
        self, state: GenerationalState, points: Population, traits: Any
    ) -> GenerationalState:
        """Makes the best of `points` the population, and begins a generation."""
        draws = state.generation_draws().fork("survival")
        own, rows, standing = self.survival.survivors(
            state.parts["survival"], self._view(state), points, self.pop_size, draws
        )
        state = state.replace(
            population=points.take(rows),
            traits=jax.tree.map(lambda leaf: take(leaf, rows), traits),
            remaining=jnp.int32(self.pop_size),
            first_born=state.evaluations,
        )
        prepared = self.selection.prepare(self._view(state), standing)
        return _with_parts(state, survival=own, selection=prepared)


def _with_parts(state: GenerationalState, **states: Any) -> GenerationalState:
    return state.replace(parts=state.parts | strongly_typed(states))
