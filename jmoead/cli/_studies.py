"""What `jmoead study` and `jmoead reproduce` share."""

import argparse
import dataclasses
import sys
from pathlib import Path

from jmoead.cli import _machine
from jmoead.cli._parser import count, words
from jmoead.errors import whole_number
from jmoead.running.devices.cluster import is_writer
from jmoead.studies.execution import earlier, guesses
from jmoead.studies.execution.runner import describe
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.model import StudyPlan, Work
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
        "--check", action="store_true", help="check the plan, print its size and stop"
    )
    mode.add_argument(
        "--report-only", action="store_true", help="run nothing; report what is stored"
    )
    mode.add_argument(
        "--redo", action="store_true", help="first delete the runs of the chosen cells"
    )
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
        print(outlook(plan, work, store, args))
        return 0

    def say(line: str) -> None:
        if not args.quiet:
            print(line, file=sys.stderr, flush=True)

    if args.redo and is_writer():
        stored = {cell: dataclasses.replace(cell) for cell in plan.cells}
        earlier.take_up(list(stored.values()), store)
        for cell in work:
            store.discard(stored[cell])
    to_run = {} if args.report_only else work
    try:
        scores, failures = carry_out(plan, to_run, folder, say, with_figures=not args.no_figures)
    except KeyboardInterrupt as stop:
        again = ", and the same command goes on from them" * (not args.redo)
        stop.add_note(f"the finished runs are kept in {folder}{again}")
        raise
    if is_writer():
        report = Report(plan, scores, failures)
        say("Writing the report.")
        report.write(folder, store, with_figures=not args.no_figures)
        chosen = [found for found in report.comparisons if found.runs and found.cell in work]
        if chosen and (part.quick or len(chosen) <= _MOST_LINES):
            print(formats.plain(paper_sheets.side_by_side(chosen)))
        for sheet in report.summary or report.sheets:
            print(formats.plain(sheet))
        if report.summary:
            print(verdicts.RULE, verdicts.coverage(report.comparisons), sep="\n")
        print(f"Report: {folder / 'report.html'}")
        for failure in report.failures:
            print(f"jmoead: error: {failure}", file=sys.stderr)
    return 1 if failures else 0


def outlook(plan: StudyPlan, work: Work, store: Store, args: argparse.Namespace) -> str:
    """The plan's title, and the size and time of what is left of the work."""
    earlier.take_up(plan.cells, store)
    report_seconds = guesses.report(plan, work, with_figures=not args.no_figures)
    return f"{plan.title}. {describe(work, store, report_seconds)}"


def _extent(plan: StudyPlan, work: Work) -> str:
    runs, planned = sum(map(len, work.values())), sum(len(cell.seeds) for cell in plan.cells)
    return (
        f"A quick look, too small to reproduce the paper: {len(work):,} of its "
        f"{len(plan.cells):,} cells, and {runs:,} of its {planned:,} runs."
    )
