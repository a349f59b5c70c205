"""The evaluated points of a strategy's generation.

Rows 2p and 2p + 1 are a pair of probes, at a subproblem's place plus and minus one random step. In
a generation that does not probe, every row is the place of a subproblem of its own.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.engines.noise.tally import values_of
from jmoead.engines.state import Batch
from jmoead.xla.indexing import take
from jmoead.xla.reductions import first_true


class Mark(NamedTuple):
    """A point's tag, by which it finds its place whenever it comes back.

    Attributes:
        row: Its row in the generation.
        stamp: Seeds its random step and its noise. It is odd for a probe, whose partner has the
            same, and 0 for a point that the strategy did not make.
    """

    row: Array
    stamp: Array

    @classmethod
    def of(cls, rows: Array, turns: Array, are_probes: Array, draws: Draws) -> Self:
        bits = jax.vmap(lambda turn: draws.fork(turn).bits("stamp"))(turns)
        return cls(rows, (bits >> 3 << 2).astype(jnp.int32) + 2 + are_probes.astype(jnp.int32))

    def steps(self, n_var: int) -> Array:
        """Returns each point's step from its subproblem's place, in standard deviations."""
        sides = jnp.where(self.stamp % 2 == 1, 1 - 2 * (self.row % 2), 0).astype(float)
        return sides[:, None] * random_steps(self.stamp, n_var)


class Samples(NamedTuple):
    """The latest point in each row. One whose `stamps` entry is 0 is absent, or has been used.

    Attributes:
        values: The objectives and constraints side by side.
        gradients: Of each point's loss, or None for a strategy that takes none.
        shifts: From where each was evaluated to where it was meant to be, as places; None without
            known constraints.
    """

    stamps: Array
    subproblems: Array
    is_valid: Array
    values: Array
    gradients: Any
    shifts: Any = None

    @classmethod
    def blank(cls, size: int, like: Population, with_gradients: bool) -> Self:
        points, zeros = like.empty(size), jnp.zeros(size, jnp.int32)
        return cls(
            zeros, zeros, points.valid, values_of(points), points.x if with_gradients else None
        )

    def add(
        self, children: Population, batch: Batch, gradients: Array | None, shifts: Array | None
    ) -> Self:
        mark, rows = batch.tags, lax.iota(jnp.int32, len(self.stamps))
        is_own = (batch.real & (mark.stamp != 0))[None] & (mark.row[None] == rows[:, None])
        source = first_true(is_own)
        is_new, source = source < children.size, jnp.minimum(source, children.size - 1)

        def merged(old: Array, new: Array) -> Array:
            return jnp.where(is_new.reshape(-1, *[1] * (old.ndim - 1)), take(new, source), old)

        news = mark.stamp, batch.subproblem, children.valid, values_of(children), gradients, shifts
        return jax.tree.map(merged, self, type(self)(*news))

    @property
    def is_probe(self) -> Array:
        return self.stamps % 2 == 1

    @property
    def is_paired(self) -> Array:
        return self.is_probe & (self.stamps == partners(self.stamps))

    @property
    def is_whole(self) -> Array:
        """Marks the successes, but for a probe whose partner is absent or failed."""
        is_present = self.is_valid & (self.stamps != 0)
        return is_present & (~self.is_probe | (self.is_paired & partners(is_present)))

    @property
    def is_lost(self) -> Array:
        return self.is_paired & ~self.is_valid & ~partners(self.is_valid)

    def used(self) -> Self:
        """Returns the samples with only the probes that still wait for their partners."""
        return self._replace(stamps=jnp.where(self.is_probe & ~self.is_paired, self.stamps, 0))


def partners(rows: Array) -> Array:
    """Returns each row's partner's entry."""
    return rows.reshape(-1, 2, *rows.shape[1:])[:, ::-1].reshape(rows.shape)


def pair_means(values: Array, is_paired: Array) -> Array:
    return jnp.where(is_paired, (values + partners(values)) / 2, values)


def random_steps(stamps: Array, n_var: int) -> Array:
    """Returns each stamp's standard normal step, (stamps, n_var), which need not be stored."""
    source = Draws(jnp.uint32(0), jnp.uint32(0))
    return jax.vmap(lambda stamp: source.fork(stamp).normal("step", (n_var,)))(stamps)
