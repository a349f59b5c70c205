"""Runs the cells that are missing, one vmapped call each, and stores each as it finishes."""

import collections
import contextlib
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jmoead.core.warning import warn
from jmoead.errors import InputError, first_line
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result
from jmoead.running.devices.cluster import is_writer, process_count
from jmoead.running.history import Snapshot
from jmoead.running.minimize import minimize
from jmoead.studies.execution.branches import programs_of
from jmoead.studies.execution.earlier import record_origin
from jmoead.studies.execution.forecast import Forecast, Timing, duration
from jmoead.studies.execution.outside_runs import run_outside
from jmoead.studies.execution.scores import score_cells
from jmoead.studies.execution.store import SNAPSHOTS, Store
from jmoead.studies.plan.model import Cell, Work

Say = Callable[[str], object]


def missing(work: Work, store: Store) -> dict[Cell, list[int]]:
    """The part of the work that is not stored."""
    left: dict[Cell, list[int]] = {}
    # Cells that differ only in their labels share their runs.
    planned: dict[str, set[int]] = collections.defaultdict(set)
    for cell, seeds in work.items():
        if absent := {*seeds} - {*store.seeds(cell)} - planned[cell.digest]:
            left[cell] = sorted(absent)
            planned[cell.digest] |= absent
    return left


def describe(work: Work, store: Store, report_seconds: float = 0) -> str:
    """The size of what is left to do, and the time it should take."""
    left = missing(work, store)
    if not left:
        return f"Cells: {len(work):,}, all stored."
    forecast = Forecast(left, programs_of(work), store, report_seconds)
    evaluations = sum(cell.evaluations * len(seeds) for cell, seeds in left.items())
    others = "; the others are stored, or equal to one of these" * (len(left) < len(work))
    return (
        f"Cells to run: {len(left):,} of {len(work):,}{others}. "
        f"Runs: {sum(map(len, left.values())):,}. "
        f"Evaluations: {evaluations:,}. Compilations: {forecast.compilations:,}. "
        f"Expected time: roughly {duration(forecast.seconds_left())}"
        f"{', a guess until cells have been timed' * forecast.is_guess}."
    )


def run_cells(work: Work, store: Store, say: Say, report_seconds: float = 0) -> dict[Cell, str]:
    """Runs what is not stored, and returns the cause of each cell that failed."""
    left = missing(work, store) if is_writer() else {}
    # Made from all the work, so that a resumed call compiles what the first one did.
    programs = programs_of(work)
    forecast, total = Forecast(left, programs, store, report_seconds), len(left)
    order = forecast.order(left)
    if process_count() > 1:
        # They must keep one order. Only the first knows what is left, and runs outside optimisers.
        order = sorted(forecast.order(work), key=lambda cell: cell.is_outside)
    shapes: set[Hashable] = set()
    failures: dict[Cell, str] = {}
    # A cell that another process holds is passed over at first, and waited for in the end.
    for wait in (False, True):
        for cell in order:
            with _claim(cell, left.get(cell, ()), store, wait) as mine:
                seeds = (mine or []) if cell.is_outside else _agreed(work[cell], mine or [])
                started, outcome = time.perf_counter(), "run by another process"
                if seeds:
                    ran = _run(cell, programs[cell].problem, seeds, store)
                    if isinstance(ran, str):
                        failures[cell] = ran
                    elif is_writer():
                        outcome = _runs_in(seeds, time.perf_counter() - started)
                        forecast.finish(cell, _timing(cell, ran, started, store, shapes))
            forecast.drop(cell, by_another=not seeds)
            if mine is not None:
                del left[cell]
                outcome = f"FAILED: {failures[cell]}" if cell in failures else outcome
                rest = f"; about {duration(forecast.seconds_left())} left"
                rest = (rest + " (a guess)" * forecast.is_guess) * bool(left)
                say(f"[{total - len(left)}/{total}] {cell}: {outcome}{rest}")
    return failures


