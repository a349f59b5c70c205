"""The runs of some seeds, as the host drives them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.state import Batch
from jmoead.errors import InputError
from jmoead.evaluation.host import has_failed
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result
from jmoead.running import history, stages
from jmoead.running.devices import cluster
from jmoead.running.devices.placement import Placement
from jmoead.running.history import Recorder, Run
from jmoead.running.initial import first_rows
from jmoead.running.job import Job
from jmoead.running.pending import Pending


class Inputs(NamedTuple):
    """What the programs share, on the devices and without labels."""

    algorithm: Algorithm[Any]
    problem: Problem
    recorder: Recorder | None


class Runs:
    """The states of some seeds. An evaluator moves them along, or the user by `ask` and `tell`.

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
        self._placed: tuple[Job, Inputs] | None = None
        self._asked: tuple[Run, Batch] | None = None
        self._widths_of_failures: tuple[int, int] | None = None

    def ask(self, until: Any) -> Pending:
        """The points that are waiting, or else the next batch of each seed short of `until`."""
        if self.pending is None and self.run is None:
            self.pending = self.first_points()
        elif self.pending is None:
            x, real = self.fetch((self._batch().x, self._batch().real))
            self.pending = Pending.of(x, real & (self.spent < until)[:, None], self.job)
        return self.pending

    def receive(self, lane: int, rows: np.ndarray, values: Evaluation) -> None:
        """Keeps the values of some of one seed's pending rows."""
        assert self.pending is not None
        if not has_failed(values):
            self._check_counts(values.f.shape[1], values.g.shape[1])
            self.pending.put((lane, rows), values)
        elif not self.job.counts_known and values.f.shape[1] > 1:
            self._widths_of_failures = values.f.shape[1], values.g.shape[1]
        self.pending.told[lane, rows] = True

    def tell(self) -> None:
        """Hands the complete pending points to the algorithm."""
        assert self.pending is not None
        if not self.job.counts_known:
            self._guess_counts()
        if self.run is None and self.pending.x.shape[1] < self.job.algorithm.pop_size:
            self.job.check_budget()
            self.pending = self._topped_up(self.pending)
            return
        self.adopt(self._told(self.pending))
        self.record()

    def record(self) -> None:
        """Makes any record that is due, where `advance` has not."""
        if self.run is None or self.run.history is None or self.job.recorder is None:
            return
        reached = self.job.recorder.marks <= self.spent[:, None]
        if (reached & (self.fetch(self.run.history.evaluations) == 0)).any():
            algorithm, _, recorder = self.on_devices()
            self.run = self.placement.call(history.record, (self.run,), algorithm, recorder)

    def next_record(self) -> np.ndarray:
        """For each seed, the next count at which a record falls due, or else the budget."""
        marks = np.append(
            [] if self.job.recorder is None else self.job.recorder.marks, self.job.budget
        )
        return marks[np.minimum(np.searchsorted(marks, self.spent, "right"), len(marks) - 1)]

    def result(self) -> Result | None:
        """The answer so far in NumPy, with a seed axis and whatever pending values have arrived."""
        pending = self.pending
        if pending is None or not pending.told.any() or not self.job.counts_known:
            return None if self.run is None else self._answer(self.run)
        if self.run is None:
            pending = self._topped_up(pending)
        # The rows that are still due go in as failures, and are then taken off the counts.
        result, due = self._answer(self._told(pending)), pending.due.sum(1, dtype=np.int32)
        return result.replace(evaluations=result.evaluations - due, failures=result.failures - due)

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
        """The runs that begin from these evaluated points. Their steps compile meanwhile."""
        arguments, algorithm = self.start_arguments(first), self.on_devices().algorithm
        with self.placement.compiling() as prepare:
            run = prepare(stages.start, *arguments)
            batch = prepare(stages.ask, (run, np.int32(self.spent)), algorithm)
            rows = len(self.seeds), algorithm.batch_size
            values = Evaluation(
                *(np.zeros((*rows, v.shape[2]), v.dtype) for v in (first.f, first.g))
            )
            prepare(stages.tell, (run, batch, values), algorithm)
            prepare(history.answer, (run,), algorithm)
        return self.placement.call(stages.start, *arguments)

    def start_arguments(self, first: Pending) -> tuple[Any, ...]:
        """What `stages.start` takes, to begin from the best of these evaluated points."""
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
        return self.arguments_to_start(rows, counts)

    def arguments_to_start(self, rows: Any, counts: Any) -> tuple[Any, ...]:
        algorithm, _, recorder = self.on_devices()
        problem = self.placement.shared(self.job.bare_problem)
        return (self.seeds, rows, counts), algorithm, problem, np.int32(self.job.budget), recorder

    def on_devices(self) -> Inputs:
        if self._placed is None or self._placed[0] is not self.job:
            job = self.job
            problem = job.bare_problem if job.outside else job.unlabelled(job.problem)
            inputs = Inputs(job.unlabelled(job.algorithm), problem, job.recorder)
            self._placed = job, self.placement.shared(inputs)
        return self._placed[1]

    def _random_points(self) -> np.ndarray:
        shared = self.on_devices().algorithm, self.placement.shared(self.job.bare_problem)
        return self.fetch(self.placement.call(stages.first_points, (self.seeds,), *shared))

    def _answer(self, run: Run) -> Result:
        answer = self.placement.bound(history.answer, (run,), self.on_devices().algorithm)
        with jax.debug_nans(False):  # In a result, NaN marks what is missing.
            result = self.fetch(answer(run))
        return result.replace(outline=self.job.outline, algorithm=self.job.algorithm.name)

    def _batch(self) -> Batch:
        assert self.run is not None
        if self._asked is None or self._asked[0] is not self.run:
            own = self.run, np.full(len(self.seeds), self.job.budget, np.int32)
            self._asked = (
                self.run,
                self.placement.call(stages.ask, own, self.on_devices().algorithm),
            )
        return self._asked[1]

    def _told(self, pending: Pending) -> Run:
        if self.run is None:
            return self.started_from(pending)
        own = (
            self.run,
            self._batch().replace(x=pending.x, real=pending.wanted),
            Evaluation(pending.f, pending.g),
        )
        return self.placement.call(stages.tell, own, self.on_devices().algorithm)

    def _topped_up(self, first: Pending) -> Pending:
        """The default population grows with the objectives, whose number was not known at first."""
        return first.join(Pending.of(self._random_points()[:, first.x.shape[1] :], True, self.job))

    def _check_counts(self, n_obj: int, n_constraints: int) -> None:
        job, old = self.job, self.pending
        if (n_obj, n_constraints) != (job.problem.n_obj, job.problem.n_constraints):
            assert old is not None
            job = job.replace(problem=job.problem.with_counts(n_obj, n_constraints))
            new = Pending.of(old.x, old.wanted, job)
            new.told, new.given = old.told, old.given
            self.job, self.pending = job, new

    def _guess_counts(self) -> None:
        problem = self.job.problem
        n_obj, n_constraints = self._widths_of_failures or (problem.n_obj, 0)
        if n_obj is None:
            raise InputError(
                "every evaluation of the first population failed, so the number of objectives is "
                "not known; mend the function, or give n_obj and n_constraints"
            )
        self._check_counts(n_obj, problem.n_constraints or n_constraints)
