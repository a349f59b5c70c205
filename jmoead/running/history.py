"""Records indicators at fixed evaluation counts, inside the compiled run."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.pytree import Module
from jmoead.engines import transitions
from jmoead.engines.algorithm import LARGEST_BUDGET, Algorithm
from jmoead.errors import InputError, numpy_unless_traced, whole_number
from jmoead.problem.problem import Problem
from jmoead.results.history import History
from jmoead.results.result import Result
from jmoead.results.scoring import Scorer
from jmoead.xla.batching import when
from jmoead.xla.settings import as_the_user

# Its square must fit int32.
_MOST_RECORDS = 40_000


class Snapshot(Module):
    """Records the answer's objectives themselves, with NaN in the rows that are not feasible."""

    def __call__(self, result: Result) -> Any:
        return result.f.__array_namespace__().where(result.feasible[..., None], result.f, np.nan)


class Recorder(Module):
    """What to record, and when.

    Attributes:
        scorers: Functions of one run's `Result`, by name.
        marks: The evaluation counts at which a record falls due, (records,).
    """

    scorers: dict[str, Any]
    marks: Any

    def blank(self, state: Any, algorithm: Algorithm[Any]) -> History:
        values = {}
        for name, scorer in self.scorers.items():
            shape: tuple[int, ...] = ()
            if not isinstance(scorer, Scorer):
                result = jax.eval_shape(algorithm.result, state)
                shape = jax.eval_shape(_score, scorer, result).shape
            values[name] = jnp.full((len(self.marks), *shape), not_recorded(), float)
        return History(evaluations=jnp.zeros(len(self.marks), jnp.int32), values=values)

    def open_marks(self, history: History) -> Array:
        """The marks, with those already recorded moved out of reach."""
        return jnp.where(history.evaluations == 0, self.marks, LARGEST_BUDGET + 1)

    def described(self, n_obj: int) -> dict[str, str]:
        """Each indicator's conventions."""
        return {
            name: scorer.describe(n_obj) if isinstance(scorer, Scorer) else "the user's function"
            for name, scorer in sorted(self.scorers.items())
        }


class Run(Module):
    """A state, and the records made on the way to it."""

    state: Any
    history: History | None


def recorder_for(history: Any, records: Any, problem: Problem, budget: Any) -> Recorder | None:
    """Checks the `history` and `records` arguments of `run` and `minimize`."""
    if history is None:
        return None
    if isinstance(history, Mapping):
        scorers = {str(name): _scorer(entry, problem) for name, entry in history.items()}
    else:
        entries = history if isinstance(history, list | tuple) else [history]
        listed = [_scorer(entry, problem) for entry in entries]
        scorers = {_name_of(scorer): scorer for scorer in listed}
        if len(scorers) < len(listed):
            raise InputError("history has two indicators of one name; name them in a dict")
    return Recorder(scorers=scorers, marks=_marks(records, budget)) if scorers else None


def started(state: Any, algorithm: Algorithm[Any], recorder: Recorder | None) -> Run:
    return Run(state=state, history=None if recorder is None else recorder.blank(state, algorithm))


def advance(
    run: Run, until: Any, algorithm: Algorithm[Any], problem: Problem, recorder: Recorder | None
) -> Run:
    """`Algorithm.advance`, pausing to make each record."""
    if recorder is None:
        return run.replace(state=transitions.advance_by_run(algorithm, run.state, problem, until))
    stop = jnp.minimum(until, run.state.budget)

    def to_next_mark(run: Run) -> Run:
        mark = jnp.minimum(recorder.open_marks(_history(run)).min(), stop)
        run = run.replace(state=transitions.advance_by_run(algorithm, run.state, problem, mark))
        return record(run, algorithm, recorder)

    def unfinished(run: Run) -> Array:
        return (run.state.evaluations < stop) | _due(run, recorder).any()

    return lax.while_loop(unfinished, to_next_mark, run)


