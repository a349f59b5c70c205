"""Estimates the memory of one run from its sizes alone.

The factors were read off programs compiled for an H100; `benchmarks/census memory` checks them.
"""

from typing import Any

import jax.numpy as jnp

from jmoead import parts
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.decomposition import pool_sample_size
from jmoead.engines.surrogate import Surrogate
from jmoead.running.job import Job
from jmoead.xla.platform import on_cpu
from jmoead.xla.reductions import MOST_MERGED

# A population and its children, each before and after a step, and two working copies.
_COPIES = 6
_ARCHIVE_COPIES = 3


def population_bytes(job: Job) -> int:
    return job.algorithm.pop_size * _row_numbers(job) * _number_bytes()


def bytes_for_one_run(job: Job) -> int:
    algorithm, row = job.algorithm, _row_numbers(job)
    size, neighbors = algorithm.pop_size, getattr(algorithm, "n_neighbors", None) or 0
    points = _COPIES * (size + algorithm.generation_size) / 2
    points += _ARCHIVE_COPIES * _archive_size(algorithm)
    numbers = points * row + 3 * size * neighbors + _model_numbers(job)
    if not on_cpu():
        # A CPU takes the children in turn. The steps follow each other, so the largest counts.
        numbers += max([0, *(_scratch(part, job) for part in vars(algorithm).values())])
    return int(numbers * _number_bytes())


def _model_numbers(job: Job) -> int:
    """A surrogate's square matrices, and the chances of its candidates at each probe."""
    if not isinstance(algorithm := job.algorithm, Surrogate):
        return 0
    rows = algorithm.model_size + algorithm.most_pending
    models = job.outline.n_obj + job.outline.n_constraints + 1
    return (models + 8) * rows**2 + 4 * algorithm.n_directions * min(48 * rows, 8192)


def _scratch(part: Any, job: Job) -> float:
    """How many numbers a part works on at once on an accelerator."""
    algorithm, row = job.algorithm, _row_numbers(job)
    size, batch = algorithm.pop_size, algorithm.batch_size
    pairs = (size + algorithm.generation_size) ** 2
    match part:
        case parts.GlobalReplacement() | parts.LargestGain() | parts.NearbyReplacement():
            return 0  # Their pass over batch × population is fused into a reduction.
        case parts.PoolReplacement():
            sample = pool_sample_size(batch, size)
            is_sorted = sample is None and part.max_replacements > MOST_MERGED
            return batch * (5 * (algorithm.n_neighbors + (sample or 0)) + 2 * size * is_sorted)  # type: ignore[attr-defined]
        case parts.Interrelationship():
            return 2 * size**2
        case parts.GenerationReplacement():
            return _COPIES * size * row
        case parts.Replacement():
            return batch * size
        case parts.StrengthFitness():
            return 3 * pairs
        case parts.LeastContributor():
            return pairs * (1 if job.outline.n_obj == 2 else job.outline.n_obj + 1)
        case parts.AnglePenalty():
            return 0  # It sorts into no fronts.
        case parts.CrowdedRegions():
            return pairs / 16
        case parts.Survival() | parts.SurvivalArchive():
            return pairs / 32
        case parts.CrowdingDistanceArchive():
            return (_archive_size(algorithm) + size) ** 2 / 4
        case parts.HypervolumeArchive():
            return part.archive_size**2 / 48
    return 0


def _archive_size(algorithm: Algorithm[Any]) -> float:
    if (archive := getattr(algorithm, "archive", None)) is None:
        return 0
    return (
        getattr(archive, "archive_size", None)
        or getattr(archive, "archive_share", 1) * algorithm.pop_size
    )


def _row_numbers(job: Job) -> int:
    return job.outline.n_var + job.outline.n_obj + job.outline.n_constraints + 2


def _number_bytes() -> int:
    return jnp.dtype(jnp.result_type(float)).itemsize
