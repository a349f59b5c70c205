"""Print the next experiments, from a space and the log of those so far.

SPACE is a TOML file, or file.py:name:

    [variables]
    temperature = { lower = 20, upper = 90, step = 5 }
    dose = { lower = 0.001, upper = 1, log = true }
    solvent = { options = ["DMF", "THF"] }

    [objectives]
    yield = "max"
    cost = "min"

A variable takes the keys of its declaration in jmoead.variables. Any kind but a real number or a
choice is named, and the entries of an array have the columns mix[0], mix[1] and so on:

    plates = { kind = "integer", lower = 1, upper = 500, log = true }
    mix = { kind = "simplex", n = 3, lower = 0.1, upper = [0.5, 0.5, 0.8] }

The rest is optional. A first line noisy = true has the model estimate the means, and suggest
replicates. A constraint limits a column that you measure. A known one limits a weighted sum of
variables, where some choices are as stated, and no suggestion breaks it:

    [constraints]
    impurity = { upper = 2 }

    [[known_constraints]]
    sum = { temperature = 1, dose = 50 }
    upper = 100
    where = { solvent = "THF" }

LOG is CSV or a workbook with a column for each of those names. A row that lacks an objective is
under way. Nothing else is kept, and the log is only read, so correct it as you like.
Suggestions have three digits where their limits allow. --out replaces only earlier suggestions,
and none whose results the log lacks.

  jmoead suggest space.toml log.csv -n 4
"""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoead import algorithms
from jmoead.campaigns.log import Log, Run, read_log, spelt
from jmoead.campaigns.rounding import rounded
from jmoead.campaigns.space_file import SpaceFile, read_space
from jmoead.cli import _machine
from jmoead.cli._parser import count, point
from jmoead.core.kinds import label
from jmoead.core.warning import warn
from jmoead.errors import InputError, whole_number
from jmoead.io.files import as_path, check_writable, replacing
from jmoead.io.workbooks import write_sheets
from jmoead.ops.far_values import lone_bests
from jmoead.running.host.optimizer import Optimizer
from jmoead.running.host.records import CellError, names_of

# One budget for the usual counts, so that they share their programs and their first design.
_LEAST_BUDGET, _MOST_SUGGESTIONS = 20, 300
# More points are chosen in batches, with one fit of the models for each.
_MOST_ONE_BY_ONE, _BATCH = 12, 32
_MOST_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("space", metavar="SPACE", help="the variables and the objectives")
    parser.add_argument("log", metavar="LOG", nargs="?", help="the runs so far; none to begin")
    parser.add_argument(
        "-n", type=count, default=1, help=f"how many, up to {_MOST_SUGGESTIONS} (default: 1)"
    )
    parser.add_argument("-o", "--out", metavar="FILE", help="write them to a .csv or .xlsx file")
    parser.add_argument(
        "--aspiration", type=point, metavar="POINT", help="objectives to search near, such as 90,5"
    )
    parser.add_argument("--seed", type=count, default=0, help="for other suggestions (default: 0)")
    parser.add_argument(
        "--decimal", choices=["point", "comma"], help="the decimal mark, where it is in doubt"
    )


def main(args: argparse.Namespace) -> None:
    wanted = whole_number("-n", args.n, 1, _MOST_SUGGESTIONS)
    _machine.use_cache()
    space = read_space(args.space)
    log = read_log(args.log, space, {"point": ".", "comma": ","}.get(args.decimal))
    if args.out is not None:
        _check_out(args, space, log)
    sizes = {"batch_size": _BATCH} if wanted > _MOST_ONE_BY_ONE else {}
    optimizer = Optimizer(
        space.problem,
        algorithms.get("auto", **sizes),
        evaluations=max(wanted, _LEAST_BUDGET),
        seed=args.seed,
        aspiration=args.aspiration,
    )
    _record(optimizer, space, log)
    problem = space.problem
    trials = optimizer.suggest(wanted)
    x = np.array([rounded(problem, problem.space.layout.flatten(one.x, np)) for one in trials])
    new = {name: _cells(column) for name, column in problem.outline.variable_columns(x)}
    _write(args.out, log, log.columns_of(new, len(x)))
    _print_best(optimizer, space, log)


def _record(optimizer: Optimizer, space: SpaceFile, log: Log) -> None:
    names = names_of(space.problem, ())
    columns = dict(
        zip(
            [*names.variables, *names.objectives],
            [*space.variables, *space.objectives],
            strict=True,
        )
    )

    def as_row(run: Run) -> dict[str, Any]:
        row = {own: run.values.get(name, np.nan) for own, name in columns.items()}
        for own, (name, sign, bound) in zip(names.constraints, space.limits, strict=False):
            row[own] = sign * (run.values.get(name, np.nan) - bound)
        return row | {"status": run.status}

    runs = [run for run in log.runs if run.status != "withdrawn"]
    try:
        optimizer.record(list(map(as_row, runs)))
    except CellError as error:
        raise log.fault(runs[error.row].row, columns[error.column], error.fault) from None
    _warn_of_strays(space, log, runs)
    _warn_of_lone_values(space, log, runs)


