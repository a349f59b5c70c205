"""The expected values of a noisy problem's trials, as the models estimate them."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.core.space import Space
from jmoead.engines.noise.measurement import Estimates
from jmoead.engines.noise.tally import values_of
from jmoead.engines.surrogate.training_set import Evidence, TrainingSet
from jmoead.ops.regression import gaussian_process as gp
from jmoead.ops.regression import noisy_process
from jmoead.ops.regression.noisy_process import Belief, Sample
from jmoead.xla.indexing import put, take


class Expectations(NamedTuple):
    """The models of a noisy problem, and what they make of the evidence.

    Attributes:
        evidence: With the estimates in place of the values that were seen.
        logs: The hyperparameters, as `noisy_process` has them.
        errors: Of the objectives and constraints side by side, in their own units, (rows, values).
        noise: The standard deviation of one warped value in each model, (models,).
    """

    evidence: Evidence
    logs: Array
    models: gp.Posterior
    errors: Array
    noise: Array

    @classmethod
    def of(cls, seen: Evidence, logs: Array, steps: Array | None, capacity: int) -> Self:
        """After `steps` from the hyperparameters `logs`, or with None from these as they are."""
        features, values, replicates = seen.features, seen.values, seen.replicates
        assert replicates is not None

        def fit(k: Array, found: tuple[Array, gp.Posterior, Belief]) -> tuple[Array, ...]:
            known = jnp.where(k == len(values) - 1, seen.n_back, seen.n_valid)
            columns = take(values, k), take(replicates.deviations, k), replicates.counts
            own = take(logs, k)
            if steps is not None:
                sample = Sample._make([*(column[:capacity] for column in columns), known])
                own = noisy_process.fitted(own, features[:, :capacity], sample, steps)
            new = noisy_process.posterior(own, features, Sample(*columns, known), seen.n_placed)
            return tuple(jax.tree.map(lambda stack, leaf: put(stack, k, leaf), found, (own, *new)))

        zeros = jnp.zeros_like(values)
        squares = jnp.zeros((*values.shape, values.shape[1]), values.dtype)
        models = gp.Posterior(logs[:, 1:], squares, zeros, zeros[:, 0], zeros[:, 0], zeros)
        blank = logs, models, Belief(zeros, zeros, zeros[:, 0])
        logs, models, belief = lax.fori_loop(jnp.int32(0), seen.n_models, fit, blank)

        rows, units = seen.rows, replicates.units[None]
        errors = units * belief.errors[:-1].T
        means = values_of(rows) + units * belief.shifts[:-1].T
        rows = Estimates.of(rows, means, errors, rows.valid).points
        evidence = seen._replace(rows=rows, values=values + belief.shifts)
        return cls(evidence, logs, models, errors, belief.noise)


def expected_trials(trials: TrainingSet, space: Space, logs: Array) -> Population:
    """The trials with the estimates as values, from models that are not fitted anew."""
    points, seen = trials.points, trials.evidence(space, jnp.bool_(False))
    found = Expectations.of(seen, logs, None, points.size)
    # The evidence has the valid ones first, in their order.
    rows = jnp.maximum(jnp.cumsum(points.valid, dtype=jnp.int32) - 1, 0)
    return found.evidence.rows.take(rows).where(points.valid, points)
