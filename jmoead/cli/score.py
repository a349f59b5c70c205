"""Indicators of a front that another tool wrote, or of a stored result.

FILE holds a row for each point: CSV or other text, .xlsx, .npy, .npz, .mat or JSON.

  jmoead score FUN.tsv --ref 4,4
  jmoead score runs.dat.xz --ref 4,4 --sets
  jmoead score front.csv --problem zdt1 --json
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
from jmoead.evaluation.problem import Problem
from jmoead.io.reading.fronts import Front, read_front
from jmoead.results.result import load
from jmoead.results.scoring import LABELS


class _Points(NamedTuple):
    f: np.ndarray
    usable: np.ndarray
    columns: list[str]
    maximize: tuple[bool, ...] | None
    left_out: dict[str, int]
    # How many sets were taken together as one.
    pooled: int = 1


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
    reading.add_argument(
        "--sets",
        action="store_true",
        help="score each set that empty lines, comments or a run column set apart",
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
    n_obj = points.f.shape[-1]
    front, front_name = _scores.reference_front(args, problem, n_obj, points.columns)
    names = _scores.chosen_indicators(args, ["hv"] if front is None else list(LABELS))
    if front is None:
        _scores.check_scorable_without_front(args, names, "scoring")
    maximize = _directions(args.maximize, points.columns) if args.maximize else points.maximize
    scorers = _scores.scorers(args, names, front, front_name, n_obj)
    values, errors = _scores.measure(scorers, points.f, points.usable, maximize)
    if "hv" in values and not values["hv"].any():
        warn(
            "no point is better than the reference point in every objective, so the hypervolume "
            "is 0; check --ref and --maximize",
        )
    maximized = [name for k, name in enumerate(points.columns) if maximize and maximize[k]]
    if args.json:
        report: dict[str, Any] = {
            name: np.where(np.isfinite(v), v, np.array(None)).tolist() for name, v in values.items()
        }
        if np.any(errors.get("hv")):
            report["hv_error"] = np.nan_to_num(errors["hv"]).tolist()
        report |= {
            "points": points.usable.sum(axis=-1).tolist(),
            "ignored": sum(points.left_out.values()),
            "left_out": points.left_out,
            "sets": points.usable[..., 0].size * points.pooled,
            "n_obj": n_obj,
            "columns": points.columns,
            "maximized": maximized,
            "conventions": {scorer.name: scorer.describe(n_obj) for scorer in scorers},
        }
        print(json.dumps(report, indent=2))
        return
    runs = f" in {points.usable[..., 0].size} runs" * (points.usable[..., 0].size > 1)
    columns = ", ".join(name + " (maximised)" * (name in maximized) for name in points.columns)
    runs += f" of {points.pooled:,} sets together" * (points.pooled > 1)
    print(f"{points.usable.sum():,} points{runs}, from columns {columns}")
    if points.left_out:
        print("Rows left out:", "; ".join(f"{n:,} {why}" for why, n in points.left_out.items()))
    print()
    _scores.print_table(scorers, values, n_obj, errors)


def _read(args: argparse.Namespace, problem: Problem | None) -> _Points:
    n_obj = args.n_obj if problem is None else problem.n_obj
    _scores.check_points(args, n_obj)
    if _is_stored(args.file):
        if args.columns:
            raise InputError(f"{args.file} is a stored result, so --columns does not apply")
        result = load(args.file)
        names = list(result.outline.objective_names)
        usable = result.valid if args.keep_infeasible else result.feasible
        left_out = {"infeasible": count} if (count := int((result.valid & ~usable).sum())) else {}
        return _Points(result.f, usable, names, result.outline.maximize, left_out)
    found = read_front(
        args.file,
        chosen=args.columns,
        n_obj=n_obj or _scores.n_obj_of_points(args),
        names=(problem and problem.objective_names) or (),
        decimal={"point": ".", "comma": ","}.get(args.decimal),
        header=args.header,
        keep_infeasible=args.keep_infeasible,
        stacked=args.sets,
    )
    maximize = None if problem is None else problem.maximize
    if args.sets:
        return _Points(*_by_set(found), found.columns, maximize, found.left_out)
    if found.n_sets > 1:
        warn(
            f"{args.file} holds {found.n_sets:,} sets, which were scored as one front; --sets "
            "scores each",
        )
    usable = np.ones(len(found.f), bool)
    return _Points(found.f, usable, found.columns, maximize, found.left_out, found.n_sets)


def _by_set(found: Front) -> tuple[np.ndarray, np.ndarray]:
    """The sets padded to one size, (sets, points, n_obj), and their real rows."""
    sizes = np.bincount(found.sets, minlength=found.n_sets)
    usable = np.arange(sizes.max()) < sizes[:, None]
    f = np.zeros((*usable.shape, found.f.shape[1]))
    f[usable] = found.f[np.argsort(found.sets, kind="stable")]
    return f, usable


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
    for entry in entries:
        if entry not in numbers and (entry.isdigit() or entry not in columns):
            hint = f"give names, or numbers from 1 to {len(columns)} among the objectives"
            raise unknown_name("objective", entry, [c for c in columns if not c.isdigit()], hint)
    return tuple(
        number in entries or (name in entries and not name.isdigit())
        for number, name in zip(numbers, columns, strict=True)
    )
