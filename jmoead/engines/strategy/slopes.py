"""The slope of the subproblems' losses by a curve's coefficients, from one generation's samples."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jmoead.engines.strategy import curve
from jmoead.engines.strategy.samples import pair_means, random_steps
from jmoead.engines.strategy.state import StrategyState
from jmoead.engines.strategy.trust import Trust
from jmoead.xla.indexing import take
from jmoead.xla.products import product

# No sample counts for more than about this many times the median one.
_CEILING = 3.0


class Pairs(NamedTuple):
    """What the pairs of probes showed. An absent pair has zeros.

    Attributes:
        basis: The modes at their subproblems, (pairs, modes).
        steps: The standard normal steps, (pairs, n_var).
        rises: By how much each loss is higher along the step than against it, `tempered`.
        failures: 1 where only the probe along the step failed, and -1 where only the other did.
    """

    basis: Array
    steps: Array
    rises: Array
    failures: Array

    @classmethod
    def of(cls, state: StrategyState, pulls: Array) -> Self:
        """Takes the derivatives of each row's loss by its values, (rows, terms)."""
        samples = state.samples
        is_paired, successes = samples.is_paired[::2], samples.is_valid.astype(float)
        rises = (pulls[::2] * (samples.values[::2] - samples.values[1::2])).sum(1)
        return cls(
            basis=take(state.grid.basis, samples.subproblems[::2]),
            steps=random_steps(samples.stamps[::2], state.space.n_var),
            rises=tempered(jnp.where(is_paired & samples.is_whole[::2], rises, 0)),
            failures=jnp.where(is_paired, successes[1::2] - successes[::2], 0),
        )

    def slopes(self, with_rises: Array | bool = True) -> Array:
        """Returns the slope that they estimate, (modes, n_var). To fail is to rise the most."""
        weights = jnp.where(with_rises, self.rises, 0) + self.failures
        return product((self.basis * weights[:, None]).T, self.steps)


def with_gradients(state: StrategyState, pairs: Pairs, follows: Any) -> tuple[Array, Trust]:
    """Returns the slope, which is the gradients' if it `follows` them, and the trust in those."""
    samples, plan = state.samples, state.plan
    is_paired, places = samples.is_paired[::2], state.places(samples.subproblems)
    probes = jnp.where(is_paired[:, None], plan.spread[None] * pairs.steps, 0)
    places += jnp.stack([probes, -probes], axis=1).reshape(places.shape)
    is_usable = jnp.isfinite(samples.gradients) & samples.is_whole[:, None]
    gradients = curve.slopes_at(places, jnp.where(is_usable, samples.gradients, 0), state.space)

    is_blind = state.space.box.layout.integer_mask & (plan.spread > 0)
    is_tested = is_paired & samples.is_whole[::2] & plan.takes_gradients & ~is_blind.any()
    foretold = tempered(((gradients[::2] + gradients[1::2]) * probes).sum(1))
    trust = state.trust.tested(foretold, pairs.rises, is_tested, state.evaluations, state.budget)

    # A pair's gradients keep their ratio, so that what the random step adds to them cancels.
    lengths = pair_means(abs(gradients).mean(1), samples.is_paired)
    shares = jnp.where(follows & (lengths > 0), tempered(lengths) / lengths, 0)
    basis = take(state.grid.basis, samples.subproblems)
    slopes = product(basis.T, gradients * shares[:, None]) + pairs.slopes(~follows)
    if state.space.box.layout.has_integers:
        slopes = jnp.where(is_blind[None], pairs.slopes(), slopes)
    return slopes, trust


def tempered(amounts: Array) -> Array:
    """Returns amounts over their median size, bent to stay between -1 and 1. Zeros do not count."""
    amounts = jnp.where(jnp.isnan(amounts), 0, amounts)
    sizes = abs(amounts)
    is_smaller = (sizes[None] < sizes[:, None]) & (sizes[None] > 0)
    is_low = 2 * is_smaller.sum(1) < (sizes > 0).sum()
    median = jnp.where(is_low & (sizes < jnp.inf), sizes, 0).max()
    return jnp.where(median > 0, jnp.tanh(amounts / median / _CEILING), jnp.sign(amounts))