def _warn_of_strays(space: SpaceFile, log: Log, runs: Sequence[Run]) -> None:
    """A run well outside the bounds counts, but may be a slip."""
    lower, upper = space.problem.space.limits
    for column, name in enumerate(space.variables):
        low, high = lower[column], upper[column]
        if space.problem.space.layout.column_kinds[column] not in ("choice", "ordered"):
            room = 0.05 * (high - low)
            if far := [run for run in runs if not low - room <= run.values[name] <= high + room]:
                more = f", as do {len(far) - 1} more" if len(far) > 1 else ""
                cause = f"which lies outside {low:g} to {high:g}{more}; it counts all the same"
                warn(str(log.fault(far[0].row, name, cause)))


def _warn_of_lone_values(space: SpaceFile, log: Log, runs: Sequence[Run]) -> None:
    values = [[run.values.get(name, np.nan) for name in space.objectives] for run in runs]
    f = space.problem.outline.flip(np.reshape(values, (-1, len(space.objectives))))
    for row, column in np.argwhere(lone_bests(f, np.isfinite(f).all(1))[0]):
        cause = "which is far better than every other; check it"
        warn(str(log.fault(runs[row].row, space.objectives[column], cause)))


def _cells(column: np.ndarray) -> list[Any]:
    return [cell if isinstance(cell, int | float) else label(cell) for cell in column.tolist()]


def _check_out(args: argparse.Namespace, space: SpaceFile, log: Log) -> None:
    out = as_path(args.out)
    if out.suffix.lower() in (".xls", ".xlsm", ".ods"):
        raise InputError(f"{out.suffix} cannot be written; end the name with .xlsx or .csv")
    check_writable(out)
    if not out.exists():
        return
    for given in filter(None, (args.log, args.space.partition(".py:")[0])):
        if any(os.path.exists(one) and out.samefile(one) for one in (given, f"{given}.py")):
            raise InputError(f"--out would replace {given}; name another file")
    try:
        earlier = read_log(args.out, space, None).runs
    except InputError as error:
        if out.stat().st_size:
            raise InputError(
                f"--out would replace a file that holds no earlier suggestions ({error}); name "
                "another file, or delete it"
            ) from None
        return
    logged = {tuple(sorted(map(str, run.values.items()))) for run in log.runs}
    for run in earlier:
        has_results = not run.values.keys().isdisjoint(space.measured)
        if has_results and tuple(sorted(map(str, run.values.items()))) not in logged:
            raise InputError(
                f"row {run.row.line} of {args.out} has results that the log lacks; copy them "
                "there, or name another file"
            )


def _write(out: str | None, log: Log, columns: Sequence[Sequence[Any]]) -> None:
    if out is None:
        sys.stdout.write(log.as_text(columns))
    elif as_path(out).suffix.lower() == ".xlsx":
        write_sheets(out, "Next", list(zip(log.header, columns, strict=True)))
    else:
        with replacing(out) as file:
            # Without the mark, Excel takes UTF-8 for a code page.
            text = log.as_text(columns)
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def _print_best(optimizer: Optimizer, space: SpaceFile, log: Log) -> None:
    """To standard error, so that the CSV stays apart."""
    from tabulate import tabulate

    runs = [run for run in log.runs if run.status != "withdrawn"]
    status = optimizer.trials()["status"].tolist()[: len(runs)]
    words = {"ok": "finished", "pending": "under way", "failed": "failed"}
    counts = [f"{status.count(own)} {word}" for own, word in words.items() if own in status]
    print(f"\nRuns so far: {', '.join(counts) or 'none'}.", file=sys.stderr)
    if "ok" not in status:
        return
    front, decimal = optimizer.result().to_frame(), log.dialect.decimal
    if front.empty:
        print("None of them meets every constraint yet.", file=sys.stderr)
        return
    lines: dict[tuple[Any, ...], list[str]] = {}
    for run in runs:
        recipe = _cells(np.array([run.values[name] for name in space.variables], object))
        lines.setdefault(tuple(recipe), []).append(str(run.row.line))
    rows, cells = [], {name: _cells(front[name].to_numpy()) for name in front}
    for place in np.unique(np.linspace(0, len(front) - 1, _MOST_SHOWN).round().astype(int)):
        own = {name: column[place] for name, column in cells.items()}
        values = [spelt(float(f"{own[name]:.6g}"), decimal) for name in space.objectives]
        found = ", ".join(lines.get(tuple(own[name] for name in space.variables), ()))
        rows.append([found, *values, *(spelt(own[name], decimal) for name in space.order)])
    shown = "" if len(rows) == len(front) else f" ({len(rows)} of {len(front)})"
    print(f"The best trade-offs{shown}:\n", file=sys.stderr)
    header = ["row", *space.objectives, *space.order]
    print(tabulate(rows, header, disable_numparse=True), file=sys.stderr)
