"""How a run's hypervolume grew, with no reference point given."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jmoead import indicators
from jmoead.ops.axes import Axes, axes_of, within_reach
from jmoead.ops.hypervolume.subsets import REFERENCE, boxed
from jmoead.results.choice import front_rows
from jmoead.results.result import Result
from jmoead.results.trials import OK

_RECORDS = 100
# The indicator's own estimate would compile, and would start again at each record.
_DIRECTIONS, _BLOCK = 2048, 64


class Found(NamedTuple):
    """A run's feasible points, in the order in which they were found.

    Attributes:
        f: Their minimised objectives.
        spent: How many evaluations had been made by each, its own included; 0 for past data.
    """

    f: np.ndarray
    spent: np.ndarray

    @classmethod
    def in_trials(cls, result: Result, run: int) -> Self:
        assert result._trials is not None
        arrays = result._trials.arrays
        rows = np.flatnonzero(arrays["run"] == run)
        rows = rows[np.argsort(arrays["id"][rows], kind="stable")]
        f, is_paid = arrays["f"][rows], arrays["id"][rows] >= 0
        # Those of an old checkpoint came first, and have no rows.
        unlisted = max(int(np.ravel(result.evaluations)[run]) - int(is_paid.sum()), 0)
        spent = np.where(is_paid, unlisted + is_paid.cumsum(), 0)
        counts = (arrays["status"][rows] == OK) & (arrays["g"][rows] <= 0).all(1)
        counts &= np.isfinite(f).all(1)
        f = f[counts].reshape(-1, result.outline.n_obj)
        return cls(result.outline.flip(within_reach(f)), spent[counts])


def answer_of(result: Result, run: int | None = None) -> np.ndarray:
    """The minimised objectives of the feasible points of one run, or of all."""
    is_feasible = np.reshape(result.feasible, (-1, result.valid.shape[-1]))
    f = np.asarray(result.f).reshape(*is_feasible.shape, -1)[run][np.asarray(is_feasible)[run]]
    return np.asarray(result.outline.flip(within_reach(f)))


def axes_for(answers: np.ndarray, others: np.ndarray) -> Axes:
    """The axes of the front of `answers`. Where that has no range, `others` give one."""
    front = answers[front_rows(answers, np.ones(len(answers), bool))]
    axes = axes_of(front, np.ones(len(front), bool))
    usual = np.median(others, axis=0) if len(others) else axes.high
    return axes._replace(high=np.where(axes.high > axes.low, axes.high, usual))


def volumes(found: Found, marks: np.ndarray, axes: Axes) -> np.ndarray:
    """The hypervolume on these axes, up to 1.1, of the points found by each of the rising marks."""
    unit = boxed(axes.unit(found.f))
    is_inside = (unit < REFERENCE).all(1)
    ends = np.searchsorted(found.spent[is_inside], marks, side="right")
    batches = np.split(unit[is_inside], ends)[:-1]
    return _exact(batches) if is_exact(unit.shape[1]) else _estimated(batches)


def is_exact(n_obj: int) -> bool:
    """With four objectives, an exact curve of 100,000 points would take a minute."""
    return n_obj <= 3


def volume(f: np.ndarray, axes: Axes) -> float:
    """`volumes` of all these minimised points."""
    return float(volumes(Found(f, np.zeros(len(f))), np.zeros(1), axes)[0])


def curves_of(results: Sequence[Result]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each result with trials, `(evaluations, volumes)`, on the axes of their joint front."""
    runs = [[Found.in_trials(one, k) for k in range(np.size(one.evaluations))] for one in results]
    answers = np.concatenate([answer_of(result) for result in results])
    every = np.concatenate([found.f for own in runs for found in own])
    # A noisy run's answer may be empty although some of its trials seemed feasible.
    axes = axes_for(answers if len(answers) else every, every) if len(every) else None
    curves = []
    for result, own in zip(results, runs, strict=True):
        marks = np.unique(np.linspace(0, np.max(result.evaluations), _RECORDS + 1).round())
        values = [0 * marks if axes is None else volumes(found, marks, axes) for found in own]
        curves.append((marks, np.array(values)))
    return curves


def gain_since(result: Result, run: int, earlier: Result | float) -> float:
    """The share of a run's hypervolume that came after an `earlier` answer, or share of its trials.

    It is measured on the axes of the run's own front, and is NaN if that has no volume.
    """
    final = answer_of(result, run)
    if isinstance(earlier, Result):
        axes = axes_for(final, first := answer_of(earlier, run))
        before, after = (volume(f, axes) for f in (first, final))
    else:
        found = Found.in_trials(result, run)
        marks = np.array([earlier, 1]) * np.ravel(result.evaluations)[run]
        before, after = volumes(found, marks, axes_for(final, found.f))
    return float(1 - before / after) if after > 0 else np.nan


def _exact(batches: Sequence[np.ndarray]) -> np.ndarray:
    front, found = batches[0][:0], []
    for batch in batches:
        front = np.concatenate([front, batch])
        front = front[front_rows(front, np.ones(len(front), bool))]
        found.append(indicators.hypervolume(front, REFERENCE) if len(front) else 0.0)
    return np.array(found)


def _estimated(batches: Sequence[np.ndarray]) -> np.ndarray:
    """By how far the points reach from the reference towards the far faces of its box."""
    n_obj = batches[0].shape[1]
    directions = 1 - np.random.default_rng(0).random((n_obj, _DIRECTIONS))
    steps, reach, found = np.float32(directions.max(0) / directions), np.zeros(_DIRECTIONS), []
    for batch in batches:
        for start in range(0, len(batch), _BLOCK):
            gaps = (REFERENCE - batch[start : start + _BLOCK]).astype(np.float32)
            reach = np.maximum(reach, (gaps[:, :, None] * steps[None]).min(1).max(0))
        found.append(np.mean(reach**n_obj))
    return np.array(found)
