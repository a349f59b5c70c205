"""A strategy's first curve, from its first population."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.population import Population, least_violating
from jmoead.core.space import Space
from jmoead.engines.noise.tally import values_of
from jmoead.engines.strategy.curve import places_of
from jmoead.engines.strategy.grid import Grid
from jmoead.ops.dominance.pareto import non_dominated
from jmoead.ops.geometry.vectors import squared_distance
from jmoead.xla.indexing import take
from jmoead.xla.products import product
from jmoead.xla.reductions import argmin, count

_STIFFNESS = 1e-3
# A correlation counts from so many standard errors, and at 1 spreads its variable over this share
# of the box on either side.
_CLEARLY, _OPENING = 4.5, 0.4


def penalty_of(points: Population) -> Array:
    """Returns the worst objectives if some points share them and a best one does not, or else inf.

    Such a plateau has no slope and would set every scale, so it is left as failures are.
    """
    worst = points.extent(points.valid)[1]
    ties = points.valid & (points.f == worst[None]).all(1)
    return jnp.where((count(ties) > 1) & (least_violating(points) & ~ties).any(), worst, jnp.inf)


def unpenalised(points: Population, penalty: Array) -> Population:
    """Returns the points with those at the `penalty` as failed."""
    return points.keep((points.f != penalty[None]).any(1))


def first_curve(
    points: Population, is_start: Array, grid: Grid, space: Space
) -> tuple[Array, Array, Array]:
    """Returns the curve through the start, or if no point is that, near the best of the points.

    Returns:
        Its coefficients, the values that each subproblem is taken to have, and how clearly each
        variable sets the position on the front, from 0 to 1.
    """
    is_best = non_dominated(points.f, least_violating(points))
    counted = jnp.where(is_start.any(), is_start, is_best | ~is_best.any())
    low, high = points.extent(counted)
    shares = abs(points.f - low[None]) / jnp.where(high > low, high - low, 1)[None] + 0.01
    shares = shares / shares.sum(1, keepdims=True)
    basis = take(grid.basis, argmin(squared_distance(shares[:, None], grid.weights)))
    places = places_of(points.x, space)
    fit = _fitted(basis, jnp.hstack([places, values_of(points)]), counted)
    coefficients, values = jnp.split(fit, [space.n_var], axis=1)

    # A curve that began as one point could slide to an end of a concave front before it had spread.
    conflicts = _conflicts(places, points.f, points.valid & is_start.any())
    lines = product(grid.basis.T, grid.weights - 1 / len(low)) / len(grid.basis)
    coefficients += _OPENING * product(lines, conflicts)
    return coefficients, product(grid.basis, values), abs(conflicts).max(0)


def _fitted(basis: Array, targets: Array, counted: Array) -> Array:
    """Returns the coefficients of a smooth curve near the `counted` rows of `targets`."""
    weighted = (basis * (counted.astype(basis.dtype) / counted.sum(dtype=basis.dtype))[:, None]).T
    stiffness = np.diag(_STIFFNESS * np.arange(basis.shape[1]) ** 2.0)
    normal = product(weighted, basis) + jnp.asarray(stiffness, basis.dtype)
    return product(jnp.linalg.solve(normal, weighted), jnp.where(counted[:, None], targets, 0))


def _conflicts(places: Array, f: Array, counted: Array) -> Array:
    """Returns how each variable trades each objective for the others, (n_obj, n_var).

    It is a correlation with the ranks of random points, and 0 where chance could explain that.
    """
    size = jnp.maximum(counted.sum(dtype=f.dtype), 1)

    def standardised(columns: Array) -> Array:
        columns = jnp.where(counted[:, None], columns, 0)
        columns = jnp.where(counted[:, None], columns - columns.sum(0)[None] / size, 0)
        return columns * lax.rsqrt((columns**2).sum(0) + 1e-30)[None]

    ordered = jnp.sort(jnp.where(counted[:, None], f, jnp.inf), axis=0)
    ranks = jax.vmap(jnp.searchsorted, 1, 1)(ordered, f).astype(f.dtype)
    found = product(standardised(ranks - ranks.mean(1, keepdims=True)).T, standardised(places))
    return jnp.where((abs(found) > _CLEARLY * lax.rsqrt(size)).any(0)[None], found, 0)
