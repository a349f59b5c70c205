"""The loop over a run's generations on an accelerator, with few waits and no lane held back."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

from jmoead.xla.batching import anywhere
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

    def one_step(state: T) -> T:
        return program.structure.unflatten(program.call(*closed_over, *jax.tree.leaves(state)))

    def one_block(state: T) -> T:
        return lax.scan(lambda old, _: (one_step(old), None), state, length=STEPS_PER_BLOCK)[0]

    # A block compiles the step a second time. That does not pay for one that waits or is long.
    is_brief = not any(e.primitive.name in _LOOPS_AND_BRANCHES for e in equations(program.jaxpr))

    def until_a_lane_finishes(state: T) -> T:
        is_live = has_room(state, 1)

        def all_have_room(steps: int) -> Callable[[T], Array]:
            return lambda now: ~anywhere(is_live & ~has_room(now, steps))

        if is_brief:
            state = lax.while_loop(all_have_room(STEPS_PER_BLOCK), one_block, state)
        return lax.while_loop(all_have_room(1), one_step, state)

    return lax.while_loop(lambda state: has_room(state, 1), until_a_lane_finishes, start)
