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
import sys
from typing import Any

import numpy as np

from jmoead import algorithms
from jmoead.campaigns.log import Log, Run, as_cells, read_log
from jmoead.campaigns.output import check_out, write_suggestions
from jmoead.campaigns.rounding import rounded
from jmoead.campaigns.slips import warn_of_slips
from jmoead.campaigns.space_file import SpaceFile, read_space
from jmoead.campaigns.standing import describe_standing
from jmoead.cli import _machine
from jmoead.cli._parser import count, point
from jmoead.core.warning import warn
from jmoead.errors import whole_number
from jmoead.fronts.dialect import DECIMAL_MARKS
from jmoead.running.host.optimizer import Optimizer
from jmoead.running.host.records import CellError, names_of

# One budget for the usual counts, so that they share their programs and their first design.
_LEAST_BUDGET, _MOST_SUGGESTIONS = 20, 300
# More points are chosen in batches, with one fit of the models for each.
_MOST_ONE_BY_ONE, _BATCH = 12, 32
_TRIES = 3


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
        "--decimal", choices=[*DECIMAL_MARKS], help="the decimal mark, where it is in doubt"
    )


def main(args: argparse.Namespace) -> None:
    wanted = whole_number("-n", args.n, 1, _MOST_SUGGESTIONS)
    _machine.use_cache()
    space = read_space(args.space)
    log = read_log(args.log, space, DECIMAL_MARKS.get(args.decimal))
    if args.out is not None:
        check_out(args.out, args.space, space, log)
    sizes = {"batch_size": _BATCH} if wanted > _MOST_ONE_BY_ONE else {}
    optimizer = Optimizer(
        space.problem,
        algorithms.get("auto", **sizes),
        evaluations=min(max(_TRIES * wanted, _LEAST_BUDGET), _MOST_SUGGESTIONS),
        seed=args.seed,
        aspiration=args.aspiration,
    )
    _record(optimizer, space, log)
    warn_of_slips(space, log)
    x = _new_points(optimizer, space, log, wanted)
    columns = space.problem.outline.variable_columns(x)
    new = {name: as_cells(column.tolist()) for name, column in columns}
    write_suggestions(args.out, log, log.columns_of(new, len(x)))
    # Apart from the CSV, which may be going into a file.
    print(f"\n{describe_standing(optimizer, space, log)}", file=sys.stderr)


def _new_points(optimizer: Optimizer, space: SpaceFile, log: Log, wanted: int) -> np.ndarray:
    """Rounded suggestions. One that then repeats a recipe is passed over, while others are left."""
    problem, new, repeats = space.problem, list[np.ndarray](), list[np.ndarray]()
    seen = {tuple(as_cells(run.values.get(name) for name in space.variables)) for run in log.runs}
    while trials := optimizer.suggest(wanted - len(new)):
        for trial in trials:
            x = rounded(problem, problem.space.layout.flatten(trial.x, np))
            columns = problem.outline.variable_columns(x[None])
            recipe = tuple(as_cells(column.tolist()[0] for _, column in columns))
            # With noise, the model asks for replicates.
            (repeats if recipe in seen and not problem.noisy else new).append(x)
            seen.add(recipe)
    if short := wanted - len(new):
        warn(f"{short} of the suggestions repeat a recipe, as the search finds no new one to try")
    return np.array(new + repeats[:short])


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

    try:
        optimizer.record(list(map(as_row, log.counted)))
    except CellError as error:
        raise log.fault(log.counted[error.row].row, columns[error.column], error.fault) from None
