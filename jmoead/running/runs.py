"""The runs of some seeds, moved along from the host."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result
from jmoead.running import history, stages
from jmoead.running.devices import cluster
from jmoead.running.devices.placement import Placement
from jmoead.running.history import Run
from jmoead.running.initial import first_rows
from jmoead.running.job import Job


@dataclasses.dataclass
class Pending:
    """Points that the algorithm has yet to take in. Every array begins (seeds, rows).

    Attributes:
        f: The objectives in the user's sign; NaN until they are known.
        wanted: The rows that are paid for from the budget.
        told: The wanted rows whose values have arrived.
        given: The rows that are the user's starting points.
    """

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    wanted: np.ndarray
    told: np.ndarray
    given: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, wanted: Any, job: Job) -> "Pending":
        rows, outline = x.shape[:2], job.outline
        widths = outline.n_obj, outline.n_constraints
        f, g = (np.full((*rows, width), np.nan, x.dtype) for width in widths)
        wanted = np.broadcast_to(wanted, rows).copy()
        return cls(x, f, g, wanted, told=np.zeros(rows, bool), given=np.zeros(rows, bool))

    @property
    def due(self) -> np.ndarray:
        return self.wanted & ~self.told

    def join(self, other: "Pending") -> "Pending":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Pending(*(np.concatenate(pair, axis=1) for pair in pairs))

    def put(self, where: Any, values: Evaluation) -> None:
        # A value beyond float32 becomes infinite, and so a failure.
        with np.errstate(over="ignore"):
            self.f[where], self.g[where] = values


class Runs:
    """Runs of a problem that JAX traces, and the base of those that it does not.

    A new state replaces the old only once it is complete, so an interrupt or an error loses no
    more than one call of `advance`.

    Attributes:
        run: Every lane's state and history, on the devices; None before the first population.
        pending: The first population, or a batch, while it is being evaluated outside.
        spent: Each seed's count of evaluations, without the pending ones.
    """

    def __init__(self, job: Job, seeds: Sequence[int], placement: Placement) -> None:
        self.job, self.placement = job, placement
        self.seeds = np.array(seeds, np.uint32)
        self.run: Run | None = None
        self.pending: Pending | None = None
        self.spent = np.zeros(len(seeds), np.int64)
        self._placed: tuple[Job, Any] | None = None

    def compile(self) -> None:
        """Compiles the stages of a run from random points, side by side, and runs none."""
        algorithm, problem, recorder = self._on_devices()
        arguments = self._init_arguments()
        run = self.placement.shapes(stages.init, *arguments)
        self.placement.compile(
            {
                stages.init: arguments,
                history.advance: ((run, np.int32(self.spent)), algorithm, problem, recorder),
                history.answer: ((run,), algorithm),
            }
        )

    def begin(self, on_progress: Callable[[], None]) -> None:
        """Evaluates the first population."""
        if self.job.initial is None:
            self.compile()
            self.adopt(self.placement.call(stages.init, *self._init_arguments()))
            return
        first, problem = self.first_points(), self._on_devices()[1]
        if (rows := first.wanted[0]).any():
            values = self.placement.call(
                stages.first_values, (self.seeds, first.x[:, rows]), problem
            )
            first.put(np.s_[:, rows], self.fetch(values))
        self.adopt(self.started_from(first))

    def advance(self, until: np.ndarray, on_progress: Callable[[], None]) -> None:
        """Goes on until each seed has spent its count in `until`."""
        # The lanes that are only padding stay where they are.
        until = np.pad(until, (0, self.placement.lanes - len(until))).astype(np.int32)
        self.adopt(self.placement.call(history.advance, (self.run, until), *self._on_devices()))

    def record(self) -> None:
        """Makes any record that is due, where `advance` has not."""
        if self.run is None or self.run.history is None or self.job.recorder is None:
            return
        reached = self.job.recorder.marks <= self.spent[:, None]
        if (reached & (self.fetch(self.run.history.evaluations) == 0)).any():
            algorithm, _, recorder = self._on_devices()
            self.run = self.placement.call(history.record, (self.run,), algorithm, recorder)

    def result(self) -> Result | None:
        """The answer so far in NumPy, with a seed axis; None if nothing has been evaluated."""
        return None if self.run is None else self._answer(self.run)

    def adopt(self, run: Run) -> None:
        self.run, self.spent, self.pending = run, self.fetch(run.state.evaluations, np.int64), None

    def fetch(self, tree: Any, dtype: Any = None) -> Any:
        """Arrays with a lane axis on the host, without the padding."""
        count = len(self.seeds)
        return jax.tree.map(lambda leaf: np.asarray(cluster.gathered(leaf)[:count], dtype), tree)

    def first_points(self) -> Pending:
        """The user's starting points, topped up with random ones."""
        x, initial = self._random_points(), self.job.initial
        if initial is None:
            return Pending.of(x, True, self.job)
        points = np.repeat(initial.x[None].astype(x.dtype), len(x), axis=0)
        given = Pending.of(points, initial.values is None, self.job)
        given.given[:] = True
        if initial.values is not None:
            given.put(np.s_[:], initial.values)
        return given.join(Pending.of(x[:, len(initial.x) :], True, self.job))

    def started_from(self, first: Pending) -> Run:
        """The runs that begin from these evaluated points."""
        job = self.job
        # Points that came with their values are older than any evaluation.
        born = np.where(first.wanted, first.wanted.cumsum(1) - 1, -2 - np.arange(first.x.shape[1]))
        failed = ~(np.isfinite(first.f).all(-1) & np.isfinite(first.g).all(-1))
        chosen = [
            first_rows(Evaluation(f, g), given, job.algorithm, job.outline)
            for f, g, given in zip(first.f, first.g, first.given, strict=True)
        ]
        index = np.arange(len(chosen))[:, None], np.array(chosen)
        rows = first.x[index], Evaluation(first.f[index], first.g[index]), born[index]
        counts = first.wanted.sum(1), (first.wanted & failed).sum(1)
        return self.placement.call(stages.start, *self.start_arguments(rows, counts))

    def start_arguments(self, rows: Any, counts: Any) -> tuple[Any, ...]:
        job = self.job
        shared = job.algorithm, job.bare_problem, np.int32(job.budget), job.recorder
        return (self.seeds, rows, counts), *self.placement.shared(shared)

    def _init_arguments(self) -> tuple[Any, ...]:
        algorithm, problem, recorder = self._on_devices()
        return (self.seeds,), algorithm, problem, np.int32(self.job.budget), recorder

    def _random_points(self) -> np.ndarray:
        shared = self.placement.shared((self.job.algorithm, self.job.bare_problem))
        return self.fetch(self.placement.call(stages.first_points, (self.seeds,), *shared))

    def _answer(self, run: Run) -> Result:
        return self.fetch(self.placement.call(history.answer, (run,), self._on_devices()[0]))

    def _compiled_problem(self) -> Problem:
        return self.job.problem

    def _on_devices(self) -> Any:
        """The algorithm, the problem and the recorder."""
        if self._placed is None or self._placed[0] is not self.job:
            data = self.job.algorithm, self._compiled_problem(), self.job.recorder
            self._placed = self.job, self.placement.shared(data)
        return self._placed[1]
