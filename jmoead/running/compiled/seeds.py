"""Maps a stage over all seeds of a job: at once, or in chunks for cores or for memory."""

import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoead.problem import sharded
from jmoead.running.devices import cluster, memory, threads
from jmoead.running.devices.cores import threads_for
from jmoead.running.devices.placement import Placement
from jmoead.running.devices.programs import Stage
from jmoead.running.job import Job


class Seeds:
    """The seeds of a job on their devices.

    In one chunk, their arrays stay on the devices. In several, they are kept on the host, and each
    chunk visits the devices in turn, or has a core of its own, so that all seeds move on together.

    Attributes:
        job: With whole batches, if the devices share out one seed's evaluations.
        numbers: The seeds, (seeds,).
        placement: That of one chunk.
    """

    def __init__(self, job: Job, max_memory: float | None, progress: bool | None) -> None:
        self._devices, self._progress = cluster.devices_in_use(), progress
        self._limit = max_memory or memory.usable_bytes(self._devices, job.problem)
        sizes = job.algorithm, job.outline, len(job.seeds)
        chunk = int(cluster.agreed(memory.seeds_at_once(*sizes, self._limit, self._devices)))
        self.job, self._shares_evaluations = job, False
        if len(job.seeds) == 1 and len(self._devices) > 1:
            whole = job.replace(whole_batches=job.requested.batch_size == "auto")
            size = whole.algorithm.batch_size
            if size >= len(self._devices) and sharded.is_costly(job.problem, size):
                self.job, self._shares_evaluations = whole, True
        self.numbers = np.array(job.seeds, np.uint32)
        self._earlier_seconds = 0.0
        self._inputs: Any = None
        n_threads = threads_for(chunk, self._devices) if chunk == len(job.seeds) else 1
        chunk = math.ceil(chunk / n_threads)
        self._place(chunk, min(n_threads, math.ceil(len(job.seeds) / chunk)))

    @property
    def compile_seconds(self) -> float:
        return self._earlier_seconds + self.placement.compile_seconds

    def inputs(self, *names: str) -> list[Any]:
        """Returns what all seeds share, on the devices and without labels, by the job's names."""
        if self._inputs is None:
            job = self.job
            shared = {name: job.unlabelled(getattr(job, name)) for name in ("algorithm", "problem")}
            shared |= {"bare_problem": job.bare_problem, "recorder": job.recorder}
            self._inputs = self.placement.shared(shared)
        return [self._inputs[name] for name in names]

    def call(self, stage: Stage, own: tuple[Any, ...], *shared: str) -> Any:
        """Returns `stage` of each seed's `own` arguments, and of the `inputs` with these names."""
        return self.map(lambda *part: self.placement.call(stage, part, *self.inputs(*shared)), *own)

    def map(self, work: Callable[..., Any], *own: Any) -> Any:
        """Returns `work` of arguments with a seed axis, which it is given a chunk at a time."""
        while True:
            try:
                if self._chunk >= len(self.numbers):
                    return work(*own)
                return self._map_in_chunks(work, self.fetch(own))
            except memory.TooLargeError as error:
                if self._chunk == self.placement.n_threads == 1:
                    raise
                self._earlier_seconds = self.compile_seconds
                most = int(self._chunk * self.placement.n_threads * min(error.share_that_fits, 0.5))
                self._place(memory.even_chunk(len(self.numbers), most))

    def fetch(self, tree: Any) -> Any:
        """Returns arrays with a seed axis on the host, without the lanes that are only padding."""
        return jax.tree.map(lambda leaf: cluster.gathered(leaf)[: len(self.numbers)], tree)

    def _place(self, chunk: int, n_threads: int = 1) -> None:
        devices, shared_out = self._devices, "evaluations"
        if not self._shares_evaluations:
            devices = devices if cluster.process_count() > 1 else devices[:chunk]
            shared_out = "seeds" if len(devices) > 1 else None  # type: ignore[assignment]
        self.placement = Placement(
            devices, chunk, shared_out, self._limit, self._progress, n_threads
        )
        self._chunk = chunk
        self._inputs = None

    def _map_in_chunks(self, work: Callable[..., Any], own: Any) -> Any:
        count, whole = len(self.numbers), None
        chunks = [
            slice(first, min(first + self._chunk, count)) for first in range(0, count, self._chunk)
        ]

        def on_chunk(rows: slice) -> Any:
            return self.fetch(work(*jax.tree.map(operator.itemgetter(rows), own)))

        # The helping threads must find the shared inputs on the device.
        self.inputs()
        parts = threads.mapped(on_chunk, chunks, self._devices[0], self.placement.n_threads)
        for rows, part in zip(chunks, parts, strict=True):
            if whole is None:
                whole = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), part)
            for target, source in zip(*map(jax.tree.leaves, (whole, part)), strict=True):
                target[rows] = source[: rows.stop - rows.start]
        return whole
