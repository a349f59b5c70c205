"""The volume of a union of boxes that share a corner at the origin.

A box is a row of non-negative side lengths; a row of zeros is no box.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.ops.inputs import map_blocks, map_sets
from jmoead.xla.fusion import stored

_DIRECTIONS = 1 << 18
_BLOCK = 1 << 11
# The directions fall into this many coarser lattices, whose disagreement measures the error.
_REPLICATES = 16
_STANDARD_ERRORS = 2
_ROUNDING = 1e-5
# A union that fills less of the cube than this is sampled box by box.
_LEAST_SHARE = 1 / 32
# The best of 700 random multipliers by the weighted P2 criterion in 5, 8, 10 and 15 dimensions.
_MULTIPLIER = 48_411


def exact_volumes(boxes: jax.Array) -> jax.Array:
    """Shape (..., n, m) to (...) for m of 2, 3 or 4, in O(n log n), O(n²) or O(n³) operations."""
    volume = {2: _area, 3: _volume_3d, 4: _volume_4d}[boxes.shape[-1]]
    n, m = boxes.shape[-2:]

    def one_set(boxes: jax.Array) -> jax.Array:
        # Powers of two cost no digit, and keep the products of sides within the type's range.
        powers = jnp.floor(_log2(jax.lax.stop_gradient(boxes).max(axis=0, keepdims=True)))
        return _doubled(volume(_longest_first(_doubled(boxes, -powers))), powers.sum())

    return map_sets(one_set, boxes, width=n * n if m == 4 else n)


def _log2(sides: jax.Array) -> jax.Array:
    return jnp.log2(jnp.where(sides > 0, sides, 1))


def _doubled(value: jax.Array, times: jax.Array) -> jax.Array:
    """value × 2^times for whole `times`, in two steps since the power may be out of range."""
    kind = jnp.finfo(value.dtype)
    half, bias = jnp.floor(times / 2), kind.maxexp - 1
    for step in (half, times - half):
        # Made from its bits, since `exp2` rounds and `ldexp` is slow to compile.
        bits = (jnp.clip(step, 1 - bias, bias) + bias).astype(f"int{kind.bits}") << kind.nmant
        value = value * jax.lax.bitcast_convert_type(bits, value.dtype)
    return value


def _longest_first(boxes: jax.Array) -> jax.Array:
    return boxes[jnp.argsort(-boxes[:, -1])]


def _steps(descending: jax.Array) -> jax.Array:
    """How far each value is above the next, and the last above 0."""
    return descending - jnp.append(descending[1:], 0)


def _area(boxes: jax.Array) -> jax.Array:
    return (jax.lax.cummax(boxes[:, 0]) * _steps(boxes[:, 1])).sum()


def _volume_3d(boxes: jax.Array, present: jax.Array | bool = True) -> jax.Array:
    """Sweeps down the last axis, keeping the section's height in each strip between two x."""
    x, y, z = boxes.T[-3:]
    edges = -jnp.sort(-x)

    def add(
        carry: tuple[jax.Array, jax.Array], box: tuple[jax.Array, ...]
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        heights, swept = carry
        width, height, depth = box
        heights = jnp.where((edges <= width) & (height > heights), height, heights)
        return (heights, swept + heights * depth), None

    zeros = jnp.zeros_like(x)
    (_, swept), _ = jax.lax.scan(add, (zeros, zeros), (x, jnp.where(present, y, 0), _steps(z)))
    return (swept * _steps(edges)).sum()


def _volume_4d(boxes: jax.Array) -> jax.Array:
    """Adds up the slabs between successive values on the first axis."""
    levels = -jnp.sort(-boxes[:, 0])
    sections = map_blocks(
        lambda level: _volume_3d(boxes, boxes[:, 0] >= level), levels, width=4 * len(boxes)
    )
    return (sections * _steps(levels)).sum()


def estimated_volumes(boxes: jax.Array) -> jax.Array:
    """Shape (..., n, m) to (..., 2) for any m: the volume, and its likely error as a share of it.

    Scaled into the unit cube, the union covers the share t of the ray from the origin through a
    point u to the cube's surface, and so the share t^m of the thin cone around that ray. The
    volume is the mean of t^m over uniform u: the polar form of Deng and Zhang (2019), taken over
    the cube. Unlike counting the u inside the union, this is continuous and never misses a set.

    Few such rays meet a union that fills little of the cube. Then each u is placed in one of the
    boxes, chosen by volume, and the boxes' total volume is reduced by their overlap along the
    ray, as in Karp and Luby's estimate. Every term then lies between 1 / n and 1.
    """
    # One set after another, since under `vmap` both ways would be computed.
    values = jax.lax.map(_estimate, boxes.reshape(-1, *boxes.shape[-2:]))
    return values.reshape(*boxes.shape[:-2], 2)


def _estimate(boxes: jax.Array) -> jax.Array:
    extent = jax.lax.stop_gradient(boxes).max(axis=0, keepdims=True)
    # Within the cube, float32 is twice as fast and far finer than the estimate.
    boxes = (boxes / jnp.where(extent > 0, extent, 1)).astype(jnp.float32)
    shares = _over_the_cube(boxes)
    is_sparse = (shares.mean() < _LEAST_SHARE) & (extent > 0).all()
    shares, log_unit = jax.lax.cond(
        is_sparse, lambda: _over_the_boxes(boxes), lambda: (shares, jnp.zeros_like(shares[0]))
    )
    shares, log_unit = shares.astype(extent.dtype), log_unit.astype(extent.dtype)
    share, power = shares.mean(), _log2(extent).sum() + log_unit
    volume = _doubled(share * jnp.exp2(power - jnp.floor(power)), jnp.floor(power))
    relative = jax.lax.stop_gradient(shares / jnp.where(share > 0, share, 1))
    error = _STANDARD_ERRORS * relative.std(ddof=1) / math.sqrt(_REPLICATES)
    return jnp.stack([volume, jnp.maximum(error, _ROUNDING)])


def _over_the_cube(boxes: jax.Array) -> jax.Array:
    """Each replicate's value of the union's volume."""
    m = boxes.shape[1]

    def cone_shares(index: jax.Array) -> jax.Array:
        slopes = _slopes(_cube_points(index, m).astype(boxes.dtype))

        def visit(reach: jax.Array, box: jax.Array) -> tuple[jax.Array, None]:
            exit_at = _exit(box, slopes)
            return jnp.where(exit_at > reach, exit_at, reach), None

        return jax.lax.scan(visit, jnp.zeros_like(slopes[0]), boxes)[0] ** m

    return _replicates(cone_shares)


def _over_the_boxes(boxes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each replicate's value of the union's share of the boxes' total volume, and log2 of that."""
    m, fixed = boxes.shape[1], jax.lax.stop_gradient
    # Sorted, so that the order of the rows does not matter.
    boxes = boxes[
        jnp.argsort(
            fixed(boxes * jnp.sqrt(jnp.arange(2, m + 2, dtype=boxes.dtype))[None]).sum(axis=1)
        )
    ]
    logs = jnp.log2(fixed(boxes)).sum(axis=1)
    largest = jnp.where(jnp.isfinite(logs.max()), logs.max(), 0)
    running = jnp.cumsum(jnp.exp2(logs - largest))

    def unshared(index: jax.Array) -> jax.Array:
        chosen = jnp.searchsorted(
            running, (index.astype(boxes.dtype) + 0.5) / _DIRECTIONS * running[-1]
        )
        u = _cube_points(index * _MULTIPLIER, m).astype(boxes.dtype)
        # Along each ray, the chosen box ends at 1.
        slopes = _slopes(u) / jnp.maximum(
            fixed(boxes)[chosen].T, jnp.finfo(boxes.dtype).tiny ** 0.5
        )

        def visit(carry: tuple[jax.Array, jax.Array], box: jax.Array) -> tuple[Any, None]:
            (most, total), cone = carry, _exit(box, slopes) ** m
            return (jnp.where(cone > most, cone, most), total + fixed(cone)), None

        most, total = jax.lax.scan(visit, (jnp.zeros_like(slopes[0]),) * 2, boxes)[0]
        return most / jnp.where(total > 0, total, 1)

    return _replicates(unshared), largest + jnp.log2(jnp.maximum(running[-1], 1))


def _slopes(u: jax.Array) -> jax.Array:
    return stored(u.max(axis=0, keepdims=True) / u)


def _exit(box: jax.Array, slopes: jax.Array) -> jax.Array:
    """How far along each ray the box reaches."""
    sides = (box[k] * slopes[k] for k in range(len(box)))
    return functools.reduce(lambda least, side: jnp.where(side < least, side, least), sides)


def _replicates(terms: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The mean of `terms(index)` over each coarser lattice."""
    count = _DIRECTIONS // _BLOCK
    block = count * jnp.arange(_BLOCK, dtype=jnp.uint32)
    means = jax.lax.map(lambda k: terms(k + block).mean(), jnp.arange(count, dtype=jnp.uint32))
    return means.reshape(-1, _REPLICATES).mean(axis=0)


def _cube_points(index: jax.Array, m: int) -> jax.Array:
    """Points (m, len(index)) of a shifted Korobov lattice, folded by the tent map.

    They are odd whole numbers, to be read on a scale where the cube's side is `2 * _DIRECTIONS`.
    """
    n = _DIRECTIONS
    strides = np.array([pow(_MULTIPLIER, k, n) for k in range(m)], np.uint32)[:, None]
    shifts = np.array([int(n * math.sqrt(k + 0.3)) % n for k in range(m)], np.uint32)[:, None]
    cell = (index[None] * strides + shifts) % n
    return jnp.minimum(4 * cell + 1, 4 * (n - cell) - 1)
