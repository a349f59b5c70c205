"""Run a paper's whole experiment, and put its published values beside ours.

A call can be stopped at any time. The next one with the same --out goes on from there.
It runs the papers' own loop on the CPU's cores, even on a machine with a GPU.
"""

import argparse
import dataclasses
from pathlib import Path

from jmoead.cli import _machine, _studies
from jmoead.cli._parser import count
from jmoead.documents.given import read_text
from jmoead.errors import InputError, unknown_name
from jmoead.io.files import as_path
from jmoead.running.devices import cards
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.published import PAPERS, plan_file
from jmoead.studies.plan.reader import read_plan
from jmoead.studies.plan.subset import Selection
from jmoead.xla.platform import on_cpu, target


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", metavar="PAPER", help=f"{', '.join(PAPERS)}, all or PLAN.toml")
    parser.add_argument(
        "-o",
        "--out",
        metavar="DIR",
        help="default: runs/PAPER; with all, each paper gets DIR/PAPER",
    )
    parser.add_argument(
        "--quick", action="store_true", help="a look at a small part: 5 runs on a few problems"
    )
    parser.add_argument(
        "--baseline-seeds", type=count, metavar="N", help="runs for the baselines and ablations"
    )
    parser.add_argument(
        "--accelerator",
        action="store_true",
        help="run on the GPU or TPU in whole generations, which departs from the papers",
    )
    parser.add_argument("--show-plan", action="store_true", help="print the plan, to copy and edit")
    _studies.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    files = _plan_files(args.paper)
    is_all = args.paper == "all"
    if is_all and (args.show_plan or args.table or args.algorithms or args.problems):
        raise InputError("plans, tables, algorithms and problems differ by paper; name one paper")
    if args.show_plan:
        print(read_text(files[0]), end="")
        return 0
    baseline_seeds = _studies.seed_count("--baseline-seeds", args.baseline_seeds)
    part = dataclasses.replace(
        _studies.selection(args), baseline_seeds=baseline_seeds, quick=args.quick
    )
    if not args.accelerator:
        with _machine.cpu_only(args):
            return _reproduce(files, part, args)
    _machine.set_up(args)
    if on_cpu() and not (args.check or args.report_only):
        raise InputError(f"JAX finds no accelerator; drop --accelerator, or install {cards.EXTRAS}")
    # So that a machine without one still finds the runs that were stored on one.
    with target("gpu"):
        return _reproduce(files, part, args)


def _reproduce(files: list[Path], part: Selection, args: argparse.Namespace) -> int:
    is_all = args.paper == "all"
    root = as_path("runs" if args.out is None else args.out)
    studies = {
        read_plan(file): root / file.stem if is_all or args.out is None else root for file in files
    }
    if any(plan.paper is None for plan in studies):
        raise InputError(f"{args.paper} has no [paper] section; add one, or use jmoead study")
    if is_all and not (args.check or args.report_only):
        for plan, folder in studies.items():
            print(_studies.outlook(plan, part.work(plan), Store(folder)), flush=True)
    return max(_studies.conduct(plan, part, folder, args) for plan, folder in studies.items())


def _plan_files(paper: str) -> list[Path]:
    if paper.lower().endswith(".toml"):
        return [as_path(paper)]
    if paper not in (*PAPERS, "all"):
        raise unknown_name("paper", paper, (*PAPERS, "all"))
    return [plan_file(name) for name in PAPERS if paper in (name, "all")]
