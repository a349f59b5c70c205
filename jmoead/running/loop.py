"""The host's loop around the compiled one: short slices, with a look at the clock between them."""

import dataclasses
import time
from pathlib import Path
from typing import Any

import numpy as np

from jmoead.results.result import Result
from jmoead.running.checkpoint.file import Autosave, Checkpoint, write_checkpoint
from jmoead.running.checkpoint.identity import identity_of
from jmoead.running.devices import cluster
from jmoead.running.diagnosis import population_extent
from jmoead.running.evaluators import Evaluator
from jmoead.running.progress import Bar
from jmoead.running.runs import Runs
from jmoead.running.stopping import Limits, Stagnation

_SLICE_SECONDS = 0.25
_MOST_GROWTH = 16


@dataclasses.dataclass
class Loop:
    """Takes one chunk of seeds as far as it may go.

    Attributes:
        deadline: The `time.perf_counter` at which to stop.
        path: The checkpoint, if there is one.
        chunk: How many seeds a chunk has, which a resumed call must keep.
        counted_before: What earlier chunks put on the bar.
        first_extent: The objectives' extent when this call took the runs up.
    """

    runs: Runs
    evaluator: Evaluator
    limits: Limits
    deadline: float
    path: Path | None
    checkpoint_seconds: float
    chunk: int
    bar: Bar
    counted_before: int
    first_extent: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._stagnation = Stagnation(self.limits, len(self.runs.seeds))
        self._autosave = Autosave(self._write, self.checkpoint_seconds) if self.path else None
        self._identity: tuple[object, dict[str, object]] | None = None
        self._written: tuple[object, ...] | None = None

    def resume(self, stored: Checkpoint) -> None:
        stored.restore(self.runs)
        if stored.header["notes"].get("stagnation") == self._stagnation.rule:
            self._stagnation.memory = stored.under("extra")
        if stored.header["budget"] == self.runs.job.budget:
            self._written = self._position()

    def finish(self) -> tuple[str, Result]:
        """Runs until something stops it, brings the checkpoint up to date, and says what did."""
        try:
            reason = self._run()
            self._save()
            result = self.runs.result()
        except BaseException as error:
            # Other processes would not join in a last write, and so it would never end.
            if cluster.process_count() > 1:
                raise
            self._save()
            if not isinstance(error, KeyboardInterrupt) or (result := self.runs.result()) is None:
                raise
            reason = "interrupt"
        assert result is not None
        return reason, result

    def _run(self) -> str:
        runs = self.runs
        if runs.run is None:
            self.evaluator.begin(runs, self._on_progress)
        self.first_extent = population_extent(runs)
        self._stagnation.observe(runs)
        self._on_progress()
        pace = _Pace()
        while (reason := self._reason(pace)) is None:
            until = np.minimum(self._stagnation.until, self._last_count())
            before, began = runs.spent, self._busy_seconds()
            self.evaluator.advance(runs, np.minimum(until, before + pace.step), self._on_progress)
            if not pace.measured:
                self.bar.show(self._counted(), as_progress=False)
            pace.update((runs.spent - before).max(), self._busy_seconds() - began, self._slice())
            self._stagnation.observe(runs)
            self._on_progress()
        runs.record()
        return reason

    def _reason(self, pace: "_Pace") -> str | None:
        spent, stalled = self.runs.spent, self._stagnation.memory["stalled"]
        if (spent >= self.runs.job.budget).all():
            return "budget"
        if (stalled | (spent >= self.runs.job.budget)).all():
            return "stagnation"
        if (stalled | (spent >= self._last_count())).all():
            return "stop_after"
        # Every call makes some progress, even if compiling took all its time.
        if pace.measured and self.deadline < np.inf:
            return "max_seconds" if cluster.agreed(time.perf_counter() >= self.deadline) else None
        return None

    def _last_count(self) -> float:
        return min(self.runs.job.budget, self.limits.stop_after)

    def _slice(self) -> float:
        return min(_SLICE_SECONDS, self.checkpoint_seconds, self.deadline - time.perf_counter())

    def _busy_seconds(self) -> float:
        return time.perf_counter() - self.runs.placement.compile_seconds

    def _counted(self) -> int:
        pending = self.runs.pending
        arrived = 0 if pending is None else np.count_nonzero(pending.told)
        return self.counted_before + int(self.runs.spent.sum() + arrived)

    def _on_progress(self) -> None:
        self.bar.show(self._counted())
        if self._autosave is not None:
            self._autosave.when_due()

    def _save(self) -> None:
        if self._autosave is not None:
            self._autosave.now()

    def _position(self) -> tuple[object, ...]:
        return self._counted(), self.runs.run is None, self._stagnation.until.tolist()

    def _write(self) -> None:
        runs, position = self.runs, self._position()
        has_work = runs.run is not None or self._counted() > self.counted_before
        if self.path is None or not has_work or cluster.agreed(position == self._written):
            return
        if self._identity is None or self._identity[0] is not runs.job:
            self._identity = runs.job, identity_of(runs.job)
        notes = {"chunk": self.chunk, "stagnation": self._stagnation.rule}
        write_checkpoint(self.path, runs, self._identity[1], notes, self._stagnation.memory)
        self._written = position


class _Pace:
    """Chooses how many evaluations each seed makes in a slice. The result does not depend on it."""

    def __init__(self) -> None:
        self.step, self.measured = 1, False
        self._quickest = np.inf

    def update(self, spent: Any, seconds: float, wanted_seconds: float) -> None:
        seconds = max(seconds, 1e-6)
        self._quickest = min(self._quickest, seconds)
        # Each call copies the states, which must stay a small part of a slice at any size.
        least_seconds = min(10 * self._quickest, 2 * self._quickest + 2)
        growth = min(max(wanted_seconds, least_seconds) / seconds, _MOST_GROWTH)
        # A slice cut short by a stopping rule says little about the rate.
        step = max(spent * growth, self.step * min(growth, 1), 1)
        self.step, self.measured = int(cluster.agreed(step)), True
