"""Where and when a checkpoint is written."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jmoead.core.warning import warn
from jmoead.errors import real_number
from jmoead.io.files import PathLike, as_path, check_writable
from jmoead.running.devices import cluster


def checkpoint_arguments(path: PathLike | None, seconds: Any) -> tuple[Path | None, float]:
    """The checked `checkpoint` and `checkpoint_seconds`."""
    seconds = real_number("checkpoint_seconds", seconds, 0)
    if path is None:
        return None, seconds
    check_writable(path)
    return as_path(path), seconds


class Autosave:
    """Writes at once, and then at intervals that double from a second up to `seconds`.

    A write that fails, as on a full disk, is a warning: the run goes on and tries again.
    """

    def __init__(self, write: Callable[[], None], seconds: float) -> None:
        self._write, self._seconds = write, seconds
        self._began = self._next = time.perf_counter()
        self._failing = False

    def when_due(self) -> None:
        if cluster.agreed(time.perf_counter() >= self._next):
            self.now()

    def now(self) -> None:
        try:
            self._write()
        except OSError as error:
            if not self._failing:
                warn(
                    f"cannot write the checkpoint {error.filename}: {error.strerror}; any earlier "
                    "one is intact, but work since then is only in this process"
                )
            self._failing = True
        else:
            self._failing = False
        moment = time.perf_counter()
        self._next = moment + min(self._seconds, max(moment - self._began, 1))
