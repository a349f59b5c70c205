"""Lets an operator that is written for a plain box work on declared variables of every kind."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.space import Layout, Space
from jmoead.xla.indexing import put


def number_box(space: Space) -> Space:
    """`space.box` without the permutations."""
    box, layout = space.box, space.layout
    if (kept := layout.column_kinds != "permutation").all():
        return box
    integer = box.layout.integer_mask[kept]
    own = dataclasses.replace(box.layout, shapes=(integer.shape,), integer=integer.tobytes())
    if layout.has_unbounded:
        own = dataclasses.replace(own, unbounded=layout.unbounded_mask[kept].tobytes())
    return Space(lower=_numbers(box.lower, layout), upper=_numbers(box.upper, layout), layout=own)


def on_numbers(
    vary: Callable[..., Array],
    space: Space,
    *points: Array,
    choose: Callable[..., Array] | None = None,
) -> Array:
    """The first point, with all but its permutations made by `vary(box, *points)`.

    Args:
        vary: Gets `number_box` and each point's coordinates in it, and gives a valid point of it.
        space: The points' space.
        *points: Flat rows.
        choose: Takes the same, after what `vary` gave, and gives the choices that have no order.
            None keeps the first point's.
    """
    layout = space.layout
    if not layout.blocks:
        return vary(space, *points)
    if not (runs := _runs(layout)):
        return points[0]
    box, places = number_box(space), [space.coordinates(point) for point in points]
    numbers = [_numbers(place, layout) for place in places]
    varied = vary(box, *numbers)
    kinds = layout.column_kinds
    if (unordered := kinds[kinds != "permutation"] == "choice").any():
        chosen = numbers[0] if choose is None else choose(varied, box, *numbers)
        varied = jnp.where(unordered, chosen, varied)
    place, start = places[0], 0
    for run in runs:
        place = put(place, run.start, varied[start : (start := start + run.stop - run.start)])
    x = space.at(place)
    if (logarithmic := kinds == "log").any():
        # An inherited value must not drift by the rounding of its logarithm.
        for point, own in zip(points, places, strict=True):
            x = jnp.where(logarithmic & (place == own), point, x)
    return x


def another_option(draws: Draws) -> Callable[..., Array]:
    """A mutation's `choose`: a choice that moved takes any other option, by equal chances."""

    def choose(moved: Array, box: Space, x: Array) -> Array:
        other = jnp.floor(draws.uniform("option", x.shape) * box.upper)
        return jnp.where(moved == x, x, jnp.where(other >= x, other + 1, other))

    return choose


def _runs(layout: Layout) -> list[slice]:
    kept = np.concatenate([[False], layout.column_kinds != "permutation", [False]])
    edges = np.flatnonzero(kept[1:] != kept[:-1]).tolist()
    return list(map(slice, edges[::2], edges[1::2]))


def _numbers(row: Any, layout: Layout) -> Array:
    return jnp.concatenate([row[:0], *(row[run] for run in _runs(layout))])
