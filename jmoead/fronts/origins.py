"""What a table that jmoead wrote does not say itself: its columns' roles and directions."""

import contextlib
import json
import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jmoead.io import outlines

_DIRECTION = re.compile(r"(.*) is (maximised|minimised)", re.S)


class Origin(NamedTuple):
    """The run behind a table.

    Attributes:
        inert: The variables and auxiliary outputs, whose names mean nothing to the reader.
        is_joint: Whether the table is a front, which lacks a run's points that another's beat.
        runs: Each run's feasible objectives, if the table is the whole of their joint front.
    """

    objectives: tuple[str, ...]
    maximize: tuple[bool, ...]
    constraints: tuple[str, ...] = ()
    inert: tuple[str, ...] = ()
    is_joint: bool = True
    runs: list[np.ndarray] | None = None


Points = Callable[[Origin], np.ndarray | None]
"""A table's finite rows in an origin's objectives, or None if it lacks those columns."""


def find(path: Path, points: Points) -> Origin | None:
    """From a stored result beside the table that holds its points, or from a workbook's notes."""
    if not os.path.isfile(path):
        return None
    namesake = re.sub(r"(\.\w+)?(\.gz|\.xz|\.bz2)?$", "", path.name, count=1) + ".npz"
    beside = [path.with_name(name) for name in dict.fromkeys([namesake, "result.npz"])]
    sources = [(_of_result, other) for other in beside if other != path and os.path.isfile(other)]
    if path.suffix.lower() == ".xlsx":
        sources.append((_of_workbook, path))
    for read, source in sources:
        # A foreign or damaged neighbour says nothing, and each library has its own errors for it.
        with contextlib.suppress(Exception):
            if (found := read(source, points)) is not None:
                return found
    return None


def _of_result(path: Path, points: Points) -> Origin | None:
    """Reads only the objectives, of the members that `Result.save` lists."""
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
        header = json.loads(stored["jmoead"].item())["header"]
        outline = outlines.outline_from_json(header["outline"])
        inert = (*outline.variable_labels, *header.get("aux", ()))
        origin = Origin(outline.objective_names, outline.maximize, outline.constraint_labels, inert)
        if (table := points(origin)) is None or not (shown := _distinct(table)):
            return None
        f, feasible = stored["f"].astype(np.float64), stored["feasible"]
        if shown <= _distinct(f[feasible]):
            import moocore

            best = moocore.filter_dominated(f[feasible], maximise=list(outline.maximize))
            runs = [f[run][feasible[run]] for run in np.ndindex(f.shape[:-2])]
            return origin._replace(runs=runs if _distinct(best) <= shown else None)
        if "trials" not in header:
            return None
        trials = stored[f"trials_{header['trials']['names'].index('f')}"]
        return origin._replace(is_joint=False) if shown <= _distinct(trials) else None


def _distinct(f: np.ndarray) -> set[bytes]:
    """The rows to float32's digits, which is all that a table of a float32 run shows."""
    mantissas, powers = np.frexp(f.astype(np.float64) + 0.0)
    with np.errstate(over="ignore"):
        rounded = np.ldexp(mantissas.astype(np.float32).astype(np.float64), powers)
    return {row.tobytes() for row in rounded}


def _of_workbook(path: Path, points: Points) -> Origin | None:
    """Reads the sheet Run, which ends with a line for each objective."""
    import openpyxl

    with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True)
        lines = [row[0] for row in book["Run"].iter_rows(values_only=True) if row]
        header = next(book["Front"].iter_rows(values_only=True))
    stated = [found for line in lines[1:] if (found := _DIRECTION.fullmatch(str(line)))]
    origin = Origin(
        objectives=tuple(found[1] for found in stated),
        maximize=tuple(found[2] == "maximised" for found in stated),
        inert=tuple(map(str, header)),
    )
    return origin if stated and points(origin) is not None else None
