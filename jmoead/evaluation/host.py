"""Evaluates functions that JAX cannot trace, in this process or through an executor."""

import concurrent.futures
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jmoead.core.space import Space
from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.evaluation.functions import Functions


class FunctionCall(NamedTuple):
    """One call of the user's functions.

    Attributes:
        rows: The indices of the points that it evaluates.
        arguments: What `Functions.on_host` takes.
    """

    rows: np.ndarray
    arguments: tuple[Any, Any, int | None]


def users_points(space: Space, rows: np.ndarray, index: Any) -> Any:
    """The flat points at `index` in the user's structure, in float64."""
    # Rounded to float32, a point on a bound such as 0.3 lies just outside it.
    return space.layout.unflatten(np.clip(rows[index].astype(float), space.lower, space.upper))


def calls_for(
    points: Callable[[Any], Any], rows: np.ndarray, noise: list[int] | None, batches: int | None
) -> Iterator[FunctionCall]:
    """The calls that evaluate these rows: one each, or about `batches` for a batched function.

    Args:
        points: Gives the point at an index, or the stacked points at an array of them.
        rows: The indices to evaluate.
        noise: The entropy that a noisy problem's generators derive from.
        batches: None for a function of one point.
    """
    for part in np.array_split(rows, min(batches or len(rows), len(rows))) if len(rows) else ():
        generator = None if noise is None else np.random.default_rng([*noise, part[0]])
        x, count = (points(part), len(part)) if batches else (points(part[0]), None)
        yield FunctionCall(part, (x, generator, count))


def checked_executor(executor: Any) -> concurrent.futures.Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError("executor must be a concurrent.futures executor or a Dask client")
    return executor


def worker_count(executor: Any) -> int:
    """How many calls an executor runs at once, as far as it tells."""
    if executor is None:
        return 1
    if hasattr(executor, "_client"):
        return max(sum(executor._client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def make_calls(
    functions: Functions,
    calls: Iterable[tuple[FunctionCall, Callable[[np.ndarray, Evaluation], None]]],
    executor: concurrent.futures.Executor | None,
) -> None:
    """Makes each call, and hands its rows and values to the receiver beside it as it ends.

    When a call raises, those not yet begun are cancelled, and those under way are still received.
    """
    if executor is None:
        for call, receive in calls:
            receive(call.rows, functions.on_host(*call.arguments)[0])
        return
    waiting, error = {}, None
    try:
        for call, receive in calls:
            waiting[executor.submit(functions.on_host, *call.arguments)] = call.rows, receive
        for future in concurrent.futures.as_completed(waiting):
            rows, receive = waiting.pop(future)
            if (error := future.exception()) is not None:
                break
            receive(rows, future.result()[0])
    finally:
        begun = [future for future in waiting if not future.cancel()]
    for future in begun:
        if future.exception() is None:
            rows, receive = waiting[future]
            receive(rows, future.result()[0])
    if error is not None:
        raise error


def has_failed(evaluation: Evaluation) -> bool:
    """Whether no objective is finite. Such a return, a bare NaN say, may have any width."""
    return evaluation.f.size > 0 and not np.isfinite(evaluation.f).any()
