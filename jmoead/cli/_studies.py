"""What `jmoead study` and `jmoead reproduce` share."""

import argparse
import sys
import textwrap
from pathlib import Path

from jmoead.cli import _machine
from jmoead.cli._parser import count, words
from jmoead.core import interrupts
from jmoead.errors import whole_number
from jmoead.running.devices.cluster import is_writer
from jmoead.studies.execution.folders import Folders
from jmoead.studies.execution.progress import Progress
from jmoead.studies.execution.runner import describe
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.model import Cell, StudyPlan, Work
from jmoead.studies.plan.subset import Selection
from jmoead.studies.report import formats, paper_sheets, verdicts
from jmoead.studies.report.writer import Report
from jmoead.studies.study import carry_out

# More values than this are left to the report, unless the run is a quick look.
_MOST_LINES = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    part = parser.add_argument_group("part to run (the report shows all that the folder holds)")
    lists = {"type": words, "action": "extend", "metavar": "A,B"}
    part.add_argument("--table", **lists, help="only these tables, by name")  # type: ignore[arg-type]
    part.add_argument("--algorithms", **lists, help="only these labels; * is a wildcard")  # type: ignore[arg-type]
    part.add_argument("--problems", **lists, help="such as uf1..7 or '*(m=5)'")  # type: ignore[arg-type]
    part.add_argument("--seeds", type=count, metavar="N", help="this many runs in each cell")
    mode = parser.add_argument_group("mode").add_mutually_exclusive_group()
    mode.add_argument(
        "--check", action="store_true", help="check the plan, print its counts and stop"
    )
    mode.add_argument(
        "--report-only", action="store_true", help="run nothing; report what is stored"
    )
    mode.add_argument("--redo", action="store_true", help="first delete the chosen runs")
    parser.add_argument("--no-figures", action="store_true", help="leave figures out of the report")
    parser.add_argument("--quiet", action="store_true", help="print no progress")
    _machine.add_arguments(parser)


def selection(args: argparse.Namespace) -> Selection:
    return Selection(
        tables=args.table,
        algorithms=args.algorithms,
        problems=args.problems,
        seeds=seed_count("--seeds", args.seeds),
    )


def seed_count(flag: str, value: int | None) -> int | None:
    return None if value is None else whole_number(flag, value, 1, 10**6)


def conduct(plan: StudyPlan, part: Selection, folder: Path, args: argparse.Namespace) -> int:
    """Runs the part, writes the report and prints its gist. The status is 1 if a cell failed."""
    work, store = part.work(plan), Store(folder)
    if plan.departure and is_writer():
        print(plan.departure, flush=True)
    if part.quick and is_writer():
        print(_extent(plan, work), flush=True)
    if args.check:
        print(outlook(plan, work, store))
        return 0
    progress, to_run = Progress(not args.quiet), {} if args.report_only else work
    failures: dict[Cell, str] = {}
    try:
        scores = carry_out(plan, to_run, store, progress, failures, redo=args.redo)
    except interrupts.STOPS as stop:
        again = "" if args.redo else ", and the same command goes on from them"
        stop.add_note(f"the finished runs are kept in {folder}{again}")
        raise
    if is_writer():
        report = Report(plan, scores, failures)
        progress.say("Writing the report.")
        report.write(store, with_figures=not args.no_figures)
        for paragraph in report.findings:
            print(textwrap.fill(paragraph, 100, break_on_hyphens=False), end="\n\n")
        chosen = [found for found in report.comparisons if found.runs and found.cell in work]
        if chosen and (part.quick or len(chosen) <= _MOST_LINES):
            print(formats.plain(paper_sheets.side_by_side(chosen)))
        for sheet in report.summary or report.sheets:
            print(formats.plain(sheet))
        if report.summary:
            print(verdicts.RULE, verdicts.coverage(report.comparisons), sep="\n")
        print(f"Report: {folder / 'report.html'}")
        for cell, cause in failures.items():
            print(f"jmoead: error: {cell}: {cause}", file=sys.stderr)
    return 1 if failures else 0


def outlook(plan: StudyPlan, work: Work, store: Store) -> str:
    """Returns the plan's title, and the counts of what is left of the work."""
    Folders(store).assign(plan.cells)
    return f"{plan.title}. {describe(work, store)}"


def _extent(plan: StudyPlan, work: Work) -> str:
    runs, planned = sum(map(len, work.values())), sum(len(cell.seeds) for cell in plan.cells)
    return (
        f"A quick look, too small to reproduce the paper: {len(work):,} of its "
        f"{len(plan.cells):,} cells, and {runs:,} of its {planned:,} runs."
    )
