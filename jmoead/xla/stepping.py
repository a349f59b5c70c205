"""The loop over a run's generations on an accelerator, with few waits and no lane held back."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

from jmoead.xla.batching import anywhere, select
from jmoead.xla.fusion import equations, staged

T = TypeVar("T")

STEPS_PER_BLOCK = 32
"""How many steps share one test. XLA makes none in a loop whose length it knows."""
_LOOPS_AND_BRANCHES = frozenset({"while", "scan", "cond"})


def step_while(has_room: Callable[[T, int], Array], step: Callable[[T], T], start: T) -> T:
    """Applies `step` while there is room for one. `has_room(state, n)` promises room for n more.

    Under `vmap`, a `while_loop` selects all of the state after each step, and so copies what it
    could update in place. Here a lane that has finished is stepped on, and is put back only when
    another finishes. So `step` must come to an end on such a lane too.
    """
    program = staged(step, start)
    closed_over = program.inputs[: len(program.inputs) - program.structure.num_leaves]
    # A block compiles the step a second time. That does not pay for one that waits or is long.
    is_brief = not any(e.primitive.name in _LOOPS_AND_BRANCHES for e in equations(program.jaxpr))

    def until_a_lane_finishes(state: T) -> T:
        is_live = has_room(state, 1)

        def one_step(old: T) -> T:
            before = jax.tree.leaves(old)
            after = program.call(*closed_over, *before)
            if is_brief:
                after = _scalars_together(is_live, after, before)
            return program.structure.unflatten(after)

        def one_block(old: T) -> T:
            return lax.scan(lambda now, _: (one_step(now), None), old, length=STEPS_PER_BLOCK)[0]

        def all_have_room(steps: int) -> Callable[[T], Array]:
            return lambda now: ~anywhere(is_live & ~has_room(now, steps))

        if is_brief:
            state = lax.while_loop(all_have_room(STEPS_PER_BLOCK), one_block, state)
        return lax.while_loop(all_have_room(1), one_step, state)

    return lax.while_loop(lambda state: has_room(state, 1), until_a_lane_finishes, start)


def _scalars_together(is_live: Array, after: list[Array], before: list[Array]) -> list[Array]:
    """`after` in live lanes. Sharing a selection, its scalars take one kernel and not one each."""
    return [
        new if new.ndim or new is old else select(is_live, new, old)
        for new, old in zip(after, before, strict=True)
    ]
