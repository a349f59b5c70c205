"""The ways in which the points of a run get their values."""

import abc
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.evaluation import host
from jmoead.evaluation.problem import is_built_in
from jmoead.running import history, stages
from jmoead.running.job import Job
from jmoead.running.pending import Pending
from jmoead.running.runs import Runs
from jmoead.xla.platform import on_cpu

Tick = Callable[[], None]


class Evaluator(abc.ABC):
    """Moves runs along. `tick` is called whenever values have arrived within one call."""

    @abc.abstractmethod
    def begin(self, runs: Runs, tick: Tick) -> None:
        """Evaluates the first population."""

    @abc.abstractmethod
    def advance(self, runs: Runs, until: np.ndarray, tick: Tick) -> None:
        """Goes on towards each seed's count in `until`."""


def evaluator_for(job: Job, executor: Executor | None = None) -> Evaluator:
    if job.outside:
        return OnHost(executor)
    algorithm = job.algorithm
    # A built-in problem is never edited. Fused, it rounds as in the published tables, and an
    # accelerator need not wait for Python.
    is_published = not getattr(job.requested, "whole_generations", None)
    stays_fused = is_built_in(job.problem) and (is_published or not on_cpu())
    is_whole = 1 < algorithm.batch_size == algorithm.generation_size
    return Apart() if is_whole and not (stays_fused or algorithm.needs_function) else Fused()


class Apart(Evaluator):
    """A JAX function that is compiled by itself, between the optimiser's own programs."""

    def begin(self, runs: Runs, tick: Tick) -> None:
        runs.adopt(runs.started_from(_evaluated_first_points(runs)))

    def advance(self, runs: Runs, until: np.ndarray, tick: Tick) -> None:
        runs.record()
        while (short := (stop := np.minimum(until, runs.next_record())) - runs.spent).max() > 0:
            self._steps(runs, stop, -(-int(short.max()) // runs.job.algorithm.batch_size))
            runs.record()

    def _steps(self, runs: Runs, until: np.ndarray, count: int) -> None:
        """Queues the steps without waiting for any. A seed that reaches `until` stands still."""
        placement, (algorithm, problem, _) = runs.placement, runs.on_devices()
        run: Any = runs.run
        stop = placement.on_lanes(until)
        ask = placement.bound(stages.ask, (run, stop), algorithm)
        batch = ask(run, stop)
        stage = stages.noisy_values if problem.noisy else stages.evaluate

        def inputs() -> tuple[Any, ...]:
            return (batch.x, run.state) if problem.noisy else (batch.x,)

        evaluate = placement.bound(stage, inputs(), problem)
        values = evaluate(*inputs())
        tell = placement.bound(stages.tell, (run, batch, values), algorithm)
        run = tell(run, batch, values)
        for _ in range(count - 1):
            # Devices that confer can deadlock in a long queue.
            if placement.sharded == "evaluations":
                jax.block_until_ready(run)
            batch = ask(run, stop)
            run = tell(run, batch, evaluate(*inputs()))
        runs.adopt(run)


class Fused(Evaluator):
    """A JAX function inside the compiled loop, which one child at a time needs to be fast."""

    def compile(self, runs: Runs) -> None:
        """Compiles the stages of a run from random points, side by side, and runs none."""
        algorithm, problem, recorder = runs.on_devices()
        with runs.placement.compiling() as prepare:
            run = prepare(stages.init, *self._init_arguments(runs))
            prepare(history.advance, (run, np.int32(runs.spent)), algorithm, problem, recorder)
            prepare(history.answer, (run,), algorithm)

    def begin(self, runs: Runs, tick: Tick) -> None:
        if runs.job.initial is not None:
            runs.adopt(
                runs.placement.call(
                    stages.start, *runs.start_arguments(_evaluated_first_points(runs))
                )
            )
            return
        self.compile(runs)
        runs.adopt(runs.placement.call(stages.init, *self._init_arguments(runs)))

    def advance(self, runs: Runs, until: np.ndarray, tick: Tick) -> None:
        own = runs.run, runs.placement.on_lanes(until)
        runs.adopt(runs.placement.call(history.advance, own, *runs.on_devices()))

    def _init_arguments(self, runs: Runs) -> tuple[Any, ...]:
        algorithm, problem, recorder = runs.on_devices()
        return (runs.seeds,), algorithm, problem, np.int32(runs.job.budget), recorder


class OnHost(Evaluator):
    """A Python function, called in this process or through an executor, a batch at a time."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor = executor

    def begin(self, runs: Runs, tick: Tick) -> None:
        while runs.run is None:
            self.advance(runs, runs.spent + 1, tick)

    def advance(self, runs: Runs, until: np.ndarray, tick: Tick) -> None:
        calls = self._calls(runs, runs.ask(until), tick)
        host.make_calls(runs.job.problem.functions, calls, self._executor)
        runs.tell()

    def _calls(self, runs: Runs, pending: Pending, tick: Tick) -> Iterator[Any]:
        def receive(lane: int, rows: np.ndarray, values: Evaluation) -> None:
            runs.receive(lane, rows, values)
            tick()

        problem, workers = runs.job.problem, host.worker_count(self._executor)
        batches = -(-workers // len(runs.seeds)) if problem.batched else None
        for lane, (x, due) in enumerate(zip(pending.x, pending.due, strict=True)):
            points = functools.partial(host.users_points, problem.space, x)
            noise = [int(runs.seeds[lane]), int(runs.spent[lane])] if problem.noisy else None
            for call in host.calls_for(points, np.flatnonzero(due), noise, batches):
                yield call, functools.partial(receive, lane)


def _evaluated_first_points(runs: Runs) -> Pending:
    first, problem = runs.first_points(), runs.on_devices().problem
    if (rows := first.wanted[0]).any():
        stage, seeds = (
            (stages.first_values, [runs.seeds]) if problem.noisy else (stages.evaluate, [])
        )
        values = runs.placement.call(stage, (*seeds, first.x[:, rows]), problem)
        first.put(np.s_[:, rows], runs.fetch(values))
    return first
