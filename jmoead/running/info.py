"""What a result records about the call that made it."""

import math
import platform
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.version import __version__
from jmoead.engines.configuration import describe
from jmoead.engines.surrogate import Surrogate
from jmoead.results.result import Result
from jmoead.running.devices import cluster
from jmoead.running.devices.placement import Placement
from jmoead.running.job import Job, batch_size_on_cpu
from jmoead.xla.platform import on_cpu


def presented(
    result: Result, job: Job, placement: Placement, *, single: bool, **info: Any
) -> Result:
    """A NumPy result with a seed axis as the user gets it: with its `info`."""
    device = placement.devices[0]
    if single:
        result = jax.tree.map(lambda leaf: leaf[0, ...], result)._with_trials(result._trials)
    if job.recorder is not None:
        info["history"] = job.recorder.described(job.outline.n_obj)
    if job.aspiration is not None:
        info["aspiration"] = job.aspiration.tolist()
    if job.method is not None:
        info["method"] = job.method
    if note := _batch_note(job):
        info["batch_note"] = note
    if job.precision_note is not None:
        info["precision_note"] = job.precision_note
    # JAX would round float64 values, unless the user has it set to them.
    if job.settings.x64 is None and result.f.dtype == jnp.result_type(float):
        result = _on_a_device_with_room(result)
    at_once = placement.lanes * placement.n_threads
    per_device = min(placement.seeds_per_device * placement.n_threads, len(job.seeds))
    return result.with_info(
        **{"seeds": list(job.seeds)} | info,
        budget=job.budget,
        settings=describe(job.algorithm.settings()),
        precision=jnp.result_type(float).name,
        versions={
            "jmoead": __version__,
            "jax": jax.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        device=device.device_kind,
        layout={
            "platform": device.platform,
            "devices": len(placement.devices),
            "processes": cluster.process_count(),
            "sharded": placement.sharded,
            "seeds_per_device": len(job.seeds) if job.on_host else per_device,
            "threads": placement.n_threads,
            "chunks": 1 if job.on_host else -(-len(job.seeds) // at_once),
            "batch_size": job.algorithm.batch_size,
        },
    )


def _on_a_device_with_room(result: Result) -> Result:
    """The seeds of all chunks and devices may be too many for one. Then they stay in NumPy."""
    try:
        # Some allocators give no figures.
        stats = cluster.own_device().memory_stats() or {}
        free = (stats.get("bytes_limit") or math.inf) - stats.get("bytes_in_use", 0)
        if sum(leaf.nbytes for leaf in jax.tree.leaves(result)) > free / 2:
            return result
        return jax.block_until_ready(jax.device_put(result))
    except jax.errors.JaxRuntimeError:
        return result


def _batch_note(job: Job) -> str | None:
    """Why the batch is not the paper's, if the caller did not ask for that."""
    if job.on_host or not job.requested.batch_is_open or (job.whole_batches and on_cpu()):
        return None
    if job.method or isinstance(job.algorithm, Surrogate):
        return None
    size, unset = job.algorithm.batch_size, job.requested.replace(batch_size=None)
    if size == (usual := batch_size_on_cpu(unset, job.outline)):
        return None
    cause = f"{size:,} because the checkpoint began with that"
    if size == unset.resolve(job.outline).batch_size:
        cause = "a whole generation because the device is an accelerator"
    return f"The batch is {cause}; batch_size={usual} gives a CPU's loop"
