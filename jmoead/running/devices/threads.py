"""Runs compiled programs on several cores of the one device that JAX makes of a CPU.

Only the calling thread traces, since the user's code and JAX's settings may depend on the thread.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from jmoead.xla.settings import Settings, is_x64

T = TypeVar("T")

_NAME = "jmoead seeds"


class _NotPreparedError(Exception):
    pass


def leave_to_caller() -> None:
    """In a helping thread, gives its part back to the calling one."""
    if threading.current_thread().name.startswith(_NAME):
        raise _NotPreparedError


def mapped(work: Callable[[Any], T], parts: Sequence[Any], device: Any, count: int) -> Iterator[T]:
    """Yields `work(part)` in order, for `count` parts at a time. `work` must be safe to repeat."""
    settings = Settings(True if is_x64() else None, device)

    def helped(part: Any) -> T:
        with settings.applied():
            return work(part)

    with ThreadPoolExecutor(max(count - 1, 1), _NAME) as pool:
        for first in range(0, len(parts), count):
            others = parts[first + 1 : first + count]
            futures = [pool.submit(helped, part) for part in others]
            yield work(parts[first])
            # What the first part has just compiled, the others can now use.
            for index, future in enumerate(futures):
                if isinstance(future.exception(), _NotPreparedError):
                    futures[index] = pool.submit(helped, others[index])
            for part, future in zip(others, futures, strict=True):
                is_left = isinstance(future.exception(), _NotPreparedError)
                yield work(part) if is_left else future.result()
