"""Drives the runs of a Python function: suggests points, waits for a pool, and observes them."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jmoead.core import interrupts
from jmoead.errors import InputError
from jmoead.problem.host import CallOutcome, FunctionCall, calls_for
from jmoead.problem.tolerances import LOOSEST
from jmoead.results.result import Result
from jmoead.running import identity
from jmoead.running.devices.placement import Placement
from jmoead.running.driver import Pause, Tick
from jmoead.running.host.store import Store
from jmoead.running.host.trials import TrialTable
from jmoead.running.job import Job
from jmoead.running.provenance import agrees
from jmoead.running.workers.dispatch import Calling, Dispatcher
from jmoead.storage.checkpoint import Checkpoint
from jmoead.storage.journal import path_beside
from jmoead.storage.points import Arrays
from jmoead.xla.settings import as_the_user

# A point that waits in a queue was chosen with less knowledge, so a little idling is the better.
_TOLERATED_IDLING = 0.01
# A function that fails so often before it once succeeds is taken for broken.
_MOST_FIRST_FAILURES = 100
# So many errors in a row are looked into, if the earlier rate of failure makes them this unlikely.
_LONG_STREAK, _UNLIKELY = 10, 1e-6


class HostDriver:
    """A `Driver` that evaluates a batch at a time, or gives each free worker the next point.

    Args:
        store: The runs, with a checkpoint that is reserved for them.
        calling: How the function is called.
        doubted: The checkpoint, if one of its values is to be confirmed before any is used.
    """

    def __init__(self, store: Store, calling: Calling, doubted: Checkpoint | None) -> None:
        self._store, self._calling, self._doubted = store, calling, doubted
        self.resumed_evaluations = self.evaluations
        self._is_new = store.path is not None and not store.path.exists()
        self._failed_before = min(table.returned for table in store.tables)
        self._dispatcher: Dispatcher | None = None
        self._sent: list[set[int]] = [set() for _ in store.searches]
        self._streak: list[FunctionCall] = []
        self._long_streak = _LONG_STREAK
        self._call_seconds, self._own_seconds = math.inf, 0.0

    @property
    def job(self) -> Job:
        return self._store.job

    @property
    def placement(self) -> Placement:
        return self._store.placement

    @property
    def spent(self) -> np.ndarray:
        return np.array([search.spent for search in self._store.searches])

    @property
    def evaluations(self) -> int:
        return sum(table.returned for table in self._store.tables)

    @property
    def compile_seconds(self) -> float:
        return self.placement.compile_seconds

    @property
    def first_extent(self) -> np.ndarray | None:
        extents: Any = [search.first_extent for search in self._store.searches]
        return None if any(one is None for one in extents) else np.concatenate(extents, axis=1)

    def begin(self, tick: Tick) -> None:
        store = self._store
        self._check_pending()
        if self._doubted is not None:
            self._confirm(self._doubted)
            self._doubted = None
        for lane, ids in enumerate(store.notes.get("retry") or ()):
            if ids:
                store.retry(lane, ids)
        store.note(retry=None)
        self.resumed_evaluations = self.evaluations
        self._absorb()
        while not all(search.has_state for search in store.searches):
            self._check_first_failures()
            until = np.array([0 if one.has_state else self.job.budget for one in store.searches])
            if not self._step(until, tick):
                raise InputError(
                    f"evaluations is {self.job.budget}, too few for the first population; raise it"
                )

    def advance(self, until: np.ndarray, pause: Pause, tick: Tick) -> None:
        self._step(until, tick)

    def measure_now(self, searched: np.ndarray) -> np.ndarray:
        searches = zip(self._store.searches, searched.tolist(), strict=True)
        return np.array([search.measure_now(count) for search, count in searches])

    def finish(self, error: BaseException | None) -> None:
        if (dispatcher := self._dispatcher) is None:
            return
        is_hurried = error is not None and not isinstance(error, Exception)
        seconds = interrupts.GRACE_SECONDS if is_hurried else math.inf
        with contextlib.closing(dispatcher):
            with interrupts.held(grace=True):
                for call, outcome in dispatcher.wound_down(seconds):
                    is_stopping = is_hurried or interrupts.is_waiting()
                    is_trusted = _has_succeeded(outcome) or not is_stopping
                    if is_trusted and call.ids[0] in self._sent[call.lane]:
                        with contextlib.suppress(InputError):
                            self._observe(call, outcome)
            if error is None:
                # Few large batches, or a high rate of failure, may have hidden a streak until now.
                self._check_function()
        if error is None:
            self._absorb()
        elif self._is_new and not self.evaluations:
            # A file that holds no evaluation would only refuse the next call's other settings.
            path, self._store.path = self._store.path, None
            assert path is not None
            path_beside(path).unlink(missing_ok=True)
            path.resolve().unlink(missing_ok=True)

    def answer(self) -> Result | None:
        return self._store.result(with_trials=False)

    def result(self, *, is_final: bool = False) -> Result | None:
        return None if self._doubted is not None else self._store.result()

    def save(self, notes: dict[str, Any], extra: Arrays) -> None:
        store = self._store
        has_work = any(table.issued for table in store.tables)
        if store.path is not None and self._doubted is None and has_work and not store.is_saved:
            store.note(**notes)
            store.save(extra)

    def _check_pending(self) -> None:
        """Refuses a campaign that waits for a run which is not for the function to make."""
        for search in self._store.searches:
            rows = np.fromiter(search.table.pending.values(), int)
            if search.table.is_edited or self.job.problem.known_constraints is not None:
                for row in rows[~search.may_be_run(rows)]:
                    raise InputError(
                        f"trial {search.table['id'][row]} of {self._store.path} is pending, but "
                        "unplanned or not allowed; complete or withdraw it with Optimizer.record"
                    )

    def _step(self, until: np.ndarray, tick: Tick) -> bool:
        """Hands out points, waits for their batch or for one of them, and says whether any ran."""
        began = self.placement.busy_seconds()
        if self._calling.asynchronous:
            self._top_up(until)
        else:
            for lane, search in enumerate(self._store.searches):
                if not search.table.pending and search.spent < until[lane]:
                    self._store.suggest(lane, search.next_batch_size())
        own_seconds = self.placement.busy_seconds() - began
        tick()
        self._send()
        has_calls = bool(len(self._pool()))
        while len(self._pool()):
            self._wait(tick)
            if self._calling.is_parallel:
                # The first values have shown the sizes, and the workers have other calls to make.
                self._store.searches[0].prepare()
            if self._calling.asynchronous:
                break
        self._check_streak(tick)
        began = self.placement.busy_seconds()
        self._absorb()
        own_seconds += self.placement.busy_seconds() - began
        self._own_seconds = max(own_seconds, 0.8 * self._own_seconds)
        return has_calls

    def _absorb(self) -> None:
        for search in self._store.searches:
            search.absorb(whole_batches=not self._calling.asynchronous)

    def _top_up(self, until: np.ndarray) -> None:
        """Hands out a point for each free worker, and more if choosing them takes a while."""
        store, workers = self._store, self._calling.at_once
        share = self._own_seconds / self._call_seconds
        is_slow = share > _TOLERATED_IDLING and self._calling.is_parallel
        wanted = workers + (math.ceil(workers * min(2 * share, 2)) if is_slow else 0)
        while True:
            issued = np.array([table.spent for table in store.tables])
            counts = np.array([search.missing for search in store.searches])
            pending = sum(len(table.pending) for table in store.tables)
            for _ in range(wanted - pending - counts.sum()):
                planned = np.where(issued + counts < until, issued + counts, math.inf)
                if planned.min() < math.inf:
                    counts[planned.argmin()] += 1
            if not sum(store.suggest(lane, count) for lane, count in enumerate(counts.tolist())):
                return

    def _pool(self) -> Dispatcher:
        if self._dispatcher is None:
            with as_the_user():
                functions = self.job.problem.functions
                self._dispatcher = self._calling.dispatcher(functions, self._write_ahead)
        return self._dispatcher

    def _write_ahead(self, call: FunctionCall, outcome: CallOutcome) -> None:
        """Workers go on while this thread compiles or fits a model, and a kill may come then."""
        # A failure may be the doing of a signal, which only this thread can tell.
        if call.ids[0] in self._sent[call.lane] and _has_succeeded(outcome):
            self._store.write_ahead(call.lane, call.ids, outcome)

    def _send(self) -> None:
        """Submits the pending points that are not with the pool yet."""
        calling = self._calling
        calls: list[FunctionCall] = []
        for lane, (table, sent) in enumerate(zip(self._store.tables, self._sent, strict=True)):
            ids = [own for own in table.pending if own not in sent]
            batches = len(ids) if calling.asynchronous else -(-calling.at_once // len(self._sent))
            calls += self._calls(lane, [table.pending[own] for own in ids], batches)
            sent.update(ids)
        pool = self._pool()
        with interrupts.held(), as_the_user():
            pool.submit(calls)

    def _calls(self, lane: int, rows: list[int], batches: int) -> Iterable[FunctionCall]:
        problem, search = self.job.problem, self._store.searches[lane]
        x, ids = search.table["x"][rows], search.table["id"][rows]
        noise = None
        if problem.noisy:
            # One generator serves all points of a batched call, which so cannot share numbers.
            streams = (ids % 2**32).tolist() if problem.batched else search.streams_of(ids)
            noise = [int(self.job.seeds[lane])], streams
        return calls_for(problem.space, x, ids, noise, batches if problem.batched else None, lane)

    def _wait(self, tick: Tick) -> None:
        """Observes the calls that end next."""
        with interrupts.held(grace=True), as_the_user():
            for call, outcome in self._pool().outcomes():
                # The signal may have ended a program that the function ran, which is not a failure.
                if interrupts.is_waiting() and not _has_succeeded(outcome):
                    continue
                self._observe(call, outcome)
                usual = min(self._call_seconds, 4 * outcome.seconds)
                self._call_seconds = 0.8 * usual + 0.2 * outcome.seconds + 1e-9
                tick()

    def _observe(self, call: FunctionCall, outcome: CallOutcome) -> None:
        self._store.observe(call.lane, call.ids, outcome)
        self._sent[call.lane].difference_update(call.ids)
        if outcome.error:
            self._streak.append(call)
        elif self._streak and _has_succeeded(outcome):
            self._streak, self._long_streak = [], _LONG_STREAK

    def _call_again(self) -> tuple[TrialTable, int, CallOutcome] | None:
        """Evaluates the last trial that succeeded, if any did, outside the budget and the table."""
        for lane, table in enumerate(self._store.tables):
            rows = np.flatnonzero(table["id"] >= 0)
            if len(rows := rows[table.is_valid(rows)]):
                pool = self._pool()
                with as_the_user():
                    pool.submit(self._calls(lane, [rows[-1]], 1))
                    ((_, outcome),) = pool.outcomes()
                return table, rows[-1], outcome
        return None

    def _confirm(self, stored: Checkpoint) -> None:
        """Refuses stored values if the function no longer gives one of them."""
        problem = self.job.problem
        if problem.noisy or problem.version is not None or (found := self._call_again()) is None:
            return
        table, row, outcome = found
        if outcome.values is None:
            cause = outcome.error.partition("\n")[0]
            raise identity.other_function(stored, f"succeeded at a point that now fails ({cause})")
        f, g = (values[0].astype(float) for values in outcome.values)
        if outcome.equalities:
            g[list(outcome.equalities)] -= table.tolerances if len(table.equalities) else LOOSEST
        then = np.hstack([table["f"], table["g"]])
        others = then[table.is_valid(slice(None))]
        spread = np.median(abs(others - np.median(others, axis=0)), axis=0)
        if not agrees(then[row], np.append(f, g), spread):
            raise identity.other_function(stored, f"gave other values for trial {table['id'][row]}")

    @property
    def _streak_points(self) -> int:
        return sum(len(call.ids) for call in self._streak)

    def _unlikely_streak(self) -> int:
        """Returns how many errors in a row are no chance, at the rate before the present ones."""
        failures = sum(table.count_failures(table.finished) for table in self._store.tables)
        rate = (failures - self._streak_points + 1) / (self.evaluations - self._streak_points + 2)
        return max(_LONG_STREAK, math.ceil(math.log(_UNLIKELY, rate)))

    def _check_streak(self, tick: Tick) -> None:
        """Looks into errors in a row, once there are too many for chance."""
        if len(self._streak) < self._long_streak:
            return
        self._long_streak = self._unlikely_streak()
        if len(self._streak) >= self._long_streak:
            while len(self._pool()):
                self._wait(tick)
            self._check_function()

    def _check_function(self) -> None:
        """Stops if errors in a row come of the function, and not of the points that it got."""
        if self._streak_points < _LONG_STREAK:
            return
        # A streak that chance could explain needs more evidence, which one success ends.
        for _ in range(1 + max(self._unlikely_streak() - len(self._streak), 0)):
            if (found := self._call_again()) is None or not (error := found[2].error):
                self._long_streak = 2 * len(self._streak)
                return
        retry: list[list[int]] = [[] for _ in self._sent]
        for call in self._streak:
            retry[call.lane] += call.ids
        self._store.note(retry=retry)
        cause = error.partition("\n")[0]
        again = "" if self._store.path is None else ", which tries those points again"
        raise InputError(
            f"the last {self._streak_points:,} evaluations failed, and so does a point that "
            f"succeeded before ({cause}); mend that, and repeat the call{again}"
        )

    def _check_first_failures(self) -> None:
        """Stops a function that never succeeds, and so has not shown its count of objectives."""
        store = self._store
        if store.guessed_n_obj is not None:
            return
        spent = min(table.returned for table in store.tables)
        if spent >= self.job.budget or spent - self._failed_before >= _MOST_FIRST_FAILURES:
            errors = [error.partition("\n")[0] for error in store.tables[0].errors if error]
            cause = f" ({errors[-1]})" if errors else ""
            raise InputError(
                f"all {spent:,} evaluations so far failed{cause}, so the number of objectives is "
                "not known; mend the function, or give n_obj and n_constraints"
            )


def _has_succeeded(outcome: CallOutcome) -> bool:
    return outcome.values is not None and bool(np.isfinite(outcome.values.f).all(-1).any())
