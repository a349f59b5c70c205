"""The expected gain in hypervolume of uncertain points, taken apart along rays.

Rays run from the reference point through the front. Each ends in one of the front's gaps, which
gives a subproblem. Together they give the whole gain, for any number of objectives. A prediction
is a mean and a scale of a logistic distribution, whose tails stay finite in float32 and forgive
a model that is too sure of itself.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.ops.sampling import golden_ratio

LOGISTIC_SCALE = 0.588
"""The scale at which a logistic distribution is closest to the standard normal."""

# How far beyond the front the probes lie, as shares of a ray.
_SHALLOWEST, _DEEPEST = 3e-4, 2.0


def rays(count: int, n_obj: int, draws: Draws) -> Array:
    """Evenly spread points on the unit cube's far faces, shifted at random, (n_obj, count)."""
    ratio = golden_ratio(n_obj)
    turn, face = np.divmod(np.arange(count), n_obj)
    # Each face leaves out its own axis, and takes the Kronecker sequence's steps in the others.
    axis = (np.arange(n_obj)[:, None] - face[None]) % n_obj
    spread = (turn[None] * ratio ** -axis.astype(float) % 1).astype(jnp.result_type(float))
    return jnp.where(
        axis == 0, 1, jnp.maximum((spread + draws.uniform("shift", (n_obj, 1))) % 1, 1e-4)
    )


def reaches(boxes: Array, directions: Array) -> Array:
    """How much of each ray the front covers, (rays,).

    Args:
        boxes: Each point's distances to the reference point, 0 if it is absent, (points, n_obj).
        directions: From `rays`.
    """
    slopes = 1 / directions

    def cover(longest: Array, box: Array) -> tuple[Array, None]:
        own = box[0] * slopes[0]
        for side, slope in zip(box[1:], slopes[1:], strict=True):
            own = jnp.where(side * slope < own, side * slope, own)
        return jnp.where(own > longest, own, longest), None

    return lax.scan(cover, jnp.zeros_like(slopes[0]), boxes)[0]


def corners(boxes: Array, hits: Array) -> Array:
    """The innermost corner of the gap in which each of `hits` lies, (n_obj, rays)."""
    n_obj, n_rays = hits.shape

    def widen(turn: Array, corner: Array) -> Array:
        axis = (
            lax.iota(jnp.int32, n_obj)[:, None]
            == ((turn + lax.iota(jnp.int32, n_rays)) % n_obj)[None]
        )
        sides = boxes[:, :, None]
        blocks = (axis[None] | (sides > corner[None])).all(1, keepdims=True)
        return jnp.where(axis, jnp.where(blocks, sides, 0).max(0, initial=0), corner)

    return lax.fori_loop(jnp.int32(0), n_obj, widen, hits * (1 + 1e-5) + 1e-7)


def probes(directions: Array, covered: Array, depths: int, draws: Draws) -> tuple[Array, Array]:
    """Points beyond the front, (n_obj, rays × depths), and the volume that each stands for."""
    levels = (
        jnp.arange(depths, dtype=float)[:, None] + draws.uniform("depth", (depths, len(covered)))
    ) / depths
    beyond = _SHALLOWEST * (_DEEPEST / _SHALLOWEST) ** levels
    along = covered[None] + beyond
    n_obj = len(directions)
    points = directions[:, None] * along[None]
    return points.reshape(n_obj, -1), (beyond * along ** (n_obj - 1)).ravel()


def log_gain(corners: Array, mean: Array, scale: Array, beyond: Array) -> Array:
    """The log expected amount by which each prediction is below each corner, (corners, points).

    The part that lies below 0 counts only by the share `beyond`.
    """
    whole = _log_improvement((corners[:, None] - mean[None]) / scale[None])
    below_zero = jnp.exp(jnp.minimum(_log_improvement(-mean / scale)[None] - whole, 0))
    return jnp.log(scale)[None] + whole + jnp.log(1 - below_zero + beyond * below_zero)


def _log_improvement(margin: Array) -> Array:
    """The logarithm of the expected amount by which a standard logistic value is below `margin`."""
    return jnp.where(margin < -10, margin, jnp.log(jax.nn.softplus(jnp.maximum(margin, -10))))
