"""Threads that compile. XLA cannot be stopped, so an interrupt leaves them to finish alone."""

import atexit
import contextlib
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from jmoead.core import interrupts

_NAME = "jmoead compiler"


def started(work: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    """The outcome of `work(*arguments)`, which a thread of its own begins at once."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work(*arguments))
        except BaseException as error:
            future.set_exception(error)

    # Python would wait for any other kind of thread before `_wait_at_exit`, in silence.
    threading.Thread(target=run, name=_NAME, daemon=True).start()
    return future


@atexit.register
def _wait_at_exit() -> None:
    """A process aborts if the compiler returns to a Python that has shut down."""
    try:
        threads = [thread for thread in threading.enumerate() if thread.name == _NAME]
        for thread in threads:
            thread.join(0.2)
        if any(thread.is_alive() for thread in threads):
            _say("jmoead: waiting for the compiler; Ctrl-C kills the process")
        for thread in threads:
            thread.join()
    except KeyboardInterrupt:
        _say("")
        os._exit(interrupts.STATUS)


def _say(line: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
        print(line, file=sys.stderr, flush=True)