def record(run: Run, algorithm: Algorithm[Any], recorder: Recorder) -> Run:
    """Makes the records that are due."""
    due = _due(run, recorder)

    def fill(history: History) -> History:
        result = transitions.result(algorithm, run.state)
        values = {name: _score(scorer, result) for name, scorer in recorder.scorers.items()}
        now = History(evaluations=run.state.evaluations, values=values)
        return jax.tree.map(
            lambda new, old: jnp.where(due.reshape(-1, *[1] * new.ndim), new, old), now, history
        )

    return run.replace(history=when(due.any(), fill, _history(run)))


def record_on_host(
    history: History | None, recorder: Recorder, spent: int, answer: Callable[[], Result]
) -> History:
    """`record` in NumPy, for one run whose `answer` is made only if it is needed."""
    counts = np.zeros(len(recorder.marks), np.int32) if history is None else history.evaluations
    due = (counts == 0) & (recorder.marks <= spent)
    # The first record may lie ahead, but the values' shapes are needed at once.
    if history is not None and not due.any():
        return history
    result, values = answer(), {}
    for name, scorer in recorder.scorers.items():
        with as_the_user():
            value = _checked(scorer(result), np)
        blank = np.full((len(counts), *value.shape), np.nan)
        values[name] = blank if history is None else np.array(history.values[name], float)
        if values[name].shape != blank.shape:
            raise InputError(f"history's {name!r} changed its shape; pad it with NaN")
        values[name][due] = value
    return History(evaluations=np.where(due, spent, counts).astype(np.int32), values=values)


def answer(run: Run, algorithm: Algorithm[Any]) -> Result:
    history = run.history
    if history is not None:
        values = jax.tree.map(lambda v: jnp.where(v == not_recorded(), jnp.nan, v), history.values)
        history = history.replace(values=values)
    return transitions.result(algorithm, run.state).replace(history=history)


def not_recorded() -> Any:
    """What stands for NaN while a run goes on, since `jax_debug_nans` would stop at one."""
    return jnp.finfo(jnp.result_type(float)).min


def _history(run: Run) -> History:
    assert run.history is not None
    return run.history


def _due(run: Run, recorder: Recorder) -> Array:
    return recorder.open_marks(_history(run)) <= run.state.evaluations


def _score(scorer: Any, result: Result) -> Array:
    value = _checked(scorer(result), jnp)
    return jnp.where(jnp.isnan(value), not_recorded(), value)


def _checked(value: Any, xp: Any) -> Any:
    try:
        if value is not None:
            return xp.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"a history's function gave a {type(value).__name__}; return a number or array"
    )


def _scorer(entry: Any, problem: Problem) -> Any:
    if isinstance(entry, str) and entry == "front":
        return Snapshot()
    if isinstance(entry, str):
        if problem.front is None:
            raise InputError(
                f"history={entry!r} needs the problem's true front; pass a Scorer with its "
                "reference data, such as jmoead.Scorer('hv', ref=...)"
            )
        return Scorer(entry, problem)
    if not callable(entry):
        raise InputError(
            "history takes indicators' names, Scorers or functions of a Result, "
            f"not {type(entry).__name__}"
        )
    is_tree = isinstance(entry, Module | jax.tree_util.Partial)
    return entry if is_tree else jax.tree_util.Partial(entry)


def _name_of(scorer: Any) -> str:
    if isinstance(scorer, Scorer):
        return scorer.name
    if isinstance(scorer, Snapshot):
        return "front"
    return getattr(getattr(scorer, "func", scorer), "__name__", "value").strip("<>")


def _marks(records: Any, budget: Any) -> Any:
    xp = numpy_unless_traced(budget)
    if np.ndim(records) == 0:
        count = whole_number("records", records, 1, _MOST_RECORDS)
        steps = np.arange(1, count + 1, dtype=np.int32)
        return xp.maximum(budget // count * steps + budget % count * steps // count, 1)
    last = LARGEST_BUDGET if xp is jnp else int(budget)
    marks = [whole_number("each count in records", mark, 1, last) for mark in records]
    if not marks or marks != sorted(set(marks)):
        raise InputError("records must be a number of records, or rising evaluation counts")
    return np.array(marks, np.int32)
