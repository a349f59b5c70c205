"""A whole study in one call."""

import contextlib
import tempfile
from collections.abc import Mapping
from typing import Any

from jmoead.core import interrupts
from jmoead.core.warning import warn
from jmoead.io.files import PathLike, as_path, check_writable
from jmoead.running.devices.cluster import is_writer
from jmoead.studies.execution.folders import Folders
from jmoead.studies.execution.older_runs import show_older
from jmoead.studies.execution.progress import Progress
from jmoead.studies.execution.runner import describe, run_cells
from jmoead.studies.execution.scores import Scores, score_cells
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.model import Cell, StudyPlan, Work
from jmoead.studies.plan.reader import read_plan
from jmoead.studies.report.writer import Report, run_columns


@interrupts.on_signals()
def study(
    plan: PathLike | Mapping[str, Any] | None = None,
    *,
    out: PathLike | None = None,
    progress: bool | None = None,
    report_only: bool = False,
    **keys: Any,
) -> Any:
    """Runs algorithms × problems × seeds, and returns a pandas frame with a row for each run.

    Args:
        plan: A TOML file, or a mapping with the same keys. It is checked before anything runs.
        out: The folder that keeps the runs, tables and report. A second call with it runs only
            what is missing or changed. None keeps nothing.
        progress: Whether to print each cell and what is left; by default, only to a terminal.
        report_only: Run nothing, and return what `out` holds, older revisions' runs included.
        **keys: The plan's top-level keys, such as `problems`, `algorithms`, `evaluations` and
            `seeds`, over those of `plan`. A `Problem` or an algorithm may stand for an id, and a
            function for an entry's `function = "file.py:name"`.

    Returns:
        The columns algorithm, problem, n_obj, seed, evaluations, and one for each indicator.
        `attrs["failures"]` has the cause of each cell that failed, which is also a warning, and
        with `out`, `attrs["files"]` lists the result files of each (algorithm, problem, n_obj).
        Under `jax.distributed` every process makes this call, but only the first uses the folder,
        and the others' frames are empty.

    Raises:
        KeyboardInterrupt: On Ctrl-C, or `SystemExit` on SIGTERM. Its `partial_result` is the frame
            of the runs that had finished, with or without `out`.

    Examples:
        >>> problem = {"id": "zdt1", "n_var": 5}
        >>> runs = jmoead.study(
        ...     problems=[problem], algorithms=["moead-de"], evaluations=3000, seeds=3, figures=[]
        ... )
        >>> runs.seed.tolist()
        [0, 1, 2]
    """
    checked = read_plan({} if plan is None else plan, keys)
    work = {} if report_only else {cell: cell.seeds for cell in checked.cells}
    failures: dict[Cell, str] = {}
    with contextlib.ExitStack() as stack:
        folder = as_path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        store = Store(folder)
        kept = None if out is None else store
        try:
            scores = carry_out(checked, work, store, Progress(progress), failures)
            if out is not None and is_writer():
                Report(checked, scores, failures).write(store, with_figures=True)
        except interrupts.STOPS as stop:
            found = [cell for cell in checked.cells if cell.folder or cell.is_of_files]
            scores = score_cells(found if is_writer() else [], store, set())
            stop.partial_result = _frame(checked, scores, failures, kept)  # type: ignore[union-attr]
            stop.add_note(
                "jmoead: the finished runs are this exception's partial_result (in a notebook, "
                "sys.last_value.partial_result)"
            )
            raise
    if any(cell.is_older for cell in checked.cells):
        warn(checked.departure)
    for cell, cause in failures.items():
        warn(f"{cell} failed: {cause}")
    return _frame(checked, scores, failures, kept)


def carry_out(
    plan: StudyPlan,
    work: Work,
    store: Store,
    progress: Progress,
    failures: dict[Cell, str],
    *,
    redo: bool = False,
) -> Scores:
    """Runs what is missing of `work`, and returns the scores of all the plan's stored runs.

    Args:
        plan: The whole plan.
        work: The part of it to run.
        store: The study's folder.
        progress: Told of each step.
        failures: Gains the cause of each cell that fails, as it does.
        redo: Whether to delete the stored runs of `work` first.
    """
    folders = Folders(store)
    if not is_writer():
        run_cells(work, store, folders, progress, failures)
        return Scores()
    check_writable(store.root / "runs.csv")
    with contextlib.ExitStack() as stack:
        rows = {cell.instance for cell in work if not cell.is_of_files}
        for row in rows:
            if not row.is_built_in:
                stack.enter_context(row.provenance.running())
        for function in {c.algorithm.function for c in work if c.is_rival and not c.is_of_files}:
            stack.enter_context(function.running())
        folders.assign(plan.cells, probed=rows)
        folders.record_found(plan.cells)
        for row in folders.changed:
            progress.say(f"{row.title} no longer gives its stored values, so its cells run again.")
        if redo:
            for cell, seeds in work.items():
                if cell.instance not in folders.unchecked:
                    store.discard(cell, seeds)
        if work:
            progress.say(describe(work, store))
        run_cells(work, store, folders, progress, failures)
    show_older(plan.cells, work, store)
    progress.say("Scoring.")
    return score_cells(plan.cells, store, set())


def _frame(plan: StudyPlan, scores: Scores, failures: dict[Cell, str], store: Store | None) -> Any:
    import pandas

    files: dict[tuple[str, str, int], list[str]] = {}
    if store is not None:
        for cell in scores.cells:
            key = (cell.label, cell.instance.label, cell.instance.problem.n_obj)
            files.setdefault(key, []).extend(map(str, store.pieces(cell)))
    frame = pandas.DataFrame(run_columns(plan, scores))
    frame.attrs = {"failures": {str(cell): why for cell, why in failures.items()}, "files": files}
    return frame
