"""Sees tasks through in waves: they compile side by side, and then run one at a time.

Processes that share a card take turns on it in slices, which would stretch every wait for the
host. So a check waits until the device is free, and a timed task until the whole machine is.
"""

import dataclasses
import itertools
import time
from collections.abc import Generator, Iterator, Sequence

from jmoead.benchmark.process import Process
from jmoead.benchmark.tasks import CAPTURED, ONE_CORE, Measurement, Task

_POLL_SECONDS = 0.02
# What is kept back from the deadline for each task that has compiled and waits to be timed.
_TURN_SECONDS = 2.5
_COMPILE_LIMIT, _RUN_LIMIT, _CAPTURED_RUN_LIMIT, _CPU_LIMIT = 180, 60, 20, 900


@dataclasses.dataclass
class Schedule:
    """The machine, and the time that there is.

    Attributes:
        cores: Those to use. As many tasks compile at once.
        wave: How many processes may exist at once.
        deadline: The `time.monotonic` at which to stop.
    """

    cores: list[int]
    platform: str
    wave: int
    deadline: float

    def __post_init__(self) -> None:
        self._lone_cores = itertools.cycle(reversed(self.cores))

    def measurements(
        self, tasks: Sequence[Task]
    ) -> Generator[tuple[Task, Measurement], None, None]:
        """Each task as it ends. One that the deadline cuts off is left out."""
        for start in range(0, len(tasks), self.wave):
            live: list[Process] = []
            try:
                yield from self._wave(list(tasks[start : start + self.wave]), live)
            finally:
                for process in live:
                    process.end()

    def _wave(self, waiting: list[Task], live: list[Process]) -> Iterator[tuple[Task, Measurement]]:
        while (waiting or live) and time.monotonic() < self.deadline:
            for process in list(live):
                if (measurement := process.poll() or self._overdue(process)) is not None:
                    live.remove(process)
                    process.end()
                    yield process.task, measurement
            ready = [process for process in live if process.is_ready and not process.is_running]
            compiling = [process for process in live if not process.is_ready]
            if time.monotonic() > self.deadline - _TURN_SECONDS * len(ready):
                waiting.clear()
                while compiling:
                    live.remove(compiling[-1])
                    compiling.pop().end()
            if not any(process.is_running for process in live):
                is_quiet = not (waiting or compiling)
                turns = [process for process in ready if is_quiet or not process.task.is_timed]
                if turns:
                    turns[0].run()
            busy = sum(process.is_running or not process.is_ready for process in live)
            if waiting and busy < len(self.cores):
                live.append(self._started(waiting.pop(0)))
            else:
                time.sleep(_POLL_SECONDS)

    def _started(self, task: Task) -> Process:
        cores = [next(self._lone_cores)] if task.place == ONE_CORE else self.cores
        return Process(task, cores, self.platform)

    def _overdue(self, process: Process) -> Measurement | None:
        if process.is_ready and not process.is_running:
            return None
        limit = _CAPTURED_RUN_LIMIT if process.task.place == CAPTURED else _RUN_LIMIT
        limit = limit if process.is_running else _COMPILE_LIMIT
        limit = _CPU_LIMIT if self.platform == "cpu" else limit
        if time.monotonic() - process.since < limit:
            return None
        return {
            "error": f"still {'running' if process.is_running else 'compiling'} after {limit} s"
        }
