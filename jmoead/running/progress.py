"""The progress bar, and the word that something is compiling."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from jmoead.running.devices import cluster

_NOTICE = "jmoead: compiling..."


@contextlib.contextmanager
def compiling_notice(shown: bool | None) -> Iterator[Callable[[], None]]:
    """Gives a function that shows the notice until the block ends."""
    written = False

    def announce() -> None:
        nonlocal written
        if written or shown is False or sys.stderr is None or not cluster.is_writer():
            return
        if shown or sys.stderr.isatty() or "ipykernel" in sys.modules:
            written = True
            print(f"\r{_NOTICE}", end="", file=sys.stderr, flush=True)

    try:
        yield announce
    finally:
        if written:
            print("\r", " " * len(_NOTICE), sep="", end="\r", file=sys.stderr, flush=True)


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
