"""Indicators of a front that another tool wrote, or of a stored result.

FILE holds a row for each point: CSV or other text, .xlsx, .npy, .npz, .mat or JSON.

  jmoead score FUN.tsv --ref 4,4
  jmoead score front.csv --problem zdt1 --json
"""

import argparse
import json
import warnings
import zipfile
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.cli import _machine, _scores
from jmoead.cli._parser import words
from jmoead.errors import InputError, unknown_name
from jmoead.evaluation.problem import Problem
from jmoead.io.reading.fronts import read_front
from jmoead.results.result import load
from jmoead.results.scoring import LABELS


class _Points(NamedTuple):
    f: np.ndarray
    usable: np.ndarray
    columns: list[str]
    maximize: tuple[bool, ...] | None
    ignored: int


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
        "--decimal", choices=["point", "comma"], help="the decimal mark, where it is in doubt"
    )
    reading.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers is a header",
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
    n_obj = points.f.shape[-1]
    front, front_name = _scores.reference_front(args, problem, n_obj, points.columns)
    names = _scores.chosen_indicators(args, ["hv"] if front is None else list(LABELS))
    if front is None:
        _scores.check_scorable_without_front(args, names, "scoring")
    maximize = _directions(args.maximize, points.columns) if args.maximize else points.maximize
    scorers = _scores.scorers(args, names, front, front_name, n_obj)
    values = {s.name: np.asarray(s.of_points(points.f, points.usable, maximize)) for s in scorers}
    if "hv" in values and not values["hv"].any():
        warnings.warn(
            "no point is better than the reference point in every objective, so the hypervolume "
            "is 0; check --ref and --maximize",
            stacklevel=1,
        )
    maximized = [name for k, name in enumerate(points.columns) if maximize and maximize[k]]
    if args.json:
        report = {name: np.where(np.isfinite(v), v, None).tolist() for name, v in values.items()}  # type: ignore[call-overload]
        report |= {
            "points": points.usable.sum(axis=-1).tolist(),
            "ignored": points.ignored,
            "n_obj": n_obj,
            "columns": points.columns,
            "maximized": maximized,
            "conventions": {scorer.name: scorer.describe(n_obj) for scorer in scorers},
        }
        print(json.dumps(report, indent=2))
        return
    runs = f" in {points.usable[..., 0].size} runs" * (points.usable[..., 0].size > 1)
    columns = ", ".join(name + " (maximised)" * (name in maximized) for name in points.columns)
    print(f"{points.usable.sum():,} points{runs}, from columns {columns}\n")
    _scores.print_table(scorers, values, n_obj)


def _read(args: argparse.Namespace, problem: Problem | None) -> _Points:
    n_obj = args.n_obj if problem is None else problem.n_obj
    _scores.check_points(args, n_obj)
    if _is_stored(args.file):
        if args.columns:
            raise InputError(f"{args.file} is a stored result, so --columns does not apply")
        result = load(args.file)
        names = list(result.outline.objective_names)
        return _Points(result.f, result.feasible, names, result.outline.maximize, 0)
    found = read_front(
        args.file,
        chosen=args.columns,
        n_obj=n_obj or _scores.n_obj_of_points(args),
        names=(problem and problem.objective_names) or (),
        decimal={"point": ".", "comma": ","}.get(args.decimal),
        header=args.header,
    )
    maximize = None if problem is None else problem.maximize
    return _Points(found.f, np.ones(len(found.f), bool), found.columns, maximize, found.ignored)


def _is_stored(file: str) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return "jmoead.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _directions(entries: list[str], columns: list[str]) -> Any:
    numbers = [str(k + 1) for k in range(len(columns))]
    if entries == ["all"]:
        entries = numbers
    for entry in entries:
        if entry not in numbers and (entry.isdigit() or entry not in columns):
            hint = f"give names, or numbers from 1 to {len(columns)} among the objectives"
            raise unknown_name("objective", entry, [c for c in columns if not c.isdigit()], hint)
    return tuple(
        number in entries or (name in entries and not name.isdigit())
        for number, name in zip(numbers, columns, strict=True)
    )
