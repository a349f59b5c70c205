"""Runs the cells that are missing, one vmapped call each, and stores each as it finishes."""

import collections
import contextlib
import time
import warnings
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.core import interrupts
from jmoead.core.warning import warn
from jmoead.errors import InputError
from jmoead.io.words import counted
from jmoead.loading import cause_of
from jmoead.problem.problem import Problem
from jmoead.results.result import Result
from jmoead.running.devices.cluster import is_writer, process_count
from jmoead.running.history import Snapshot
from jmoead.running.minimize import minimize
from jmoead.studies.execution.branches import programs_of
from jmoead.studies.execution.folders import Folders
from jmoead.studies.execution.progress import Progress
from jmoead.studies.execution.rival_runs import run_rival
from jmoead.studies.execution.scores import score_cells
from jmoead.studies.execution.store import SNAPSHOTS, Store
from jmoead.studies.plan.model import Cell, Work


def missing(work: Work, store: Store) -> dict[Cell, list[int]]:
    """Returns the part of the work that is not stored."""
    left: dict[Cell, list[int]] = {}
    # Cells that differ only in their labels share their runs.
    planned: dict[Path, set[int]] = collections.defaultdict(set)
    for cell, seeds in work.items():
        if absent := {*seeds} - {*store.seeds(cell)} - planned[store.folder(cell)]:
            left[cell] = sorted(absent)
            planned[store.folder(cell)] |= absent
    return left


def describe(work: Work, store: Store) -> str:
    """Returns the counts of what is left to do, in words."""
    left = missing(work, store)
    if not left:
        return f"Cells: {len(work):,}, all stored."
    programs = programs_of(work)
    compiled = {(programs[c].identity, len(left[c])) for c in left if not c.is_rival}
    evaluations = sum(cell.evaluations * len(seeds) for cell, seeds in left.items())
    others = "; the others are stored, or equal to one of these" if len(left) < len(work) else ""
    return (
        f"Cells to run: {len(left):,} of {len(work):,}{others}. "
        f"Runs: {sum(map(len, left.values())):,}. "
        f"Evaluations: {evaluations:,}. Compilations: {len(compiled):,}."
    )


def run_cells(
    work: Work, store: Store, folders: Folders, progress: Progress, failures: dict[Cell, str]
) -> None:
    """Runs what is not stored, and adds the cause of each cell that fails to `failures`."""
    for cell in work:
        if error := folders.unchecked.get(cell.instance):
            failures[cell] = f"its stored runs could not be checked: {cause_of(error)}"
    left = missing({c: work[c] for c in work if c not in failures}, store) if is_writer() else {}
    # Made from all the work, so that a resumed call compiles what the first one did, and the
    # processes of one job keep one order. Only the first of them runs the rivals.
    programs = programs_of(work)
    order = sorted(programs, key=lambda cell: cell.is_rival)
    shapes: set[Hashable] = set()
    with progress.counting(len(left)) as finish:
        # A cell that another process holds is passed over at first, and waited for in the end.
        for wait, cell in ((wait, cell) for wait in (False, True) for cell in order):
            with _claim(cell, left.get(cell, ()), store, wait) as mine:
                seeds = (mine or []) if cell.is_rival else _agreed(work[cell], mine or [])
                started, outcome = time.perf_counter(), "run by another process"
                if seeds and (cause := _run(cell, programs[cell].problem, seeds, store, folders)):
                    failures[cell], outcome = cause, f"FAILED: {cause}"
                elif seeds and is_writer():
                    runs = counted(len(seeds), "run")
                    outcome = f"{runs} in {time.perf_counter() - started:.1f} s"
                    _score_early(cell, store, shapes)
            if mine is not None:
                del left[cell]
                finish(f"{cell}: {outcome}")


def _run(
    cell: Cell, problem: Problem, seeds: list[int], store: Store, folders: Folders
) -> str | None:
    """Runs and stores these seeds. Returns the cause of any failure."""
    if is_writer():
        # Now, so that a later call finds an unfinished run too.
        folders.record(cell)
    # Another tool may be slow, so each of its seeds is stored as it ends.
    calls = [[seed] for seed in seeds] if cell.is_rival else [seeds]
    with _labelled_warnings(cell):
        for some in calls:
            started = time.perf_counter()
            try:
                if cell.is_rival:
                    result = run_rival(cell, some[0])
                else:
                    result = _minimized(cell, problem, some, store)
            except Exception as error:
                return f"seed {some[0]}: {cause_of(error)}" if cell.is_rival else cause_of(error)
            if is_writer():
                with interrupts.held():
                    folders.record(cell, result)
                    store.add(cell, result, time.perf_counter() - started)
    return None


def _minimized(cell: Cell, problem: Problem, seeds: list[int], store: Store) -> Result:
    options: dict[str, Any] = {"history": {SNAPSHOTS: Snapshot()} if cell.snapshots else None}
    if problem.host:
        # Each of its evaluations may have taken minutes.
        options["checkpoint"] = store.checkpoint(cell, seeds)
        # Earlier cells may have moved a counter that it shares with them.
        cell.instance.provenance.excuse()
    try:
        result = minimize(
            problem,
            cell.algorithm,
            evaluations=cell.evaluations,
            seeds=seeds,
            records=cell.snapshots,
            progress=False,
            **options,
        )
    except interrupts.STOPS as stop:
        # Its note is on half a run, which is no result of a study.
        stop.__notes__ = []
        raise
    except InputError as error:
        if error.about not in ("checkpoint", "same_function"):
            raise
        cause = str(error).rpartition("; ")[0]
        raise InputError(f"{cause}; undo that change, or delete the file to begin again") from None
    return jax.device_get(result).replace(outline=cell.instance.problem.outline)


@contextlib.contextmanager
def _labelled_warnings(cell: Cell) -> Iterator[None]:
    """Gives each warning of the block once, with the cell's name."""
    with warnings.catch_warnings(record=True) as remarks:
        yield
    for message in dict.fromkeys(str(remark.message) for remark in remarks):
        warn(f"{cell}: {message}")


def _score_early(cell: Cell, store: Store, shapes: set[Hashable]) -> None:
    """Scores the cell now if it can be, so that the rate so far includes that time."""
    if not cell.instance.conventions.is_joint:
        # The error comes again at the end, when it no longer costs the other cells their runs.
        with contextlib.suppress(InputError):
            score_cells([cell], store, shapes)


@contextlib.contextmanager
def _claim(
    cell: Cell, seeds: Sequence[int], store: Store, wait: bool
) -> Iterator[list[int] | None]:
    """Gives the seeds still missing once the cell is ours; None if it needs none or is taken."""
    if not seeds:
        yield None
        return
    with store.claimed(cell, wait) as is_claimed:
        yield missing({cell: seeds}, store).get(cell, []) if is_claimed else None


def _agreed(candidates: Sequence[int], chosen: list[int]) -> list[int]:
    """Returns the writer's choice of seeds in every process, since all must make the same call."""
    if process_count() == 1:
        return chosen
    from jax.experimental import multihost_utils

    # Gathered, because `broadcast_one_to_all` never returns on CPUs with jax 0.12.1.
    mask = multihost_utils.process_allgather(np.isin(candidates, chosen).astype(np.float32))[0]
    return [seed for seed, is_chosen in zip(candidates, mask, strict=True) if is_chosen]
