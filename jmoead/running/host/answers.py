"""The result of runs outside JAX, with every value as the function gave it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.core.population import Population
from jmoead.core.values import Evaluation
from jmoead.engines.noise.measurement import REPEATS, Estimates, reserve_of
from jmoead.ops.hypervolume.subsets import LEAST_TRADE
from jmoead.ops.replicates import DistinctPoints
from jmoead.results.choice import violation_of
from jmoead.results.estimates import margins
from jmoead.results.gaps import stacked
from jmoead.results.result import Result
from jmoead.results.subset import best_rows
from jmoead.results.trials import Trials
from jmoead.running.host.trials import TrialTable, keys_of
from jmoead.running.job import Job

_KEPT = "id", "x", "f", "g", "status", "started", "seconds", "error"


class Answer(NamedTuple):
    """One seed's answer, as rows of its table, with the counts of the trials behind it.

    Attributes:
        rows: A row for each place in the answer, or -1 where that is empty.
        values: Those of each place: its row's, or the mean of its point's replicates.
        is_allowed: Whether each place meets the known constraints.
        estimates: For a noisy problem, what stands for those values.
    """

    rows: np.ndarray
    values: Evaluation
    is_allowed: np.ndarray
    evaluations: int
    failures: int
    estimates: Estimates | None = None


def best_places(values: Evaluation, is_allowed: np.ndarray, job: Job) -> np.ndarray:
    """Returns the places of the best among some trials, padded with -1 to the answer's size."""
    violation = violation_of(values.g, np.isfinite(np.hstack(values)).all(1))
    violation = np.where(is_allowed, violation, np.maximum(violation, np.finfo(float).max))
    least_trade = getattr(getattr(job.requested, "archive", None), "least_trade", LEAST_TRADE)
    chosen = best_rows(job.outline.flip(values.f), violation, job.answer_size, float(least_trade))
    return np.pad(chosen, (0, job.answer_size - len(chosen)), constant_values=-1)


def places_of(answer: Population, x: np.ndarray, f: np.ndarray, job: Job) -> np.ndarray:
    """Returns the place among some trials of each point of the algorithm's answer, or else -1."""
    near = np.flatnonzero(np.isin(x[:, 0], answer.x[:, 0]) & np.isfinite(f).all(1))
    own = np.asarray(answer.x), job.outline.flip(answer.f)
    places = np.full(len(own[0]), -1)
    # A point may have come with several values: the last with the answer's own, or else any.
    for wanted, held in ((own[0], x[near]), (np.hstack(own), np.hstack([x[near], f[near]]))):
        found = dict(zip(keys_of(held), near.tolist(), strict=True))
        places = np.array([found.get(*pair) for pair in zip(keys_of(wanted), places, strict=True)])
    return np.where(answer.violation < np.inf, places, -1)


def measured_in(table: TrialTable, job: Job) -> Estimates | None:
    """Returns a finished noisy run's measurement from its last trials, if its state has lost it."""
    rows = table.finished[table["id"][table.finished] >= 0][-int(reserve_of(job.budget)) :]
    if table.returned < job.budget or not len(rows := rows[table.is_valid(rows)]):
        return None
    x, values = table["x"][rows], np.hstack(table.values(rows))
    leaders, points, means = DistinctPoints.of(x, values)
    counts, squares = np.bincount(points), np.zeros_like(means)
    np.add.at(squares, points, (values - means[points]) ** 2)
    if not (kept := counts >= np.clip(counts.max(), 2, REPEATS)).any():
        return None
    counts, n_obj = counts[kept, None], job.outline.n_obj
    errors = np.sqrt(squares[kept] / (counts - 1) / counts)
    f, g = np.split(means[kept], [n_obj], 1)
    violation = violation_of(g + margins(errors[:, n_obj:]), np.ones(len(g), bool))
    born: Any = leaders[kept]
    found: dict[str, Any] = {"x": x[born], "f": job.outline.flip(f), "g": g, "violation": violation}
    return Estimates(Population(**found, born=born), errors)


