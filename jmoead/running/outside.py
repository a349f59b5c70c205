"""Runs whose points are evaluated outside compiled code: by a host function, or by the user."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Batch
from jmoead.errors import InputError
from jmoead.evaluation import host
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result
from jmoead.running import stages
from jmoead.running.devices.placement import Placement
from jmoead.running.history import Run
from jmoead.running.job import Job
from jmoead.running.runs import Pending, Runs


class OutsideRuns(Runs):
    """Asks for points, collects their values as they arrive, and tells them together."""

    def __init__(
        self, job: Job, seeds: Sequence[int], placement: Placement, executor: Executor | None = None
    ) -> None:
        super().__init__(job, seeds, placement)
        self._executor = executor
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
        if not host.has_failed(values):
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

    def begin(self, on_progress: Callable[[], None]) -> None:
        while self.run is None:
            self.advance(self.spent + 1, on_progress)

    def advance(self, until: np.ndarray, on_progress: Callable[[], None]) -> None:
        """Evaluates one batch."""
        calls = self._calls(self.ask(until), on_progress)
        host.make_calls(self.job.problem.functions, calls, self._executor)
        self.tell()

    def result(self) -> Result | None:
        """The answer so far, with whatever values of the pending points have arrived."""
        pending = self.pending
        if pending is None or not pending.told.any() or not self.job.counts_known:
            return super().result()
        if self.run is None:
            pending = self._topped_up(pending)
        # The rows that are still due go in as failures, and are then taken off the counts.
        result, due = self._answer(self._told(pending)), pending.due.sum(1, dtype=np.int32)
        return result.replace(evaluations=result.evaluations - due, failures=result.failures - due)

    def _compiled_problem(self) -> Problem:
        return self.job.bare_problem

    def _batch(self) -> Batch:
        assert self.run is not None
        if self._asked is None or self._asked[0] is not self.run:
            batch = self.placement.call(stages.ask, (self.run,), self._on_devices()[0])
            self._asked = self.run, batch
        return self._asked[1]

    def _told(self, pending: Pending) -> Run:
        if self.run is None:
            return self.started_from(pending)
        own = self.run, self._batch(), pending.x, Evaluation(pending.f, pending.g), pending.wanted
        return self.placement.call(stages.tell, own, self._on_devices()[0])

    def _topped_up(self, first: Pending) -> Pending:
        """The default population grows with the objectives, whose number was not known at first."""
        return first.join(Pending.of(self._random_points()[:, first.x.shape[1] :], True, self.job))

    def _calls(self, pending: Pending, on_progress: Callable[[], None]) -> Iterator[Any]:
        def receive(lane: int, rows: np.ndarray, values: Evaluation) -> None:
            self.receive(lane, rows, values)
            on_progress()

        problem = self.job.problem
        batches = (
            -(-host.worker_count(self._executor) // len(self.seeds)) if problem.batched else None
        )
        for lane, (x, due) in enumerate(zip(pending.x, pending.due, strict=True)):
            points = functools.partial(host.users_points, problem.space, x)
            noise = [int(self.seeds[lane]), int(self.spent[lane])] if problem.noisy else None
            for call in host.calls_for(points, np.flatnonzero(due), noise, batches):
                yield call, functools.partial(receive, lane)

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
