"""Indicators of a front that another tool wrote, or of a stored result.

  jmoead score FUN.tsv --ref 4,4
  jmoead score runs.dat.xz --ref 4,4 --sets
  jmoead score front.csv --problem zdt1 --json

FILE holds a row for each point, and may be compressed. It is text with any usual separator and
decimal mark, in Unicode or Windows' Western, Cyrillic, Japanese or Chinese encoding; .xlsx, .npy,
.npz, or .mat before 7.3; JSON in any form of pandas; or an array as NumPy, PyTorch, Julia or
MATLAB print it. Of several arrays it takes F, front, objs or objectives, and of sheets Front.
Export PlatEMO's results with writematrix(Population.objs, 'front.csv').

The objectives are the first of these that exists: --columns; the problem's names; those of the run
that wrote the table; Optuna's values_*, or f1, f2 or obj1, obj2; every column of numbers but an
index or a date. The name mass also finds Mass (kg) and values_mass. Our own front.csv gets its
objectives, directions, constraints and runs from a front.npz or result.npz beside it.

Rows are left out if they are missing, infinite, commented out, unfinished by a column state or
status, or infeasible. A column feasible decides that, or else a value above 0 in g1, cv or such.

Several runs, set apart by empty lines, comments or a column such as seed, get the score of all
their points together, and the median, best and worst of their own.

--json gives a key for each indicator, and points, ignored, left_out, sets, n_obj, columns,
maximized, conventions, an estimate's hv_error, and runs with their median, min and max. With
--sets, and for a stored result, each indicator is a list. Infinity is null.
"""

import argparse
import json
import os
import zipfile
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.cli import _machine, _scores
from jmoead.cli._parser import words
from jmoead.core.warning import warn
from jmoead.errors import InputError, unknown_name
from jmoead.fronts import labels
from jmoead.fronts.dialect import DECIMAL_MARKS
from jmoead.fronts.front import check_directions, read_front
from jmoead.problem.problem import Problem
from jmoead.results.result import load
from jmoead.results.scoring import LABELS


class _Points(NamedTuple):
    """What is scored.

    Attributes:
        together: The points of all sets as one front, unless each is to be scored alone.
        sets: The points of each set or run; empty if there is only `together`.
    """

    together: np.ndarray | None
    sets: list[np.ndarray]
    columns: list[str]
    maximize: tuple[bool, ...] | None
    left_out: dict[str, int]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the points, or - for standard input")
    parser.add_argument(
        "--problem", help="an id or file.py:name, whose true front to score against"
    )
    parser.add_argument("--json", action="store_true", help="print JSON and not a table")
    reading = parser.add_argument_group("reading")
    reading.add_argument(
        "--columns",
        type=words,
        metavar="LIST",
        help="the objectives, by name or by position from 1: cost,mass or 2,3 or 2-4",
    )
    reading.add_argument(
        "--maximize", type=words, metavar="LIST", help="objectives by name or number, or all"
    )
    reading.add_argument(
        "--decimal", choices=[*DECIMAL_MARKS], help="the decimal mark, where it is in doubt"
    )
    reading.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers is a header",
    )
    reading.add_argument(
        "--sets",
        action="store_true",
        help="score only the sets that empty lines, comments or a run column set apart",
    )
    reading.add_argument(
        "--keep-infeasible", action="store_true", help="disregard columns such as g1 and cv"
    )
    _scores.add_arguments(parser, "all with a reference front, else hv", "--normalize")
    _scores.add_problem_arguments(parser)


def main(args: argparse.Namespace) -> None:
    _machine.use_cache()
    with jax.enable_x64(True):
        _score(args)


def _score(args: argparse.Namespace) -> None:
    if not args.problem and (args.n_var or args.problem_set):
        raise InputError("--n-var and --problem-set need --problem")
    problem = _scores.problem_from(args) if args.problem else None
    points = _read(args, problem)
    n_obj = len(points.columns)
    maximize = _directions(args.maximize, points.columns) if args.maximize else points.maximize
    maximize = maximize or (False,) * n_obj
    front, front_name = _scores.reference_front(args, problem, n_obj, points.columns, maximize)
    names = _scores.chosen_indicators(args, ["hv"] if front is None else list(LABELS))
    if front is None:
        _scores.check_scorable_without_front(args, names, "scoring")
    scorers = _scores.scorers(args, names, front, front_name, n_obj)
    parts = _scores.measure_each(scorers, points.sets, maximize) if points.sets else None
    if points.together is None:
        assert parts is not None
        (values, errors), parts = parts, None
    else:
        values, errors = _scores.measure(scorers, points.together, None, maximize)
    if "hv" in values and not values["hv"].any():
        warn(
            "no point is better than the reference point in every objective, so the hypervolume "
            "is 0; check --ref and --maximize",
        )
    maximized = [name for name, larger in zip(points.columns, maximize, strict=True) if larger]
    if args.json:
        conventions = {scorer.name: scorer.describe(n_obj) for scorer in scorers}
        facts = {"maximized": maximized, "conventions": conventions}
        print(json.dumps(_report(points, values, errors, parts and parts[0]) | facts, indent=2))
    else:
        _print_heading(points, maximized)
        _scores.print_table(scorers, values, n_obj, errors, parts)


