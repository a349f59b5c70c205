"""Run algorithms × problems × seeds from a plan, and write tables, figures and a report.

The smallest plan:

    problems = ["zdt1", "zdt3"]
    algorithms = ["moead-de", "moead-ira"]
    evaluations = 30000

An algorithm may also be another tool's:

    { label = "RVEA", fronts = "old/{problem}/{seed}.csv" }
    { label = "RVEA", function = "rivals.py:rvea" }  # rvea(problem, evaluations, seed)

It prints the findings first: who leads, whether that is significant, and what is missing.
A second call runs only what is missing or changed.
"""

import argparse

from jmoead.cli import _machine, _studies
from jmoead.io.files import as_path
from jmoead.studies.plan.reader import read_plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN.toml", help="the plan")
    parser.add_argument("-o", "--out", metavar="DIR", help="where it all goes (default: runs/PLAN)")
    _studies.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    _machine.set_up(args)
    folder = as_path(f"runs/{as_path(args.plan).stem}" if args.out is None else args.out)
    plan = read_plan(args.plan)
    _machine.tell_of_an_unused_card()
    return _studies.conduct(plan, _studies.selection(args), folder, args)
