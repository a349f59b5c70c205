"""Greedy removal by a point's lead over its nearest rival, in a few rounds on an accelerator.

Such a lead follows from a short list of rivals. So a round makes one pass over all pairs and takes
nearly all of the surplus, where `batch_removal`, for any measure, makes three and takes half.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.xla.batching import anywhere
from jmoead.xla.fusion import stored
from jmoead.xla.indexing import take
from jmoead.xla.reductions import count, least_few, tag_of, tagged

_RIVALS = 3
# In the first round, leads that agree in so many leading bits line up at random.
_ORDERED_BITS = 5


def remove_least_leads(
    leads_of: Callable[[Array], Array], present: Array, protected: Array, size: int
) -> Array:
    """The mask `present` with `size` points left, once those with the least leads have gone.

    A round lines the points up by lead, and measures each against the rivals behind it in the line,
    as if those before it had gone. The surplus with the least such leads are marked. A marked point
    goes only if an unmarked rival is within the greatest of those leads, so no round cuts a gap.

    Args:
        leads_of: Given a point's index, its lead over each point, (width,).
        present: Which points take part, (width,).
        protected: Which of them stay in any case, at most `size`, (width,).
        size: How many may stay, at least 1.
    """
    width = len(present)
    index, tag_bits = lax.iota(jnp.int32, width), 2 ** (width - 1).bit_length() - 1
    precision = jnp.finfo(jax.eval_shape(leads_of, jnp.int32(0)).dtype)

    def one_round(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, left, n_left = carry
        surplus = n_left - size

        def nearest_rivals(own: Array) -> Array:
            keys = tagged(leads_of(own), index, width)
            counted = left & (index != own)
            return least_few(jnp.where(counted, keys, jnp.iinfo(keys.dtype).max), _RIVALS)

        # One rounding of each lead must serve all the comparisons, or a round might remove none.
        keys = stored(jax.vmap(nearest_rivals)(index))
        none = jnp.iinfo(keys.dtype).max
        rivals, leads = jnp.minimum(tag_of(keys, width), width - 1), keys & ~tag_bits

        # Where leads grow steadily along a front, each point would wait for the next. So the line
        # is shuffled, and more widely in each round.
        shuffled = jnp.minimum(precision.nmant - _ORDERED_BITS + turn, precision.bits - 2)
        chance = Draws(turn.astype(jnp.uint32), jnp.uint32(0)).bits("line", (width,)) >> 1
        chance = chance.astype(keys.dtype) << (precision.bits - 32)
        line = keys[:, 0] ^ (chance >> (precision.bits - 1 - shuffled).astype(keys.dtype))
        line = jnp.where(protected, none, line)
        theirs, own = take(line, rivals), line[:, None]
        is_behind = (theirs > own) | ((theirs == own) & (rivals > index[:, None]))
        counts = is_behind & (keys != none) & (left & ~protected)[:, None]
        later = jnp.where(counts, leads | index[:, None].astype(keys.dtype), none).min(1)

        level = take(jnp.sort(later, stable=False), jnp.maximum(surplus - 1, 0))
        marked = (later <= level) & (later != none) & (surplus > 0)
        is_covered = ((leads <= level) & (keys != none) & ~take(marked, rivals)).any(1)
        left &= ~(marked & is_covered)
        return turn + 1, left, count(left)

    start = jnp.int32(0), present, count(present)
    return lax.while_loop(lambda carry: anywhere(carry[2] > size), one_round, start)[1]