def _run(cell: Cell, problem: Problem, seeds: list[int], store: Store) -> Mapping[str, Any] | str:
    """Runs and stores these seeds. Returns what `minimize` told of them, or a failure's cause."""
    started = time.perf_counter()
    if is_writer():
        record_origin(cell, store)
    if cell.is_outside:
        return _attempt_outside(cell, seeds, store) or {}
    result = _attempt(cell, problem, seeds, store)
    if isinstance(result, str):
        return result
    if is_writer():
        _keep(cell, result, time.perf_counter() - started, store)
    return result.info


def _runs_in(seeds: list[int], seconds: float) -> str:
    return f"{len(seeds)} run{'s' * (len(seeds) > 1)} in {seconds:.1f} s"


def _timing(
    cell: Cell, info: Mapping[str, Any], started: float, store: Store, shapes: set[Hashable]
) -> Timing:
    """Scores the cell now if it can be, since that may take as long as running it did."""
    stored = time.perf_counter()
    if not cell.instance.conventions.is_joint:
        # The error comes again at the end, when it no longer costs the other cells their runs.
        with contextlib.suppress(InputError):
            score_cells([cell], store, shapes)
    compiling, resumed = info.get("compile_seconds", 0), info.get("resumed_evaluations", 0)
    return Timing(compiling, stored - started - compiling, time.perf_counter() - stored, resumed)


@contextlib.contextmanager
def _claim(
    cell: Cell, seeds: Sequence[int], store: Store, wait: bool
) -> Iterator[list[int] | None]:
    """The seeds still missing once the cell is ours; None if none is wanted or it is taken."""
    if not seeds:
        yield None
        return
    with store.claimed(cell, wait) as is_ours:
        yield missing({cell: seeds}, store).get(cell, []) if is_ours else None


def _agreed(candidates: Sequence[int], chosen: list[int]) -> list[int]:
    """The writer's choice of seeds, in every process, since all of them must make the same call."""
    if process_count() == 1:
        return chosen
    from jax.experimental import multihost_utils

    # Gathered, because `broadcast_one_to_all` never returns on CPUs with jax 0.12.1.
    mask = multihost_utils.process_allgather(np.isin(candidates, chosen).astype(np.float32))[0]
    return [seed for seed, is_chosen in zip(candidates, mask, strict=True) if is_chosen]


def _keep(cell: Cell, result: Result, seconds: float, store: Store) -> None:
    """Stores finished runs, even if Ctrl-C comes during the write."""
    try:
        store.add(cell, result, seconds)
    except KeyboardInterrupt:
        store.add(cell, result, seconds)
        raise


def _attempt_outside(cell: Cell, seeds: list[int], store: Store) -> str | None:
    """Stores each seed as it ends, since another tool may be slow. Returns any failure's cause."""
    cause = None
    with warnings.catch_warnings(record=True) as remarks:
        for seed in seeds:
            try:
                result = run_outside(cell, seed)
            except InputError as error:
                cause = f"seed {seed}: {error}"
                break
            _keep(cell, result, result.info["run_seconds"], store)
    for message in dict.fromkeys(str(remark.message) for remark in remarks):
        warn(f"{cell}: {message}")
    return cause


def _attempt(cell: Cell, problem: Problem, seeds: list[int], store: Store) -> Result | str:
    """The cell's result on the host, or one line on why there is none."""
    options: dict[str, Any] = {}
    if problem.host:
        # Each of its evaluations may have taken minutes.
        options["checkpoint"] = store.checkpoint(cell, seeds)
        # Earlier cells may have moved a counter that it shares with them.
        cell.instance.provenance.excuse()
    try:
        with warnings.catch_warnings(record=True) as remarks:
            result = minimize(
                problem,
                cell.algorithm,
                evaluations=cell.evaluations,
                seeds=seeds,
                history={SNAPSHOTS: Snapshot()} if cell.snapshots else None,
                records=cell.snapshots,
                progress=False,
                **options,
            )
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return kind + first_line(error)
    # `minimize` answers Ctrl-C with half a run, which must not be stored as a whole one.
    if result.info["stopped"] == "interrupt":
        raise KeyboardInterrupt
    for remark in remarks:
        warn(f"{cell}: {remark.message}")
    return jax.device_get(result).replace(outline=cell.instance.problem.outline)
