"""Reads a front that another tool wrote. What is ambiguous is refused, and never guessed."""

import dataclasses
import sys
import warnings
from collections.abc import Sequence

import numpy as np

from jmoead.errors import InputError
from jmoead.io.files import PathLike, as_path
from jmoead.io.reading import cells, columns, sources, table


@dataclasses.dataclass(frozen=True)
class Front:
    """Finite objectives `f`, (points, n_obj), the columns they came from, and the rows left out."""

    f: np.ndarray
    columns: list[str]
    ignored: int


def read_front(
    path: PathLike,
    *,
    chosen: Sequence[str] | None = None,
    n_obj: int | None = None,
    names: Sequence[str] = (),
    decimal: str | None = None,
    header: bool | None = None,
) -> Front:
    """The points in a text table, a workbook, or a NumPy, MATLAB or JSON array.

    Args:
        path: The file, or "-" for standard input.
        chosen: The objectives' columns, by name, by position from 1, or as a range such as "2-4".
        n_obj: How many objectives are expected, if that is known.
        names: The objectives' names, which choose the columns if the header has them all.
        decimal: "." or ",", where the numbers do not show which.
        header: Whether a first row of numbers is a header, where that is in doubt.
    """
    try:
        data = sys.stdin.buffer.read() if path == "-" else as_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    try:
        separator, rows = cells.split(sources.as_text(data))
        found = table.find(rows, separator, header, [*(chosen or ()), *names])
        places = columns.choose(found, chosen, n_obj, names)
        f = cells.values(found.rows, places, separator, decimal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    finite = np.isfinite(f).all(axis=1)
    if not finite.any():
        raise InputError(f"{path}: every row has a missing or infinite value; check the columns")
    if not finite.all():
        warnings.warn(
            f"{path}: left out {(~finite).sum()} of {len(f)} rows for a missing or infinite value, "
            f"the first on line {found.rows[finite.argmin()].line}",
            stacklevel=2,
        )
    return Front(f[finite], [found.title(place) for place in places], int((~finite).sum()))


def read_reference(path: PathLike, n_obj: int | None, names: Sequence[str]) -> np.ndarray:
    """The points of a reference front, to which the flags for reading do not apply."""
    try:
        return read_front(path, n_obj=n_obj, names=names).f
    except InputError as error:
        cause, _, remedy = str(error).rpartition("; ")
        if " --" not in remedy:
            raise
        raise InputError(
            f"{cause}; give a reference front as CSV with decimal points, a row for each point, "
            "and its objectives under the header f1,f2,..."
        ) from None
