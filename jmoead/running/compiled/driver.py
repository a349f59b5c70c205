"""Drives the runs of a JAX function: inside the compiled loop, or compiled apart from it."""

import functools
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.engines.start import Beginning, first_beginning
from jmoead.engines.surrogate import Surrogate
from jmoead.problem.built_in import is_built_in
from jmoead.results.result import Result
from jmoead.running import history, identity, stages
from jmoead.running.compiled import checkpoints
from jmoead.running.compiled.apart import steps_apart
from jmoead.running.compiled.seeds import Seeds
from jmoead.running.devices import cluster
from jmoead.running.diagnosis import check_device, population_extent
from jmoead.running.driver import Pause, Tick
from jmoead.running.history import Run
from jmoead.running.job import Job
from jmoead.running.precision.referee import Referee
from jmoead.storage import container
from jmoead.storage.checkpoint import FORMAT, Checkpoint
from jmoead.storage.points import Arrays, prefixed
from jmoead.xla.platform import on_cpu, per_device

# Apart, a wide population is copied for each batch. Past this many evaluations in all, that takes
# longer than compiling the function into the loop.
_MOST_WIDE_WORK_APART = 1_500_000
# Apart, each batch costs an accelerator's host a few tenths of a millisecond.
_MOST_BATCHES_APART_ON_ACCELERATOR = 20_000
_MOST_GROWTH = 16


