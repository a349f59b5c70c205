"""The progress bar."""

import sys
from typing import Any

from jmoead.running.devices import cluster


class Bar:
    """Counts the evaluations of all seeds. By default it shows only on a terminal."""

    def __init__(self, shown: bool | None, total: int, label: str) -> None:
        if shown is None:
            shown = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        if shown and cluster.is_writer():
            from tqdm.auto import tqdm

            self._bar = tqdm(total=total, desc=label, unit=" evaluations", unit_scale=True)

    def show(self, count: int, *, as_progress: bool = True) -> None:
        """Moves the bar. What was restored or came with compiling should not count in the rate."""
        if self._bar is None:
            return
        if as_progress:
            self._bar.update(count - self._bar.n)
        else:
            self._bar.reset()
            self._bar.n = self._bar.last_print_n = self._bar.initial = count
            self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
