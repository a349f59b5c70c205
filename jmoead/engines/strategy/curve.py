"""One curve through the variables' space, on which every subproblem has its point.

With more than two objectives it is a surface. It is held as coefficients, (modes, n_var), which
give a subproblem's *place*: its point from the centre of the box, in widths of the box.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.kinds import Shares
from jmoead.core.space import Block, Space

# An array of n weights begins within 1.5 / n ** 0.25 of 0: for a layer, 1.5 / sqrt(its width).
_START_SPREAD, _WIDEST_START, _PLAIN_START = 3.0, 0.6, 0.1
# Noise alone takes variables about so many sizes from 0, which is no reason for longer steps.
_DRIFT = 2.0
_PLAIN_SIZE, _LEAST_SIZE, _LEAST_UNBOUNDED_SIZE = 0.2, 0.002, 0.1


def points_at(places: Array, space: Space) -> Array:
    """Returns the valid flat points nearest to these places, (points, n_var)."""
    box = space.box
    centre, width = (box.lower + box.upper)[None] / 2, (box.upper - box.lower)[None]
    coordinates = box.clip(centre + places * width)
    if box.layout.has_integers:
        coordinates = jnp.where(box.layout.integer_mask[None], coordinates.round(), coordinates)
    x = space.at(coordinates)
    return space.nearest(x) if "permutation" in space.layout.column_kinds else x


def places_of(x: Array, space: Space) -> Array:
    box = space.box
    width = jnp.where(box.upper > box.lower, box.upper - box.lower, 1)[None]
    places = (space.coordinates(x) - (box.lower + box.upper)[None] / 2) / width

    def stretched(block: Block) -> Array:
        # Shares are scaled to sum to 1 anyway, and many small ones would hug their bound.
        own = places[:, block.columns]
        if not isinstance(block.kind, Shares):
            return own
        return (own + 0.5) * (0.7 / (own + 0.5).max(1, keepdims=True)) - 0.5

    return space.layout.by_block(stretched, places)


def slopes_at(places: Array, gradients: Array, space: Space) -> Array:
    """Returns gradients by the points as gradients by their places.

    Outside the box, a place keeps the slope on the bound if that leads back in.
    """
    outside = overshoot(places, jnp.full_like(places[0], -1e-6), space)
    slopes = jax.vjp(lambda at: points_at(at, space), places - outside)[1](gradients)[0]
    return jnp.where(slopes * outside < 0, 0, slopes)


def first_place(unit: Array, space: Space) -> Array:
    """Returns a place near the centre, from uniform draws (n_var,).

    Bounds of ±b say little about how large a network's weights are, and large ones do not train.
    """
    spread = jnp.where(_is_around_zero(space), _small_spread(space), _PLAIN_START)
    return jnp.where(space.box.layout.unbounded_mask, 0, spread * (unit - 0.5))


def sizes_of(coefficients: Array, space: Space) -> Array:
    """Returns what each variable's probes and steps are in proportion to, in widths of the box.

    Variables around zero, and those without bounds, follow how far they have come on the whole.
    """

    def mean_square(among: Array, units: Any) -> Array:
        squares = jnp.where(among, coefficients[0] / units, 0) ** 2
        return squares.sum() / jnp.maximum(among.sum(dtype=squares.dtype), 1)

    is_centred, is_free = _is_around_zero(space), space.box.layout.unbounded_mask
    first = jnp.maximum(_small_spread(space) / 4, _LEAST_SIZE)
    growth = jnp.maximum(jnp.sqrt(mean_square(is_centred, first)) / _DRIFT, 1)
    sizes = jnp.where(is_centred, jnp.minimum(first * growth, _PLAIN_SIZE), _PLAIN_SIZE)
    if not is_free.any():
        return sizes
    far = jnp.sqrt(mean_square(jnp.asarray(is_free), 1))
    return jnp.where(is_free, jnp.maximum(far, _LEAST_UNBOUNDED_SIZE), sizes)


def whole_steps(space: Space) -> Array:
    """Returns the step between two values of each discrete variable, and 0 for the others."""
    box = space.box
    return jnp.where(box.layout.integer_mask, 1 / jnp.maximum(box.upper - box.lower, 1), 0)


def overshoot(places: Array, room: Array, space: Space) -> Array:
    """Returns how far places lie outside the box, beyond their `room`, (n_var,)."""
    reach = jnp.where(space.box.layout.unbounded_mask, jnp.inf, 0.5 + room)[None]
    return places - jnp.clip(places, -reach, reach)


def _small_spread(space: Space) -> Array:
    width = jnp.maximum(space.box.upper - space.box.lower, 1e-30)
    counts = np.array([math.prod(shape) for shape in space.layout.shapes])
    own = jnp.asarray(np.repeat(counts, counts) ** -0.25, float)
    return jnp.minimum(_START_SPREAD * own / width, _WIDEST_START)


def _is_around_zero(space: Space) -> Array:
    box = space.box
    is_plain = ~(box.layout.unbounded_mask | box.layout.integer_mask)
    return (box.lower == -box.upper) & (box.upper > 0) & is_plain
