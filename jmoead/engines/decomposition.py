"""The one MOEA/D loop. Every variant is this engine with other parts."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.batching import each, when
from jmoead.core.draws import Draws
from jmoead.core.errors import InputError
from jmoead.core.indexing import NO_SLOT, put, take
from jmoead.core.platform import on_cpu
from jmoead.core.population import Population
from jmoead.core.problem import Outline
from jmoead.core.pytree import fields, flag, share, size, slot, strongly_typed
from jmoead.engines.algorithm import Algorithm, State
from jmoead.engines.placement import place
from jmoead.ops.neighbors import nearest_neighbors, nearest_neighbors_traced
from jmoead.ops.weights import default_size
from jmoead.parts.adaptation import WeightAdaptation
from jmoead.parts.allocation import Allocation, EverySubproblem
from jmoead.parts.archive import Archive
from jmoead.parts.base import Part, Sizes
from jmoead.parts.constraints import ConstraintHandling, FeasibilityFirst
from jmoead.parts.ideal import BestSeen, IdealPoint
from jmoead.parts.mating import Mating, Pool, UniformMating
from jmoead.parts.mutation import PolynomialMutation
from jmoead.parts.normalization import Normalization, PopulationRange
from jmoead.parts.replacement import PoolReplacement, Replacement
from jmoead.parts.scalarizing import ModifiedTchebycheff, Scalarizing
from jmoead.parts.variation import DE, Parents, Variation
from jmoead.parts.view import Brood, Subproblems, View
from jmoead.parts.weights import EvenWeights, Weights

# Offering each child of a batch to everybody costs batch_size × pop_size. Past this product,
# a random sample of slots stands for everybody.
_LARGEST_EXACT_POOL_WORK = 2**22
_POOL_SAMPLE = 256

# The parts that keep a state, in the order it is made and updated; each sees those before it.
_STATEFUL = (
    "normalization",
    "constraint_handling",
    "archive",
    "mating",
    "crossover",
    "mutation",
    "replacement",
    "adaptation",
)


class DecompositionState(State):
    """The state of a decomposition run.

    Attributes:
        parts: Each part's own state, by the name of its role.
        queue: The allocation's plan: the slot of each child to come.
        cursor: How much of the plan earlier generations used.
        planned: The length of the plan.
        children: This generation's children so far.
        first_born: The evaluation index of this generation's first child.
    """

    subproblems: Subproblems
    parts: dict[str, Any]
    queue: Array
    cursor: Array
    planned: Array
    children: Population
    first_born: Array

    def with_part(self, role: str, state: Any) -> Self:
        return self.replace(parts=self.parts | {role: state})


class Decomposition(Algorithm[DecompositionState]):
    """MOEA/D, made of parts. Left alone, they give a MOEA/D-DE.

    With `batch_size` 1 each child sees every earlier replacement, as in the papers. With more, a
    batch is bred from one snapshot, each child bids for slots, and each slot takes its best bidder.

    Attributes:
        n_neighbors: The size T of a neighbourhood, capped at `pop_size`. None takes
            `neighbor_share` of the population, or 20 with that unset too.
        neighbor_share: T as a share of the population, at least 2.
        normalize: Whether objectives are scaled during the run. None means "if `normalization`
            is given"; True without one uses the population's range.
    """

    n_neighbors: int = size(default=None, low=2)
    neighbor_share: float | None = share(default=None)
    normalize: bool | None = flag(default=None)
    weights: Weights = slot(Weights, default=EvenWeights())
    scalarizing: Scalarizing = slot(Scalarizing, default=ModifiedTchebycheff())
    allocation: Allocation = slot(Allocation, default=EverySubproblem())
    mating: Mating = slot(Mating, default=UniformMating())
    crossover: Variation = slot(Variation, default=DE())
    mutation: Variation = slot(Variation, default=PolynomialMutation())
    replacement: Replacement = slot(Replacement, default=PoolReplacement(max_replacements=2))
    ideal: IdealPoint = slot(IdealPoint, default=BestSeen())
    constraint_handling: ConstraintHandling = slot(ConstraintHandling, default=FeasibilityFirst())
    normalization: Normalization | None = slot(Normalization, default=None)
    archive: Archive | None = slot(Archive, default=None)
    adaptation: WeightAdaptation | None = slot(WeightAdaptation, default=None)

    def _resolved(self, outline: Outline) -> Self:
        pop_size = self.pop_size or default_size(outline.n_obj)
        if pop_size < outline.n_obj:
            raise InputError(
                f"pop_size is {pop_size}, too few for {outline.n_obj} objectives; "
                f"use at least {outline.n_obj}"
            )
        usual = 20 if self.neighbor_share is None else max(2, round(self.neighbor_share * pop_size))
        sizes = Sizes(outline, pop_size, min(self.n_neighbors or usual, pop_size))
        normalize = self.normalization is not None if self.normalize is None else self.normalize
        engine = self.replace(
            pop_size=pop_size,
            n_neighbors=sizes.n_neighbors,
            normalize=normalize,
            normalization=(self.normalization or PopulationRange()) if normalize else None,
        )
        values = {field.name: getattr(engine, field.name) for field in fields(engine)}
        engine = engine.replace(
            **{name: part.resolve(sizes) for name, part in values.items() if isinstance(part, Part)}
        )
        if self.batch_size in (None, "auto") and not on_cpu():
            engine = engine._as_begun(pop_size, pop_size)
        return engine.replace(batch_size=self._batch_size_within(engine._generation_size, 1))

    def _as_begun(self, pop_size: int, batch_size: int) -> Self:
        allocation = self.allocation.widened(pop_size, batch_size)
        return self.replace(batch_size=batch_size, allocation=allocation)

    @property
    def _generation_size(self) -> int:
        return min(self.allocation.capacity(self.pop_size), self.pop_size)

    @property
    def _breeds_whole_generations(self) -> bool:
        return self.batch_size >= self._generation_size

    def _start(self, common: State) -> DecompositionState:
        population, n_obj = common.population, common.outline.n_obj
        weights = self.weights.generate(self.pop_size, n_obj)
        neighbors = nearest_neighbors(weights, self.n_neighbors)
        ideal = self.ideal.observe(jnp.full(n_obj, jnp.inf, float), population)
        padding = -self._generation_size % self.batch_size
        state = DecompositionState(
            **vars(common),
            subproblems=Subproblems.of(weights, neighbors, self.scalarizing),
            parts=dict.fromkeys((*_STATEFUL, "allocation")) | {"ideal": ideal},
            queue=jnp.zeros(0, jnp.int32),
            cursor=jnp.int32(0),
            planned=jnp.int32(0),
            children=population.empty(self._generation_size + padding),
            first_born=common.evaluations,
        )
        for role in (*_STATEFUL, "allocation"):
            if (part := getattr(self, role)) is not None:
                state = state.with_part(role, strongly_typed(part.init(self._view(state))))
        return self._begin_generation(self._plan(state))

    def _view(self, state: DecompositionState) -> View:
        parts = state.parts
        # The ideal point is infinite until an evaluation has succeeded.
        ideal = jnp.where(parts["ideal"] < jnp.inf, parts["ideal"], 0)
        kept = parts["archive"]
        return View(
            population=state.population,
            subproblems=state.subproblems,
            space=state.space,
            ideal=ideal,
            reference=self.ideal.reference(ideal),
            scale=parts["normalization"],
            archive=None if self.archive is None or kept is None else self.archive.points(kept),
            progress=state.progress,
            generation=state.generation,
            batch_size=self.batch_size,
            scalarizing=self.scalarizing,
            constraint_handling=self.constraint_handling,
            constraint_state=parts["constraint_handling"],
        )

    def _breed(self, state: DecompositionState) -> tuple[Array, Any]:
        view = self._view(state)

        def breed(born: Array) -> tuple[Array, tuple[Array, Array]]:
            subproblem = take(state.queue, state.cursor + born - state.first_born)
            draws = state.child_draws(born)
            parents, local = self._parents(state, view, subproblem, draws.fork("mating"))
            child = parents.current
            for role in ("crossover", "mutation"):
                stage = getattr(self, role)
                child = stage.vary(state.parts[role], child, parents, state.space, draws.fork(role))
            return child, (subproblem, local)

        # Without the barrier, XLA breeds the child again for each of its uses.
        born = state.evaluations + lax.iota(jnp.int32, self.batch_size)
        return lax.optimization_barrier(each(breed, born))

    def _parents(
        self, state: DecompositionState, view: View, subproblem: Array, draws: Draws
    ) -> tuple[Parents, Array]:
        first, second, local = self.mating.choose(state.parts["mating"], view, subproblem, draws)
        return Parents(*(take(view.population.x, i) for i in (subproblem, first, second))), local

    def _accept(
        self, state: DecompositionState, children: Population, context: Any
    ) -> DecompositionState:
        children = lax.optimization_barrier(children)
        state = state.with_part("ideal", self.ideal.observe(state.parts["ideal"], children))
        view = self._view(state)
        sampled = self.batch_size * self.pop_size > _LARGEST_EXACT_POOL_WORK

        def bid(entry: tuple[Population, tuple[Array, Array]]) -> Array:
            child, (subproblem, local) = entry
            draws = state.child_draws(child.born).fork("replacement")

            def sample() -> Array:
                return draws.integer("sample", self.pop_size, (_POOL_SAMPLE,))

            neighbors = take(view.subproblems.neighbors, subproblem)
            pool = Pool(subproblem, local, neighbors, sample if sampled else None)
            return jnp.where(child.valid, self._bids(state, view, child, pool, draws), NO_SLOT)

        made = state.evaluations - state.first_born
        return state.replace(
            population=place(view, children, each(bid, (children, context))),
            children=jax.tree.map(lambda rows, new: put(rows, made, new), state.children, children),
        )

    def _bids(
        self, state: DecompositionState, view: View, child: Population, pool: Pool, draws: Draws
    ) -> Array:
        return self.replacement.bids(state.parts["replacement"], view, child, pool, draws)

    def _end_generation(self, state: DecompositionState) -> DecompositionState:
        brood = self._brood(state)
        state = self._update_parts(state, brood).replace(cursor=state.cursor + brood.count)

        def plan_again(state: DecompositionState) -> DecompositionState:
            return self._plan(self._update_part(state, "allocation", brood))

        return self._begin_generation(when(state.cursor >= state.planned, plan_again, state))

    def _brood(self, state: DecompositionState) -> Brood:
        rows = lax.iota(jnp.int32, self._generation_size)
        made = state.evaluations - state.first_born
        children = jax.tree.map(lambda leaf: leaf[: len(rows)], state.children)
        return Brood(
            children=children.keep(rows < made),
            subproblems=take(state.queue, jnp.minimum(state.cursor + rows, len(state.queue) - 1)),
            first_born=state.first_born,
            count=made,
            draws=state.generation_draws(),
            child_draws=state.all_child_draws(),
        )

    def _update_parts(self, state: DecompositionState, brood: Brood) -> DecompositionState:
        own = for_role(brood, "selection")
        survivors = self.replacement.select(state.parts["replacement"], self._view(state), own)
        state = state.replace(population=survivors)
        for role in ("ideal", *_STATEFUL):
            state = self._update_part(state, role, brood)
        if restart := self.constraint_handling.restart(state.parts["constraint_handling"]):
            state = when(restart[0], lambda old: self._restart(old, restart[1]), state)
        if (adaptation := self.adaptation) is None:
            return state

        def adapt(state: DecompositionState) -> DecompositionState:
            own, weights, population = adaptation.adapt(
                state.parts["adaptation"], self._view(state), for_role(brood, "adapt")
            )
            neighbors = nearest_neighbors_traced(weights, self.n_neighbors)
            subproblems = Subproblems.of(weights, neighbors, self.scalarizing)
            state = state.with_part("adaptation", strongly_typed(own))
            return state.replace(subproblems=subproblems, population=population)

        return when(adaptation.due(state.parts["adaptation"], self._view(state)), adapt, state)

    def _restart(self, state: DecompositionState, population: Population) -> DecompositionState:
        ideal = self.ideal.observe(jnp.full_like(state.parts["ideal"], jnp.inf), population)
        return state.replace(population=population).with_part("ideal", ideal)

    def _update_part(
        self, state: DecompositionState, role: str, brood: Brood
    ) -> DecompositionState:
        if (part := getattr(self, role)) is None:
            return state
        updated = part.update(state.parts[role], self._view(state), for_role(brood, role))
        return state.with_part(role, strongly_typed(updated))

    def _plan(self, state: DecompositionState) -> DecompositionState:
        draws = state.generation_draws().fork("plan")
        order, length = self.allocation.plan(state.parts["allocation"], self._view(state), draws)
        return state.replace(
            queue=order.astype(jnp.int32),
            planned=jnp.asarray(length, jnp.int32),
            cursor=jnp.int32(0),
        )

    def _begin_generation(self, state: DecompositionState) -> DecompositionState:
        remaining = jnp.minimum(state.planned - state.cursor, self._generation_size)
        return state.replace(remaining=remaining, first_born=state.evaluations)

    def _answer(self, state: DecompositionState) -> Population:
        if self.archive is None:
            return state.population
        return self.archive.answer(state.parts["archive"], self._view(state))


def for_role(brood: Brood, role: str) -> Brood:
    """The brood with draws of this role's own."""
    return dataclasses.replace(brood, draws=brood.draws.fork(role))