def _print_heading(points: _Points, maximized: list[str]) -> None:
    count = len(points.sets)
    if points.together is None:
        size, parts = sum(map(len, points.sets)), f"in {count:,} runs"
    else:
        size, parts = len(points.together), f"of {count:,} sets together"
    extent = f"{size:,} points {parts}" if count > 1 else f"{size:,} points"
    columns = ", ".join(
        f"{name} (maximised)" if name in maximized else name for name in points.columns
    )
    print(f"{extent}, from columns {columns}")
    if points.left_out:
        print("Rows left out:", "; ".join(f"{n:,} {why}" for why, n in points.left_out.items()))
    print()


def _report(
    points: _Points, values: dict[str, Any], errors: dict[str, Any], parts: dict[str, Any] | None
) -> dict[str, Any]:
    def plain(numbers: Any) -> Any:
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()

    report = {name: plain(found) for name, found in values.items()}
    if np.any(errors.get("hv")):
        report["hv_error"] = np.nan_to_num(errors["hv"]).tolist()
    if parts is not None:
        summaries: dict[str, Any] = {"median": np.median, "min": np.min, "max": np.max}
        report["runs"] = {
            name: {key: plain(summary(found)) for key, summary in summaries.items()}
            for name, found in parts.items()
        }
    return report | {
        "points": [*map(len, points.sets)] if points.together is None else len(points.together),
        "ignored": sum(points.left_out.values()),
        "left_out": points.left_out,
        "sets": len(points.sets) or 1,
        "n_obj": len(points.columns),
        "columns": points.columns,
    }


def _read(args: argparse.Namespace, problem: Problem | None) -> _Points:
    n_obj = args.n_obj if problem is None else problem.n_obj
    _scores.check_points(args, n_obj)
    maximize = None if args.maximize else _scores.directions(problem)
    if _is_stored(args.file):
        return _of_result(args, maximize)
    found = read_front(
        args.file,
        chosen=args.columns,
        n_obj=n_obj or _scores.n_obj_of_points(args),
        names=(problem and problem.objective_names) or (),
        maximize=maximize,
        decimal=DECIMAL_MARKS.get(args.decimal),
        header=args.header,
        keep_infeasible=args.keep_infeasible,
        stacked=True,
    )
    sets = found.by_set() if args.sets or found.n_sets > 1 else []
    maximize = found.maximize or maximize
    return _Points(None if args.sets else found.f, sets, found.columns, maximize, found.left_out)


def _of_result(args: argparse.Namespace, maximize: tuple[bool, ...] | None) -> _Points:
    """A stored result, run by run."""
    if args.columns:
        raise InputError(f"{args.file} is a stored result, so --columns does not apply")
    result = load(args.file)
    names = list(result.outline.objective_names)
    try:
        check_directions(names, result.outline.maximize, maximize)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    usable = result.valid if args.keep_infeasible else result.feasible
    left_out = {"infeasible": count} if (count := int((result.valid & ~usable).sum())) else {}
    runs = [result.f[run][usable[run]] for run in np.ndindex(usable.shape[:-1])]
    together, sets = (runs[0], []) if usable.ndim == 1 else (None, runs)
    return _Points(together, sets, names, result.outline.maximize, left_out)


def _is_stored(file: str) -> bool:
    # A pipe can be read only once.
    if not os.path.isfile(file):
        return False
    try:
        with zipfile.ZipFile(file) as archive:
            return "jmoead.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def _directions(entries: list[str], columns: list[str]) -> Any:
    numbers = [str(k + 1) for k in range(len(columns))]
    if entries == ["all"]:
        entries = numbers
    chosen = set()
    for entry in entries:
        spellings = [numbers] if entry.isdigit() else [columns, [*map(labels.key, columns)]]
        wanted = entry, labels.key(entry)
        places = [s.index(one) for s, one in zip(spellings, wanted, strict=False) if one in s]
        if not places:
            hint = f"give names, or numbers from 1 to {len(columns)} among the objectives"
            raise unknown_name("objective", entry, [c for c in columns if not c.isdigit()], hint)
        chosen.add(places[0])
    return tuple(place in chosen for place in range(len(columns)))
