"""Calls of a function that JAX cannot trace, and what comes of them."""

import dataclasses
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.core.space import Space
from jmoead.core.values import Evaluation
from jmoead.errors import InputError, is_traced
from jmoead.problem.auxiliary import Aux
from jmoead.problem.functions import Functions
from jmoead.problem.labels import Labels
from jmoead.problem.tolerances import LOOSEST, Unset

_MOST_OF_MESSAGE, _MOST_OF_STDERR = 500, 2000


class FunctionCall(NamedTuple):
    """One call of the user's functions.

    Attributes:
        ids: Those of the points that it evaluates.
        arguments: What `Functions.on_host` takes.
        lane: Which of the runs they belong to.
    """

    ids: Sequence[int]
    arguments: tuple[Any, Any, int | None]
    lane: int = 0


class CallOutcome(NamedTuple):
    """What came of a call.

    Attributes:
        values: A row for each point, or None if it gave none.
        started: When it began, in seconds since 1970.
        error: Why there are no values.
        equalities: The columns of `g` that hold |h| alone, as the run is to learn their tolerance.
    """

    values: Evaluation | None
    aux: Aux
    started: float
    seconds: float
    error: str = ""
    timed_out: bool = False
    equalities: Sequence[int] = ()

    @classmethod
    def lost(cls, started: float, error: str, *, timed_out: bool = False) -> "CallOutcome":
        return cls(None, {}, started, time.time() - started, error, timed_out)

    @classmethod
    def overdue(cls, started: float, timeout: float) -> "CallOutcome":
        return cls.lost(started, f"no answer within {timeout:g} s", timed_out=True)


class Reply(NamedTuple):
    """An outcome as a worker sends it, with any labels that `Functions.steadied` is to match."""

    outcome: CallOutcome
    loose: dict[str, Labels] | None = None


class Caller(NamedTuple):
    """Makes one call, wherever it is sent. An exception in `catch` is a failed evaluation."""

    functions: Functions
    catch: tuple[type[Exception], ...] = ()

    def __call__(self, x: Any, noise: Any, count: int | None) -> Reply:
        started, functions = time.time(), self.functions
        if is_unset := isinstance(functions.tolerance, Unset):
            functions = dataclasses.replace(functions, tolerance=0.0)
        try:
            values, aux, equalities, loose = functions.on_host(x, noise, count)
        except InputError:
            # A return of the wrong form would be wrong for every point.
            raise
        except self.catch as error:
            return Reply(CallOutcome.lost(started, _described(error)))
        outcome = CallOutcome(values, aux, started, time.time() - started)
        return Reply(outcome._replace(equalities=equalities) if is_unset else outcome, loose)

    def received(self, reply: Reply) -> CallOutcome:
        outcome, loose = reply
        if not loose or outcome.values is None:
            return outcome
        return outcome._replace(values=self.functions.steadied(outcome.values, loose))


def _described(error: BaseException) -> str:
    """What an exception says, and the last words of any failed program behind it."""
    message = f"{type(error).__name__}: {error}"[:_MOST_OF_MESSAGE]
    for cause in (error, error.__cause__ or error.__context__):
        if isinstance(cause, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            # With `stderr=STDOUT`, it is in the output.
            words = (cause.stderr or cause.output or "")[-_MOST_OF_STDERR:]
            words = words.decode(errors="replace") if isinstance(words, bytes) else words
            return f"{message}\n{words}".strip()
    return message


def calls_for(
    space: Space,
    rows: np.ndarray,
    ids: np.ndarray,
    noise: tuple[list[int], Sequence[int]] | None,
    batches: int | None,
    lane: int = 0,
) -> Iterator[FunctionCall]:
    """The calls that evaluate these points: one each, or about `batches` for a batched function.

    Args:
        space: The problem's.
        rows: The flat points.
        ids: One for each.
        noise: The entropy of a noisy problem's generators, and each point's stream of numbers.
        batches: None for a function of one point.
        lane: Which of the runs the points belong to.
    """

    def generator(place: int) -> np.random.Generator | None:
        return noise and np.random.default_rng([*noise[0], noise[1][place]])

    if not len(ids):
        return
    if batches:
        for part in np.array_split(np.arange(len(ids)), min(batches, len(ids))):
            x, own = space.layout.users_points(rows[part]), ids[part].tolist()
            yield FunctionCall(own, (x, generator(part[0]), len(own)), lane)
        return
    leaves = space.layout.leaves_of(space.layout.users_points(rows))
    points = leaves[0] if jax.tree_util.treedef_is_leaf(space.layout.structure) else None
    if points is None:
        points = map(space.layout.point_of, zip(*leaves, strict=True))
    for place, (own_id, x) in enumerate(zip(ids.tolist(), points, strict=True)):
        yield FunctionCall((own_id,), (x, noise and generator(place), None), lane)


def limits_of(problem: Any, rows: np.ndarray) -> np.ndarray:
    """The `g` of flat rows, from the constraints and equalities of a problem without `fn`."""
    # The functions' own reading matches labelled values with the constraints' names.
    functions = problem.replace(fn=_no_objectives, has_aux=False).functions
    if isinstance(functions.tolerance, Unset):
        functions = dataclasses.replace(functions, tolerance=LOOSEST)
    calls = calls_for(problem.space, rows, np.arange(len(rows)), None, problem.batched or None)
    return np.concatenate([functions.on_host(*call.arguments).values.g for call in calls])


def _no_objectives(*arguments: Any) -> tuple[()]:
    return ()


def evaluate_on_host(problem: Any, x: Any, key: Any, mend: Callable[[Any], Any]) -> Evaluation:
    """A host problem's values of points with any leading axes, called here and now."""
    if is_traced((x, key)):
        raise InputError("a host problem cannot be evaluated under jit or vmap")
    rows = problem.space.layout.flatten(x, np)
    leading, flat = rows.shape[:-1], mend(rows.reshape(-1, problem.n_var))
    ids = np.flatnonzero(problem.allows(flat))
    noise = (jax.random.key_data(key).tolist(), ids.tolist()) if problem.noisy else None
    batches, functions, sound = 1 if problem.batched else None, problem.functions, []
    for call in calls_for(problem.space, flat[ids], ids, noise, batches):
        returned = functions.on_host(*call.arguments)
        if not has_failed(values := functions.steadied(returned.values, returned.loose)):
            problem = problem.with_counts(*(columns.shape[1] for columns in values))
            sound.append((list(call.ids), values))
    widths = problem.n_obj or 2, problem.n_constraints or 0
    f, g = (np.full((len(flat), width), np.nan) for width in widths)
    for index, values in sound:
        f[index], g[index] = values
    return Evaluation(f.reshape(*leading, widths[0]), g.reshape(*leading, widths[1]))


def has_failed(evaluation: Evaluation) -> bool:
    """Whether no objective is finite. Such a return, a bare NaN say, may have any width."""
    return evaluation.f.size > 0 and not np.isfinite(evaluation.f).any()