def result_of(answers: Sequence[Answer], tables: Sequence[TrialTable], job: Job) -> Result:
    """Returns the result, with a seed axis. An empty place repeats any real point."""
    size, points, cells = max(len(answer.rows) for answer in answers), [], []
    for answer, table in zip(answers, tables, strict=True):
        places = np.pad(answer.rows, (0, size - len(answer.rows)), constant_values=-1)
        valid = places >= 0
        places = np.where(valid, np.arange(size), valid.argmax())
        points.append((*_values_at(places, answer, table, job), valid))
        cells.append(table.aux_of(answer.rows[places]))
    x, f, g, errors, feasible, valid = map(np.stack, zip(*points, strict=True))
    f_error, g_error = np.split(errors, [f.shape[-1]], -1) if job.problem.noisy else (None, None)
    aux = _joined(cells, [size] * len(answers))
    return Result(
        x=job.outline.layout.unflatten(x),
        f=f,
        g=g,
        valid=valid,
        feasible=valid & feasible,
        f_error=f_error,
        g_error=g_error,
        evaluations=np.array([answer.evaluations for answer in answers], np.int32),
        failures=np.array([answer.failures for answer in answers], np.int32),
        aux={name: a.reshape(*valid.shape, *a.shape[1:]) for name, a in aux.items()} or None,
        outline=job.outline,
        algorithm=job.requested.name,
        pop_size=job.algorithm.pop_size,
        batch_size=job.algorithm.batch_size,
    )


def trials_of(tables: Sequence[TrialTable], *, every_row: bool = False) -> Trials:
    """Returns the finished trials, or else all, one seed after another."""
    errors: dict[str, int] = {}
    parts, cells = [], []
    for run, table in enumerate(tables):
        rows = np.arange(len(table)) if every_row else table.finished
        part = {name: table[name][rows] for name in _KEPT} | {"status": table.shown_status[rows]}
        codes = np.array([errors.setdefault(text, len(errors)) for text in table.errors], np.int32)
        parts.append(
            part | {"error": codes[part["error"]], "run": np.full_like(part["error"], run)}
        )
        cells.append(table.aux_of(rows))
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    aux = _joined(cells, [len(part["id"]) for part in parts])
    arrays |= {f"aux.{name}": array for name, array in aux.items()}
    return Trials(arrays, list(errors), sum(table.unlisted for table in tables))


def _values_at(
    places: np.ndarray, answer: Answer, table: TrialTable, job: Job
) -> tuple[np.ndarray, ...]:
    """Returns x, f, g, their errors and their feasibility at these places of the answer."""
    rows = answer.rows[places]
    errors = np.full((len(rows), table["f"].shape[1] + table["g"].shape[1]), np.nan)
    if (rows < 0).all():
        f, g = np.split(errors, [table["f"].shape[1]], axis=1)
        return np.tile(job.problem.space.lower, (len(rows), 1)), f, g, errors, rows >= 0
    x, (f, g) = table["x"][rows], (column[places] for column in answer.values)
    if answer.estimates is None:
        return x, f, g, errors, (g <= 0).all(1) & answer.is_allowed[places]
    points, errors = jax.tree.map(lambda leaf: leaf[places], answer.estimates)
    errors = np.where(errors < np.inf, errors, np.nan)
    return (
        x,
        job.outline.flip(points.f),
        points.g,
        errors,
        (points.violation <= 0) & answer.is_allowed[places],
    )


def _joined(lanes: Sequence[dict[str, list[Any]]], sizes: Sequence[int]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for lane in lanes for name in lane)
    pairs = list(zip(lanes, sizes, strict=True))
    return {
        name: stacked([cell for lane, size in pairs for cell in lane.get(name, [None] * size)])
        for name in names
    }
