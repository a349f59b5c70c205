"""Draws without replacement, all side by side, and the steps of an evenly spread sequence."""

import jax.numpy as jnp
from jax import Array, lax

from jmoead.xla.reductions import count


def without_replacement(picks: Array) -> Array:
    """The places in a list of items that are taken out one after another, (k,).

    Args:
        picks: Each item's place among those still in the list at its turn, (k,).
    """
    turn = lax.iota(jnp.int32, len(picks))
    # Runs of turns merge in pairs. `spared` counts the items ahead of one that its run leaves.
    places, spared = picks, picks
    for level in range((len(picks) - 1).bit_length()):
        run = turn >> level
        is_later = (run & 1) == 1
        ahead = jnp.where(
            is_later[:, None], spared[None] <= places[:, None], places[None] < spared[:, None]
        )
        shift = count(ahead & (run[None] == (run ^ 1)[:, None]))
        places = jnp.where(is_later, places + shift, places)
        spared = jnp.where(is_later, spared, spared - shift)
    return places


def golden_ratio(degree: int) -> float:
    """The root of r^degree = r + 1. Its inverse powers are the steps of a Kronecker sequence."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / degree)
    return ratio
