"""Evaluated points."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.outline import Outline
from jmoead.core.pytree import Module
from jmoead.core.values import Evaluation
from jmoead.xla.indexing import take
from jmoead.xla.reductions import column_extremes, over_objectives


class Population(Module):
    """Evaluated points, or one point when the leading axis is absent.

    Attributes:
        x: Flat variables, (points, n_var).
        f: Objectives, all minimised and always finite, (points, n_obj).
        g: Constraint values, (points, n_constraints).
        violation: The sum of the positive constraint values, (points,), each over its scale if the
            constraint handling sets one. It is infinite in a row that is empty or whose evaluation
            failed; `f` and `g` mean nothing there.
        born: How many evaluations came before this point's, which identifies it, (points,).
    """

    x: Array
    f: Array
    g: Array
    violation: Array
    born: Array

    @classmethod
    def evaluated(
        cls, x: Array, evaluation: Evaluation, outline: Outline, born: Array, real: Any = True
    ) -> "Population":
        """The one place where signs are flipped and failures are marked.

        Args:
            x: The points, (points, n_var).
            evaluation: Their values, in the user's sign.
            outline: The problem's outline.
            born: Each point's evaluation index.
            real: False for rows that are only padding.
        """
        f = outline.flip(jnp.asarray(evaluation.f, x.dtype))
        g = jnp.zeros((len(x), 0)) if evaluation.g is None else evaluation.g
        g = jnp.asarray(g, x.dtype)
        valid = real & over_objectives(jnp.logical_and, jnp.isfinite(f)) & jnp.isfinite(g).all(-1)
        return cls(
            x=x,
            f=jnp.where(valid[:, None], f, 0),
            g=jnp.where(valid[:, None], g, 0),
            violation=total_violation(g, valid),
            born=born.astype(jnp.int32),
        )

    @property
    def size(self) -> int:
        return self.f.shape[0]

    @property
    def valid(self) -> Array:
        return self.violation < jnp.inf

    @property
    def feasible(self) -> Array:
        return self.violation <= 0

    @property
    def constrained(self) -> bool:
        return self.g.shape[-1] > 0

    def take(self, index: Any) -> "Population":
        """The rows at an index, or at an array of indices, which must be in range."""
        return jax.tree.map(lambda leaf: take(leaf, index), self)

    def keep(self, mask: Array) -> "Population":
        """The same rows, with those outside `mask` marked as empty."""
        return self.replace(violation=jnp.where(mask, self.violation, jnp.inf))

    def where(self, mask: Array, other: "Population") -> "Population":
        """These rows where `mask` holds, and `other`'s elsewhere."""

        def choose(mine: Array, theirs: Array) -> Array:
            return jnp.where(
                mask.reshape(mask.shape + (1,) * (mine.ndim - mask.ndim)), mine, theirs
            )

        return jax.tree.map(choose, self, other)

    def join(self, *others: "Population") -> "Population":
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), self, *others)

    def empty(self, size: int) -> "Population":
        """`size` empty rows of the same widths."""
        rows = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), self)
        return rows.keep(jnp.zeros(size, bool))

    def weighed(self, scale: Array | None) -> "Population":
        """The same rows, with each constraint divided by its `scale` in the violation."""
        if scale is None:
            return self
        limits = jnp.finfo(scale.dtype)
        total = (jnp.maximum(self.g, 0) / scale[None]).sum(1)
        violates = self.valid & ~self.feasible
        return self.replace(
            violation=jnp.where(violates, jnp.clip(total, limits.tiny, limits.max), self.violation)
        )

    def extent(self, mask: Array | None = None) -> tuple[Array, Array]:
        """The least and greatest objectives of the valid rows in `mask`; zeros if there is none."""
        rows = (self.valid if mask is None else self.valid & mask)[:, None]
        low, high = column_extremes(self.f, rows, rows)
        return jnp.where(low <= high, low, 0), jnp.where(low <= high, high, 0)


def least_violating(points: Population) -> Array:
    """Marks the feasible rows, or if there are none, the valid ones with the least violation."""
    return points.valid & (points.violation == points.violation.min())


def with_failures_at_worst(points: Population) -> Population:
    """The failed rows get the worst objectives seen, so that they widen no range."""
    return points.replace(f=jnp.where(points.valid[:, None], points.f, points.extent()[1]))


def total_violation(g: Array, valid: Array) -> Array:
    """The sum of each row's excesses, which is infinite just where it is not `valid`."""
    total = jnp.minimum(jnp.maximum(g, 0).sum(-1), jnp.finfo(g.dtype).max)
    return jnp.where(valid, total, jnp.inf)
