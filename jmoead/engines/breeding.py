"""What the engines that are made of parts share: variation in stages, tags and credit."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import strongly_typed
from jmoead.engines.state import State
from jmoead.parts.variation.base import Family, handles_every_kind, may_tag
from jmoead.parts.variation.mutation import mutate_if_copy
from jmoead.parts.view import Brood, Outcome, View

STAGES = "crossover", "mutation"


class PartsState(State):
    """The state of an engine that is made of parts.

    Attributes:
        parts: Each part's own state, by the name of its role.
        children: This generation's children so far, in the order in which they came back.
        tags: What each stage of variation noted about them.
    """

    parts: dict[str, Any]
    children: Population
    tags: dict[str, Any]

    def with_part(self, role: str, state: Any) -> Self:
        return self.replace(parts=self.parts | {role: strongly_typed(state)})

    def with_room_for_tags(self, engine: Any) -> Self:
        has_scouts = self.parts.get("scouts") is not None
        if not (has_scouts or any(may_tag(getattr(engine, role)) for role in STAGES)):
            return self.replace(tags=dict.fromkeys(STAGES))
        tags = jax.eval_shape(engine.breed, self, self.children.born)[2]
        return self.replace(tags=jax.tree.map(jnp.zeros_like, stage_tags(tags)))

    def brood(self, size: int, subproblems: Array) -> Brood:
        """The generation that has just ended, with the tags of all stages."""
        children, tags = jax.tree.map(lambda leaf: leaf[:size], (self.children, self.tags))
        return Brood(
            children=children.keep(jnp.arange(size, dtype=jnp.int32) < self.arrived),
            subproblems=subproblems[:size],
            first_born=self.first_born,
            count=self.arrived,
            draws=self.generation_draws(),
            tags=tags,
        )


class ArchiveMemory:
    """`Engine.remember` for an engine with the slot `archive`, which may be empty."""

    @property
    def memory_size(self: Any) -> int:
        return int(max(getattr(self.archive, "archive_size", None) or 0, self.pop_size))

    @property
    def has_memory(self: Any) -> bool:
        return self.archive is not None or type(self).remember is not ArchiveMemory.remember

    def remember(self: Any, state: Any, points: Population, count: Any) -> Any:
        if self.archive is None:
            return state
        fresh = self.archive.init(self._view(state.replace(population=points)))
        new, old = (
            [*map(jnp.shape, jax.tree.leaves(one))] for one in (fresh, state.parts["archive"])
        )
        # The shapes of some archives follow those of the population that they begin from.
        return state.with_part("archive", fresh) if new == old else state


def for_role(brood: Brood, role: str) -> Brood:
    """The brood with this role's own draws and tags."""
    return dataclasses.replace(brood, draws=brood.draws.fork(role), tags=brood.tags.get(role))


def n_mates(engine: Any) -> int:
    return max(2, *(getattr(engine, role).n_mates for role in STAGES))


def apply_stages(
    engine: Any, state: PartsState, view: View, family: Family, *draws: Draws
) -> tuple[Array, dict[str, Any]]:
    """A child after each stage in turn, each with its own draws, and the stages' tags."""
    child, tags = family.current, {}
    for role, own in zip(STAGES, draws, strict=True):
        stage = getattr(engine, role)
        child, tags[role] = stage.breed(state.parts[role], view, child, family, own.fork(role))
        if view.space.layout.kinds is not None and not handles_every_kind(stage):
            # An operator that was written for a box may do no more than clip.
            child = view.space.nearest(child)
    if view.space.layout.kinds is not None and not engine.mutation._mutates_copies:
        child = mutate_if_copy(family.parents, child, view.space, draws[-1].fork("copy"))
    return child, strongly_typed(tags)


def stage_tags(tags: dict[str, Any]) -> dict[str, Any]:
    return {role: tags[role] for role in (*STAGES, "scouts") if role in tags}


def credit_parts(
    engine: Any, state: Any, roles: Iterable[str], view: View, outcome: Outcome
) -> Any:
    """The state after each of these parts heard how the children fared."""
    for role in roles:
        if (part := getattr(engine, role)) is not None:
            own = dataclasses.replace(outcome, tags=outcome.tags.get(role))
            state = state.with_part(role, part.after_children(state.parts[role], view, own))
    return state
