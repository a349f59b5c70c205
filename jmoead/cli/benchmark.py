"""Check a GPU against the CPU, and time both.

It runs the main job, checks every engine and part, and times seeds × population × batch. Without
a GPU, the loops are arranged for one and run on the CPU. Each row is saved as it ends, and the
next call with the same --out goes on from there.
"""

import argparse
import collections
import sys

from jmoead import algorithms
from jmoead.benchmark import tables, verdicts
from jmoead.benchmark.conduct import FILES, conduct
from jmoead.benchmark.tasks import CHECK, MAIN, PARTS, planned
from jmoead.cli._parser import count, words
from jmoead.errors import InputError, real_number, unknown_name, whole_number
from jmoead.io.files import as_path
from jmoead.running.devices.cores import usable_cores
from jmoead.studies.report import formats


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--out", default="runs/benchmark", metavar="DIR", help="default: runs/benchmark")
    add("--minutes", type=float, default=7.5, metavar="M", help="the deadline (default: 7.5)")
    add("--only", type=words, metavar="A,B", help=f"any of {', '.join(PARTS)}")
    add("--algorithms", type=words, metavar="A,B", help="check these ids instead of the usual")
    add("--quick", action="store_true", help="one check and one small timing; no main job")
    add("--cores", type=count, metavar="N", help="CPU cores to use (default: all)")


def main(args: argparse.Namespace) -> int:
    seconds = 60 * real_number("--minutes", args.minutes, 0)
    cores = usable_cores()
    if args.cores is not None:
        cores = cores[: whole_number("--cores", args.cores, 1, len(cores))]
    folder, tasks = as_path(args.out), planned(_parts(args), args.algorithms, args.quick)
    rows = conduct(tasks, folder, cores, seconds, lambda line: print(line, file=sys.stderr))
    for sheet in tables.sheets(rows):
        print(formats.plain(sheet))
    counts = collections.Counter(row.status for row in rows.values())
    print(f"Rows: {', '.join(f'{number} {status}' for status, number in counts.items())}.")
    if counts[verdicts.NOT_RUN]:
        print("The same command goes on with those that were not run.")
    print(f"Wrote {', '.join(FILES[:3])} in {folder}")
    for row in rows.values():
        if row.status == verdicts.FAILED:
            print(f"jmoead: error: {row.task}: {row.detail}", file=sys.stderr)
    return 1 if counts[verdicts.FAILED] else 0


def _parts(args: argparse.Namespace) -> list[str]:
    parts = args.only or list(PARTS)
    for part in parts:
        if part not in PARTS:
            raise unknown_name("part", part, PARTS)
    for name in args.algorithms or ():
        algorithms.get(name)
    if args.algorithms and CHECK not in parts:
        raise InputError(f"--algorithms chooses what is checked; add {CHECK} to --only")
    if args.quick and args.only and MAIN in parts:
        raise InputError("--quick leaves the main job out; drop one of --quick and --only main")
    return parts