class CompiledDriver:
    """A `Driver` whose new state replaces the old only once it is complete.

    Args:
        job: What to run.
        path: The checkpoint to write, if any.
        stored: The checkpoint to go on from, which is known to be this job's.
        max_memory: The bytes that it may use; None takes what is usable.
        progress: Whether to say when something compiles.
    """

    def __init__(
        self,
        job: Job,
        path: Path | None,
        stored: Checkpoint | None,
        max_memory: float | None,
        progress: bool | None,
    ) -> None:
        self._seeds = Seeds(job, max_memory, progress)
        self.job, self._path, self._stored = self._seeds.job, path, stored
        self._referee = Referee(self.job, progress)
        self._is_apart, self._pace = _compiles_apart(self.job), _Pace()
        self.spent, self.resumed_evaluations = np.zeros(len(job.seeds), np.int64), 0
        self.first_extent: np.ndarray | None = None
        self._run: Any = None
        self._answered: tuple[Run, Result] | None = None
        self._saved: Run | None = None

    @property
    def placement(self) -> Any:
        return self._seeds.placement

    @property
    def evaluations(self) -> int:
        return int(self.spent.sum())

    @property
    def compile_seconds(self) -> float:
        return self._seeds.compile_seconds + self._referee.placement.compile_seconds

    def begin(self, tick: Tick) -> None:
        stored, self._stored = self._stored, None
        if stored is None:
            self._referee.check_first_points()
        check_device(self.job.algorithm)
        if stored is None or "state.evaluations" not in stored.arrays:
            self._adopt(self._first_run())
        else:
            with stored.trusting():
                self._adopt(checkpoints.resume(stored, self._seeds, self._first_run))
            self.resumed_evaluations = int(stored.arrays["state.evaluations"].sum())
            if stored.header["budget"] == self.job.budget:
                self._saved = self._run
        population = self._run.state.population
        self.first_extent = population_extent(
            *self._seeds.fetch((population.f, population.violation))
        )

    def advance(self, until: np.ndarray, pause: Pause, tick: Tick) -> None:
        before, began = self.spent, time.perf_counter() - self.compile_seconds
        look = self._referee.next_look(int(before.max()))
        until = np.minimum(
            np.minimum(until, pause.counts), np.minimum(before + self._pace.step, look)
        )
        if self._is_apart:
            self._advance_apart(until)
        else:
            self._adopt(self._seeds.map(self._advance_fused, self._run, until))
        seconds = time.perf_counter() - self.compile_seconds - began
        self._pace.update((self.spent - before).max(), seconds, pause.seconds)
        if look <= self.spent.max() < self.job.budget and (answer := self.answer()):
            self._referee.check(answer)

    def measure_now(self, searched: np.ndarray) -> np.ndarray:
        own = self._run, searched.astype(np.int32)
        run, ends = self._seeds.call(stages.measure_now, own, "algorithm")
        self._adopt(run)
        return np.asarray(self._seeds.fetch(ends))

    def finish(self, error: BaseException | None) -> None:
        """Nothing is ever under way between two calls."""

    def answer(self) -> Result | None:
        if self._run is None:
            return None
        self._record()
        if self._answered is None or self._answered[0] is not self._run:
            with jax.debug_nans(False):  # In a result, NaN marks what is missing.
                answer = self._seeds.call(history.answer, (self._run,), "algorithm")
            labels = {"outline": self.job.outline, "algorithm": self.job.requested.name}
            self._answered = self._run, self._seeds.fetch(answer).replace(**labels)
        return self._answered[1]

    def result(self, *, is_final: bool = False) -> Result | None:
        answer = self.answer()
        return None if answer is None else self._referee.true_answer(answer, is_final=is_final)

    def save(self, notes: dict[str, Any], extra: Arrays) -> None:
        """In a distributed run, every process calls this."""
        if self._path is None or self._run is None or self._run is self._saved:
            return
        arrays = identity.arrays_of(self.job) | prefixed("extra", extra)
        if getattr(self.job.algorithm, "archive", None) is not None:
            arrays |= checkpoints.arrays_of_answer(self.answer())
        arrays |= checkpoints.arrays_of_run(self._seeds.fetch(self._run))
        if cluster.is_writer():
            # A new token tells any optimiser that has loaded the file that its copy is stale.
            own = {"notes": notes, "journal": secrets.token_hex(8), "events": 0}
            container.write(self._path, FORMAT, self._header | own, arrays)
        self._saved = self._run

    @functools.cached_property
    def _header(self) -> dict[str, Any]:
        return identity.header_of(self.job)

    def _adopt(self, run: Run) -> None:
        self._run, self.spent = run, self._seeds.fetch(run.state.evaluations).astype(np.int64)

    def _first_run(self) -> Run:
        """Returns the runs after their first populations, with all later stages compiled."""
        seeds, budget = self._seeds, np.int32(self.job.budget)
        stage: Any
        own: tuple[Any, ...]
        if self._is_apart or self.job.initial is not None:
            stage, own, problem = stages.start, (seeds.numbers, self._beginning()), "bare_problem"
        else:
            stage, own, problem = stages.init, (seeds.numbers,), "problem"

        def first_run(*own: Any) -> Run:
            shared = *seeds.inputs("algorithm", problem), budget, *seeds.inputs("recorder")
            with seeds.placement.compiling() as prepare:
                self._prepare(prepare, prepare(stage, own, *shared))
            return seeds.placement.call(stage, own, *shared)

        return seeds.map(first_run, *own)

    def _prepare(self, prepare: Callable[..., Any], run: Run) -> None:
        """Compiles the stages that follow the first, side by side."""
        algorithm, problem, recorder = self._seeds.inputs("algorithm", "problem", "recorder")
        if self._is_apart:
            steps_apart(self._seeds).prepare(prepare, run)
        else:
            until = np.zeros(self.placement.lanes, np.int32)
            prepare(history.advance, (run, until), algorithm, problem, recorder)
        prepare(history.answer, (run,), algorithm)

    def _beginning(self) -> Beginning:
        """Returns the user's starting points and random ones, with their values, for every seed."""
        seeds, initial, problem = self._seeds, self.job.initial, self.job.problem
        given = 0 if initial is None else len(initial.x)
        known = given if initial is not None and initial.values is not None else 0

        def called(stage: Any, own: tuple[Any, ...], *shared: str) -> Any:
            return seeds.fetch(seeds.call(stage, own, *shared))

        def for_each_seed(rows: np.ndarray) -> np.ndarray:
            # A value beyond float32 becomes infinite, and so a failure.
            with np.errstate(over="ignore"):
                return np.repeat(rows[None].astype(x.dtype), len(x), axis=0)

        redraw = np.zeros(len(seeds.numbers), np.int32)
        x = called(stages.first_points, (seeds.numbers, redraw), "algorithm", "bare_problem")
        if initial is not None:
            x = np.concatenate([for_each_seed(initial.x), x[:, given:]], axis=1)
        blocks = [list(map(for_each_seed, initial.values))] if initial and initial.values else []
        if known < x.shape[1]:
            if problem.moves_points:
                mended = called(stages.repair_first, (x[:, known:],), "problem")
                x = np.concatenate([x[:, :known], mended], axis=1)
            if problem.noisy:
                blocks.append(called(stages.first_values, (seeds.numbers, x[:, known:]), "problem"))
            else:
                blocks.append(called(stages.evaluate, (x[:, known:],), "problem"))
        f, g = (np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True))
        rows = np.arange(x.shape[1])
        each = [
            first_beginning(*one, rows >= known, rows < given) for one in zip(x, f, g, strict=True)
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    def _advance_fused(self, run: Run, until: np.ndarray) -> Run:
        own = run, self.placement.on_lanes(until)
        shared = self._seeds.inputs("algorithm", "problem", "recorder")
        return self.placement.call(history.advance, own, *shared)

    def _advance_apart(self, until: np.ndarray) -> None:
        """Stops at each record, which a stage of its own makes."""
        marks = np.append([] if self.job.recorder is None else self.job.recorder.marks, np.inf)
        while True:
            self._record()
            stop = np.minimum(until, marks[np.searchsorted(marks, self.spent, "right")])
            if (short := int((stop - self.spent).max())) <= 0:
                return
            steps = functools.partial(self._steps, -(-short // self.job.algorithm.batch_size))
            self._adopt(self._seeds.map(steps, self._run, stop))

    def _steps(self, count: int, run: Run, until: np.ndarray) -> Run:
        return steps_apart(self._seeds).queue(count, run, until)

    def _record(self) -> None:
        """Makes any record that is due, where `history.advance` has not."""
        if (recorder := self.job.recorder) is None:
            return
        is_open = self._seeds.fetch(self._run.history.evaluations) == 0
        if (is_open & (recorder.marks[None] <= self.spent[:, None])).any():
            self._run = self._seeds.call(history.record, (self._run,), "algorithm", "recorder")


def _compiles_apart(job: Job) -> bool:
    """Returns whether the function gets a program of its own, so that an edit is cheap."""
    algorithm = job.algorithm
    # A built-in problem is never edited, and in the loop an accelerator need not wait for Python.
    stays_fused = is_built_in(job.problem) and not (algorithm.is_slow_to_compile and on_cpu())
    most_batches = per_device(cpu=np.inf, accelerator=_MOST_BATCHES_APART_ON_ACCELERATOR)
    stays_fused |= job.budget / algorithm.batch_size > most_batches
    is_whole = 1 < algorithm.batch_size == algorithm.generation_size
    is_whole |= isinstance(algorithm, Surrogate)
    is_whole |= job.is_wide and len(job.seeds) * job.budget <= _MOST_WIDE_WORK_APART
    return is_whole and not (stays_fused or algorithm.needs_function)


class _Pace:
    """Chooses how many evaluations each seed makes in a step. The result does not depend on it."""

    def __init__(self) -> None:
        self.step, self._quickest = 1, np.inf

    def update(self, spent: Any, seconds: float, wanted_seconds: float) -> None:
        seconds = max(seconds, 1e-6)
        self._quickest = min(self._quickest, seconds)
        # Each call copies the states, which must stay a small part of a step at any size.
        least_seconds = min(10 * self._quickest, 2 * self._quickest + 2)
        growth = min(max(wanted_seconds, least_seconds) / seconds, _MOST_GROWTH)
        # A step cut short by a stopping rule says little about the rate.
        self.step = int(cluster.agreed(max(spent * growth, self.step * min(growth, 1), 1)))
