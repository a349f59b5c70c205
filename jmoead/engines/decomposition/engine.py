"""The one MOEA/D loop. Every variant is this engine with other parts."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import fields, flag, share, size, slot
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.breeding import (
    ArchiveMemory,
    PartsState,
    apply_stages,
    credit_parts,
    for_role,
    n_mates,
    stage_tags,
)
from jmoead.engines.decomposition.bidding import (
    HolderCosts,
    close_gaps,
    costs_all_holders_first,
    gains,
    keeps_holder_costs,
    place,
)
from jmoead.engines.decomposition.seating import LARGEST_MATCHING, rows_for_slots
from jmoead.engines.state import Batch, State
from jmoead.errors import InputError
from jmoead.ops.geometry.neighbors import nearest_neighbors, nearest_neighbors_traced
from jmoead.ops.weights import default_size
from jmoead.parts.allocation.base import Allocation, EverySubproblem
from jmoead.parts.archives.base import Archive
from jmoead.parts.base import Part, Sizes
from jmoead.parts.constraints.base import ConstraintHandling, FeasibilityFirst
from jmoead.parts.guarantees import (
    has_no_branch,
    ignores_children,
    leaves_no_gaps,
    replaces_by_bids,
)
from jmoead.parts.mating import Mates, Mating, Pool, UniformMating
from jmoead.parts.replacement.base import Replacement
from jmoead.parts.replacement.pool import PoolReplacement
from jmoead.parts.scalarizing import ModifiedTchebycheff, Scalarizing
from jmoead.parts.scaling.ideal import BestSeen, IdealPoint
from jmoead.parts.scaling.normalization import Normalization, PopulationRange
from jmoead.parts.variation.base import Family, Variation
from jmoead.parts.variation.de import DE
from jmoead.parts.variation.mutation import PolynomialMutation
from jmoead.parts.variation.scouts import Scouts
from jmoead.parts.view import Brood, Outcome, Subproblems, View
from jmoead.parts.weights.adaptation import WeightAdaptation
from jmoead.parts.weights.generators import EvenWeights, Weights
from jmoead.xla.batching import each, when
from jmoead.xla.fusion import stored, stored_on_accelerator
from jmoead.xla.indexing import NO_SLOT, put_rows, take
from jmoead.xla.platform import per_device

# Offering each child of a batch to everybody costs batch_size × pop_size. Past this product,
# a random sample of slots stands for everybody.
_LARGEST_EXACT_POOL_WORK = 2**22
_POOL_SAMPLE = 256
# A plan may compare all pairs of subproblems, so for more it is made only when it is needed.
_LARGEST_CHEAP_PLAN = 1024

# The parts that keep a state, in the order it is made and updated; each sees those before it.
_STATEFUL = (
    "normalization",
    "constraint_handling",
    "archive",
    "mating",
    "crossover",
    "mutation",
    "scouts",
    "replacement",
    "adaptation",
)


def pool_sample_size(batch_size: int, pop_size: int) -> int | None:
    """How many random slots stand for the whole population; None if it is small enough itself."""
    return _POOL_SAMPLE if batch_size * pop_size > _LARGEST_EXACT_POOL_WORK else None


class DecompositionState(PartsState):
    """The state of a decomposition run.

    Attributes:
        queue: The allocation's plan: the slot of each child to come.
        cursor: How much of the plan earlier generations used.
        planned: The length of the plan.
        bred_for: The slot of each of `children`.
        holder_costs: None but inside the compiled loop over a generation's children.
    """

    subproblems: Subproblems
    queue: Array
    cursor: Array
    planned: Array
    bred_for: Array
    holder_costs: HolderCosts | None = None


class Decomposition(ArchiveMemory, Algorithm[DecompositionState]):
    """MOEA/D, made of parts. Left alone, they give a MOEA/D-DE.

    With `batch_size` 1 each child sees every earlier replacement, as in the papers. With more, a
    batch is bred from one snapshot, each child bids for slots, and each slot takes its best bidder.

    A child of distant parents meets every slot, so a generation's work grows as the square of
    `pop_size`. Once `batch_size` × `pop_size` passes 2²², it meets 256 random slots instead. So for
    a million subproblems on a CPU, set `batch_size=1000`.

    Attributes:
        n_neighbors: The size T of a neighbourhood, capped at `pop_size`. None takes
            `neighbor_share` of the population, or 20 with that unset too.
        neighbor_share: T as a share of the population, at least 2.
        normalize: Whether objectives are scaled during the run. None means "if `normalization`
            is given"; True without one uses the population's range.
        whole_generations: Whether an unset `batch_size` is a whole generation on a CPU too.
    """

    n_neighbors: int = size(default=None, low=2)
    neighbor_share: float | None = share(default=None)
    normalize: bool | None = flag(default=None)
    whole_generations: bool = flag(default=False)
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
    scouts: Scouts | None = slot(Scouts, default=None)

    def resolve(self, outline: Outline) -> Self:
        pop_size = self.pop_size or self.weights.fixed_count or default_size(outline.n_obj)
        if pop_size < outline.n_obj:
            raise InputError(
                f"pop_size is {pop_size}, too few for {outline.n_obj} objectives; "
                f"use at least {outline.n_obj}",
                about="pop_size",
            )
        usual = 20 if self.neighbor_share is None else max(2, round(self.neighbor_share * pop_size))
        sizes = Sizes(outline, pop_size, min(self.n_neighbors or usual, pop_size))
        normalize = self.normalization is not None if self.normalize is None else self.normalize
        engine = self.replace(
            pop_size=pop_size,
            n_neighbors=sizes.n_neighbors,
            normalize=normalize,
            whole_generations=False,
            normalization=(self.normalization or PopulationRange()) if normalize else None,
        )
        values = {field.name: getattr(engine, field.name) for field in fields(engine)}
        engine = engine.replace(
            **{name: part.resolve(sizes) for name, part in values.items() if isinstance(part, Part)}
        )
        if per_device(cpu=False, accelerator=self.batch_is_open):
            engine = engine.with_sizes(pop_size, pop_size)
        return engine._with_batch_size(engine.generation_size if self.whole_generations else 1)

    def with_sizes(self, pop_size: int, batch_size: int) -> Self:
        allocation = self.allocation.widened(pop_size, batch_size)
        return self.replace(batch_size=batch_size, allocation=allocation)

    @property
    def generation_size(self) -> int:
        return min(self.allocation.capacity(self.pop_size), self.pop_size)

    def seat(self, first: Population, known: Array) -> Population:
        if first.size > LARGEST_MATCHING:
            return first
        weights: Any = self.weights.generate(*first.f.shape)
        directions = jnp.asarray(self.scalarizing.direction(weights), first.f.dtype)
        return first.take(rows_for_slots(first.f, known, directions, bool(self.normalize)))

    def constraint_scale(self, first: Population) -> Array | None:
        return self.constraint_handling.constraint_scale(first)

    def begin(self, common: State) -> DecompositionState:
        population, n_obj = common.population, common.outline.n_obj
        weights = self.weights.generate(self.pop_size, n_obj)
        neighbors = nearest_neighbors(weights, self.n_neighbors)
        ideal = self.ideal.observe(jnp.full(n_obj, jnp.inf, float), population)
        capacity = self.generation_size + -self.generation_size % self.batch_size
        state = DecompositionState(
            **vars(common),
            subproblems=Subproblems.of(weights, neighbors, self.scalarizing),
            parts=dict.fromkeys((*_STATEFUL, "allocation")) | {"ideal": ideal},
            queue=jnp.zeros(0, jnp.int32),
            cursor=jnp.int32(0),
            planned=jnp.int32(0),
            children=population.empty(capacity),
            bred_for=jnp.zeros(capacity, jnp.int32),
            tags={},
        )
        for role in (*_STATEFUL, "allocation"):
            if (part := getattr(self, role)) is not None:
                state = state.with_part(role, part.init(self._view(state)))
        return self._begin_generation(self._plan(state))

    def _view(self, state: DecompositionState) -> View:
        parts = state.parts
        # The ideal point is infinite until an evaluation has succeeded.
        ideal = jnp.where(parts["ideal"] < jnp.inf, parts["ideal"], 0)
        archive, axes = None, None
        if self.archive is not None and (kept := parts["archive"]) is not None:
            archive = self.archive.points(kept)
            if self.normalization and (fitted := self.archive.axes(kept)):
                axes = self.normalization.followed(fitted, state.progress)
        ideal = ideal if axes is None else jnp.maximum(ideal, axes.floor)
        return View(
            population=state.population,
            subproblems=state.subproblems,
            space=state.space,
            ideal=ideal,
            reference=self.ideal.reference(ideal),
            scale=parts["normalization"],
            archive=archive,
            progress=state.progress,
            generation=state.generation,
            batch_size=self.batch_size,
            scalarizing=self.scalarizing,
            constraint_handling=self.constraint_handling,
            constraint_state=parts["constraint_handling"],
            axes=axes,
        )

    @ignores_children
    def breed(self, state: DecompositionState, ids: Array) -> tuple[Array, Array, Any]:
        view = self._view(state)

        def one_child(own_id: Array) -> tuple[Array, Array, Any]:
            subproblem = take(state.queue, state.cursor + state.turn_of(own_id))
            draws = state.child_draws(own_id)
            family, local = self._family(state, view, subproblem, draws.fork("mating"))
            child, tags = apply_stages(self, state, view, family, draws, draws)
            if self.scouts and (own := state.parts["scouts"]) is not None:
                child, tags["scouts"] = self.scouts.draw(own, view, child, draws.fork("scouts"))
            return child, subproblem, tags | {"local": local}

        # Without the barrier, XLA breeds the child again for each of its uses.
        return stored(each(one_child, ids))

    def _family(
        self, state: DecompositionState, view: View, subproblem: Array, draws: Draws
    ) -> tuple[Family, Array]:
        own = state.parts["mating"]
        mates = Mates(*self.mating.choose(own, view, subproblem, draws))
        slots = [subproblem, mates.first, mates.second]
        if more := n_mates(self) - 2:
            pool = Pool(subproblem, mates.local, take(view.subproblems.neighbors, subproblem))
            slots += list(self.mating.more_mates(own, pool, mates, more, view, draws))
        current, *others = (take(view.population.x, slot) for slot in slots)
        return Family(subproblem, current, tuple(others)), mates.local

    @ignores_children
    @replaces_by_bids
    def take_in(
        self, state: DecompositionState, children: Population, batch: Batch, aux: Any
    ) -> DecompositionState:
        children = stored(children)
        state = state.with_part("ideal", self.ideal.observe(state.parts["ideal"], children))
        view, kept = self._view(state), state.holder_costs
        if kept is not None:
            kept = kept.refresh(view)
            view = view.with_holder_costs(kept.costs)
        elif costs_all_holders_first(self.batch_size, self.pop_size):
            view = view.with_holder_costs(stored(view.holder_costs_of(view.population)))
        sampled = pool_sample_size(self.batch_size, self.pop_size) is not None

        def bid(entry: tuple[Population, tuple[Array, Array]]) -> Array:
            child, (subproblem, local) = entry
            draws = state.child_draws(child.born).fork("replacement")

            def sample() -> Array:
                return draws.integer("sample", self.pop_size, (_POOL_SAMPLE,))

            neighbors = take(view.subproblems.neighbors, subproblem)
            pool = Pool(subproblem, local, neighbors, sample if sampled else None)
            return jnp.where(child.valid, self._bids(state, view, child, pool, draws), NO_SLOT)

        is_quick = has_no_branch.holds_for(self.replacement.bids) and not sampled
        bidders = children, (batch.subproblem, batch.tags["local"])
        bids = each(bid, bidders, side_by_side=is_quick)
        population = place(view, children, bids)
        state = state.replace(population=population, holder_costs=kept and kept.after(bids))
        if self._needs_brood:
            brood, bred_for, tags = jax.tree.map(
                lambda rows, new: put_rows(rows, state.arrived, new),
                (state.children, state.bred_for, state.tags),
                (children, batch.subproblem, stage_tags(batch.tags)),
            )
            state = state.replace(children=brood, bred_for=bred_for, tags=tags)
        outcome = Outcome(
            children, batch.subproblem, batch.tags, lambda: gains(view, children, bids, population)
        )
        return credit_parts(self, state, (*_STATEFUL, "allocation"), view, outcome)

    @property
    def _needs_brood(self) -> bool:
        """Whether anything may look at a generation's children once they have competed."""
        parts = (getattr(self, role) for role in ("ideal", "allocation", *_STATEFUL))
        methods = [part.update for part in parts if part is not None]
        methods += [self.replacement.select, self.breed, self.take_in, self.end_generation]
        return self.adaptation is not None or not ignores_children.holds_for(*methods)

    def over_children(
        self, loop: Callable[[DecompositionState], DecompositionState], state: DecompositionState
    ) -> DecompositionState:
        # Only a bid or a new reference point may change a cost.
        is_plain = replaces_by_bids.holds_for(self.take_in) and self.normalization is None
        pays = keeps_holder_costs(self.batch_size) and self.replacement._meets_every_holder
        if not (is_plain and pays):
            return loop(state)
        state = state.replace(holder_costs=HolderCosts.unknown(state.population))
        return loop(state).replace(holder_costs=None)

    def _bids(
        self, state: DecompositionState, view: View, child: Population, pool: Pool, draws: Draws
    ) -> Array:
        bids = self.replacement.bids(state.parts["replacement"], view, child, pool, draws)
        return bids if leaves_no_gaps.holds_for(self.replacement.bids) else close_gaps(bids)

    @ignores_children
    def end_generation(self, state: DecompositionState) -> DecompositionState:
        brood = self._brood(state)
        # Else each use adds it up again, and XLA copies the old counts for them.
        cursor = stored_on_accelerator(state.cursor + brood.count)
        state = self._update_parts(state, brood).replace(cursor=cursor)

        def plan_again(state: DecompositionState) -> DecompositionState:
            return self._plan(self._update_part(state, "allocation", brood))

        lasts_one_generation = self.allocation.capacity(self.pop_size) <= self.pop_size
        is_cheap = lasts_one_generation or self.pop_size <= _LARGEST_CHEAP_PLAN
        is_used_up = state.cursor >= state.planned
        return self._begin_generation(when(is_used_up, plan_again, state, is_cheap=is_cheap))

    def _brood(self, state: DecompositionState) -> Brood:
        return state.brood(self.generation_size, state.bred_for)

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
            state = state.with_part("adaptation", own)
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
        return state.with_part(role, updated)

    def _plan(self, state: DecompositionState) -> DecompositionState:
        draws = state.generation_draws().fork("plan")
        order, length = self.allocation.plan(state.parts["allocation"], self._view(state), draws)
        return state.replace(
            queue=order.astype(jnp.int32),
            planned=jnp.asarray(length, jnp.int32),
            cursor=jnp.int32(0),
        )

    def _begin_generation(self, state: DecompositionState) -> DecompositionState:
        remaining = jnp.minimum(state.planned - state.cursor, self.generation_size)
        return state.replace(remaining=remaining)

    def answer(self, state: DecompositionState) -> Population:
        if self.adaptation and (own := self.adaptation.answer(self._view(state))) is not None:
            return own
        if self.archive is None:
            return state.population
        return self.archive.answer(state.parts["archive"], self._view(state))
