"""A user's JAX function, compiled apart from the search, in 32 bits or in 64."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jmoead.problem.problem import Problem
from jmoead.running import stages
from jmoead.running.devices import cluster
from jmoead.running.devices.placement import BoundStages, Placement
from jmoead.running.job import Job
from jmoead.xla.settings import Settings

MOST_ROWS = 128
# A repair that moves a point by more than this share of a range does more than round it anew.
_ROUNDING = 1e-3


class Function:
    """Takes any number of flat points, (points, n_var), and gives float64 NumPy.

    It takes them a first population at a time, so that it shares its programs with the search.
    """

    def __init__(self, job: Job, placement: Placement, x64: bool) -> None:
        self.rows = min(job.algorithm.pop_size, MOST_ROWS)
        self._job, self._placement, self._x64 = job, placement, x64
        self._dtype = np.float64 if x64 else np.float32
        self._alone = placement.devices[0] if cluster.process_count() > 1 else None
        self._stages = BoundStages(placement)

    def prepare(self, compile: Callable[..., Any]) -> None:
        """Begins to compile `values`, with what `Placement.compiling` gives."""
        stage, seed = self._stage_of_values(0)
        with self._tracing():
            x = np.zeros((1, self.rows, self._job.problem.n_var), self._dtype)
            compile(stage, (*seed, x), self._problem)

    def values(self, x: np.ndarray, seed: int = 0) -> np.ndarray:
        """`f` and `g` side by side. Noise is drawn from `seed`."""
        stage, own = self._stage_of_values(seed)
        return np.concatenate(self._mapped(stage, x, *own), axis=1, dtype=float)

    def aux(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self._mapped(stages.aux, x)

    def repaired(self, x: np.ndarray) -> np.ndarray:
        return self._mapped(stages.repair, x) if self._job.problem.moves_points else x

    def rounded_anew(self, x: np.ndarray) -> np.ndarray:
        """Points that were repaired in other bits, with what the repair upholds true in these."""
        space, again = self._job.problem.space, self.repaired(x)
        is_same = (np.abs(again - x) <= _ROUNDING * (space.upper - space.lower)).all(1)
        return np.where(is_same[:, None], again, x)

    def _stage_of_values(self, seed: int) -> tuple[Any, list[np.ndarray]]:
        if self._job.problem.noisy:
            return stages.first_values, [np.array([seed], np.uint32)]
        return stages.evaluate, []

    @functools.cached_property
    def _problem(self) -> Problem:
        job = self._job
        return self._placement.shared(job.unlabelled(job.problem_for_compiling()))

    @contextlib.contextmanager
    def _tracing(self) -> Iterator[None]:
        # The search shows whatever the function has to say, and marks its failures.
        with (
            Settings(self._x64, self._alone).applied(),
            warnings.catch_warnings(action="ignore"),
            jax.debug_nans(False),
            jax.debug_infs(False),
        ):
            yield

    def _mapped(self, stage: Any, x: np.ndarray, *own: Any) -> Any:
        count = math.ceil(len(x) / self.rows)
        blocks = np.resize(x.astype(self._dtype), (count, 1, self.rows, x.shape[1]))
        with self._tracing():
            queued = [self._stages.call(stage, (*own, block), self._problem) for block in blocks]
            found = jax.device_get(queued)
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[0, : len(x)], *found)
