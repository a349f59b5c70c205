"""The steps of a run whose function has a program of its own, so that an edit is cheap."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.engines.state import Batch
from jmoead.running import stages
from jmoead.running.compiled.seeds import Seeds
from jmoead.running.devices.placement import BoundStages
from jmoead.running.devices.programs import Stage
from jmoead.running.history import Run
from jmoead.xla.platform import per_device


def steps_apart(seeds: Seeds) -> "_Steps":
    """The steps in the form that suits the device, for the seeds' present placement."""
    return per_device(cpu=_Steps, accelerator=_StepsInPlace)(seeds)


class _Steps:
    """Proposing and accepting are a program each, so that a CPU compiles them side by side."""

    def __init__(self, seeds: Seeds) -> None:
        self._placement, self._job = seeds.placement, seeds.job
        self._algorithm, self._problem = seeds.inputs("algorithm", "problem")
        self._stages = BoundStages(self._placement)

    def prepare(self, compile: Callable[..., Any], run: Run) -> None:
        """Begins to compile the algorithm's programs, with what `Placement.compiling` gives."""
        batch = compile(stages.propose, (run, self._idle_request()), self._algorithm)
        compile(stages.accept_in_place, (run, batch, self._blank_values(batch)), self._algorithm)

    def queue(self, count: int, run: Run, until: np.ndarray) -> Run:
        """Queues `count` steps without waiting. A seed that reaches `until` stands still."""
        request = self._placement.on_lanes(stages.request(until))
        if self._placement.mesh is None:
            # Left on the host, it would be sent again at each step.
            request = jax.device_put(request, self._placement.devices[0])
        return self._queue(count, self._placement.per_seed(run), request)

    def _queue(self, count: int, run: Run, request: Any) -> Run:
        # The caller keeps its own state, in case these steps are interrupted.
        run = jax.device_put(run, may_alias=False)
        for _ in range(count):
            own = self._evaluated(run, self._call(stages.propose, self._algorithm, run, request))
            run = self._call(stages.accept_in_place, self._algorithm, run, *own)
        return run

    def _evaluated(self, run: Run, batch: Batch) -> tuple[Batch, Evaluation]:
        problem = self._problem
        # Devices that confer can deadlock in a long queue.
        if self._placement.sharded == "evaluations":
            jax.block_until_ready(run)
        if problem.moves_points:
            batch = batch.replace(x=self._call(stages.repair, problem, batch.x))
        if problem.noisy:
            return batch, self._call(stages.noisy_values, problem, batch, run.state)
        return batch, self._call(stages.evaluate, problem, batch.x)

    def _call(self, stage: Stage, shared: Any, *own: Any) -> Any:
        return self._stages.call(stage, own, shared)

    def _idle_request(self) -> np.ndarray:
        return stages.request(np.zeros(self._placement.lanes, np.int32))

    def _blank_values(self, batch: Batch) -> Evaluation:
        widths = self._job.outline.n_obj, self._job.outline.n_constraints
        return Evaluation(*(np.zeros((*batch.real.shape, n), batch.x.dtype) for n in widths))


class _StepsInPlace(_Steps):
    """One program accepts and proposes, into the arrays that it was given.

    On an accelerator the host's work for each call and each new array outweighs the kernels.
    """

    def prepare(self, compile: Callable[..., Any], run: Run) -> None:
        request = self._idle_request()
        _, batch = compile(stages.copy_and_propose, (run, request), self._algorithm)
        own = run, batch, self._blank_values(batch), request
        compile(stages.accept_and_propose, own, self._algorithm)

    def _queue(self, count: int, run: Run, request: Any) -> Run:
        run, batch = self._call(stages.copy_and_propose, self._algorithm, run, request)
        for _ in range(count):
            own = run, *self._evaluated(run, batch), request
            run, batch = self._call(stages.accept_and_propose, self._algorithm, *own)
        return run
