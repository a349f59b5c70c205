"""Points as a kernel sees them, for every kind of variable.

A number is its place between its bounds, on the scale that is searched. Two values of a feature
count as at most 1 apart, so a whole number serves as a label without an order.
"""

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.space import Space
from jmoead.xla.reductions import lesser


def features_of(x: Array, space: Space) -> Array:
    """Flat rows (points, n_var) as columns of features, (n_features, points).

    A choice without an order is a label. Each item of a permutation has two features: its place,
    which schedules and assignments depend on, and a label for its neighbours, which tours do.
    """
    box, kinds = space.box, space.layout.column_kinds
    widths = jnp.where((box.upper > box.lower) & (kinds != "choice"), box.upper - box.lower, 1)
    features = (space.coordinates(x) - box.lower[None]) / widths[None]
    for kind, columns in space.layout.blocks:
        if kind.name == "permutation":
            order = x[:, columns]
            places = jnp.argsort(order, axis=1)
            beside = jnp.roll(order, 1, axis=1) + jnp.roll(order, -1, axis=1)
            features = features.at[:, columns].set(places.astype(x.dtype) / order.shape[1])
            features = jnp.hstack([features, jnp.take_along_axis(beside, places, axis=1)])
    return features.T


def squared_gaps(left: Array, right: Array) -> Array:
    """Between the values of one feature in two sets of points, (left, right)."""
    return lesser((left[:, None] - right[None]) ** 2, jnp.ones((), left.dtype))


def feature_distances(left: Array, right: Array) -> Array:
    """The squared distances between two sets of points, (left, right)."""
    zeros = jnp.zeros((left.shape[1], right.shape[1]), left.dtype)

    def add_feature(total: Array, pair: tuple[Array, Array]) -> tuple[Array, None]:
        return total + squared_gaps(*pair), None

    return lax.scan(add_feature, zeros, (left, right))[0]
