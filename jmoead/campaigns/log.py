"""A laboratory's log: the runs in its rows, and new rows written in its own manner."""

import contextlib
import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jmoead.campaigns.space_file import SpaceFile
from jmoead.core.kinds import Options, label
from jmoead.core.warning import warn
from jmoead.errors import InputError
from jmoead.fronts.cells import as_floats, is_missing, is_number
from jmoead.fronts.dialect import Dialect, decimal_of
from jmoead.fronts.doubt import AmbiguousError
from jmoead.fronts.named import NamedTable, plain, read_named
from jmoead.fronts.rows import Row
from jmoead.fronts.text import SUMMARY
from jmoead.io import escapes
from jmoead.problem.cells import options_by_column

_ENDINGS = {
    "failed": re.compile("fail"),
    "withdrawn": re.compile("withdr|cancel|exclu|discard"),
}
_USUAL_STATUS = re.compile("|ok|done|complete.*|finished|pending|planned|running|under ?way")
_FLAGS = {"false": 0.0, "true": 1.0, "no": 0.0, "yes": 1.0}


class Run(NamedTuple):
    """One row of a log.

    Attributes:
        values: A number or an option by each column's name. An empty cell has none.
        status: "failed" or "withdrawn", if the row says so.
    """

    row: Row
    values: dict[str, Any]
    status: str | None


class Log(NamedTuple):
    """A log's runs, and its manner.

    Attributes:
        header: Its own names of all its columns.
        places: Where each of the space's columns stands among them.
    """

    path: str | None
    runs: list[Run]
    header: Sequence[str]
    places: Mapping[str, int]
    dialect: Dialect
    n_sheets: int = 0

    @property
    def counted(self) -> list[Run]:
        return [run for run in self.runs if run.status != "withdrawn"]

    def fault(self, row: Row, name: str, cause: str) -> InputError:
        """The error for a cell, with its row as a spreadsheet counts them."""
        cell, column = row.cell(self.places[name]), self.header[self.places[name]]
        found = f"{cell!r:.60}" if cell else "nothing"
        return InputError(f"{self.path}: row {row.line} has {found} for {column!r}, {cause}")

    def columns_of(self, new: Mapping[str, Sequence[Any]], count: int) -> list[Sequence[Any]]:
        """The cells of `count` new rows under each of `header`, with NaN where `new` has none."""
        by_place = {self.places[name]: cells for name, cells in new.items()}
        return [by_place.get(place, [math.nan] * count) for place in range(len(self.header))]

    def as_text(self, columns: Sequence[Sequence[Any]]) -> str:
        """The header and these columns as CSV, in the log's own separator and decimal mark."""
        text, (separator, decimal) = io.StringIO(), self.dialect
        writer = csv.writer(text, delimiter=separator, lineterminator="\n")
        writer.writerow(map(escapes.csv, self.header))
        for row in zip(*columns, strict=True):
            writer.writerow(
                escapes.csv(c) if isinstance(c, str) else spelt(c, decimal) for c in row
            )
        return text.getvalue()


def as_cells(values: Iterable[Any]) -> list[Any]:
    """Numbers as they are, and any other option by its label."""
    return [value if isinstance(value, int | float) else label(value) for value in values]


def spelt(number: Any, decimal: str | None) -> str:
    """A number with all of its digits, and nothing for NaN. Any other cell stays as it is."""
    if not isinstance(number, float):
        return str(number)
    text = "" if math.isnan(number) else repr(float(number))
    return text.removesuffix(".0").replace(".", decimal or ".")


def read_log(path: str | None, space: SpaceFile, decimal: str | None) -> Log:
    """The log in a file. Without one, or in a blank one, nothing has been run yet."""
    names = [*space.order, *(name for name in space.measured if name not in space.order)]
    try:
        table = None if path is None else read_named(path, names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if table is None:
        places = {name: place for place, name in enumerate(names)}
        return Log(path, [], names, places, Dialect(";" if decimal == "," else ",", decimal))
    options = {
        space.variables[column]: kind
        for column, kind in options_by_column(space.problem.space.layout).items()
    }
    rows = _rows_of_runs(table, options, path)
    numeric = [table.places[n] for n in names if n not in options or options[n].form != "object"]
    decimal = decimal or decimal_of([row.cell(place) for row in rows] for place in numeric)
    log = Log(path, [], table.header, table.places, Dialect(table.separator, decimal))
    runs = [_run(log, row, space.variables, options) for row in rows]
    # Semicolons suggest a comma's locale.
    dialect = Dialect(table.separator, decimal or ("," if table.separator == ";" else "."))
    return log._replace(
        runs=runs, n_sheets=table.n_sheets, dialect=Dialect(",", ".") if table.n_sheets else dialect
    )


def _rows_of_runs(table: NamedTable, options: Mapping[str, Options], path: Any) -> list[Row]:
    """Leaves out units, notes and comments, and says so of any that could be meant as a run."""
    rows = []
    first = next((name for name, place in table.places.items() if place == 0), None)
    for row in table.rows:
        cells = {name: row.cell(place) for name, place in table.places.items() if row.cell(place)}
        sound = [
            name
            for name, cell in cells.items()
            if is_number(cell) or (name in options and _spellings(options[name], cell))
        ]
        if row.is_comment and first not in sound:
            if len(sound) > 1:
                warn(f"{path}: row {row.line} looks like a run, but is commented out")
        elif not sound and (len(cells) < 2 or (row is table.rows[0] and _are_units(cells))):
            if cells and row is not table.rows[0]:
                warn(f"{path}: row {row.line} is not a run, and was left out")
        else:
            rows.append(row)
    word = rows[-1].cell(0) if rows and first is None else ""
    # One that labels other rows too is a name, such as Max.
    if re.fullmatch(SUMMARY, word) and sum(row.cell(0) == word for row in rows) == 1:
        raise InputError(
            f"{path}: row {rows[-1].line}, {word!r}, is a summary and not a run; remove it, or "
            "start the row with #"
        )
    return rows


def _are_units(cells: Mapping[str, str]) -> bool:
    return sum(cell[0].isdigit() for cell in cells.values()) < 2


def _run(log: Log, row: Row, variables: Sequence[str], options: Mapping[str, Options]) -> Run:
    measured = {
        name: row.cell(place) for name, place in log.places.items() if name not in variables
    }
    endings = {name: _ending(cell) for name, cell in measured.items()}
    status, values = _status(log, row) or next(filter(None, endings.values()), None), {}
    for name, place in log.places.items():
        # Nothing in a withdrawn row can be wrong.
        with contextlib.suppress(*[InputError] if status == "withdrawn" else []):
            if name in options and row.cell(place):
                values[name] = _option(log, row, name, options[name])
            elif name in variables and plain(row.cell(place)) in _FLAGS:
                values[name] = _FLAGS[plain(row.cell(place))]
            elif not (endings.get(name) or _is_blank(log, row, name, status)):
                remedy = "" if name in variables else ', leave it empty for now, or write "failed"'
                values[name] = _number(log, row, name, f"which is no number; correct it{remedy}")
    return Run(row, values, status)


def _ending(cell: str) -> str | None:
    return next((word for word, form in _ENDINGS.items() if form.match(plain(cell))), None)


def _status(log: Log, row: Row) -> str | None:
    """What a column `status` says, unless that is one of the space's."""
    places = [k for k, name in enumerate(log.header) if plain(name) == "status"]
    if not places or places[0] in log.places.values():
        return None
    if not _ending(cell := row.cell(places[0])) and not _USUAL_STATUS.fullmatch(plain(cell)):
        warn(f'{log.path}: the status {cell!r:.40} is ignored; only "failed" and "withdrawn" count')
    return _ending(cell)


def _is_blank(log: Log, row: Row, name: str, status: str | None) -> bool:
    """Whether a cell has no value yet. A formula's error is often one that waits for its inputs."""
    cell = row.cell(log.places[name])
    if is_missing(cell) and cell.startswith("#") and not status:
        warn(str(log.fault(row, name, "which counts as empty")))
    return is_missing(cell) and not re.search("inf|∞", cell, re.IGNORECASE)


def _number(log: Log, row: Row, name: str, fault: str) -> float:
    if not is_number(cell := row.cell(log.places[name])):
        if cell.startswith("="):
            fault = "which is no number but a formula; open the log in a spreadsheet, and save it"
        raise log.fault(row, name, fault)
    try:
        return float(as_floats([cell], [row.line], *log.dialect)[0])
    except AmbiguousError:
        cause = (
            "which may be a decimal or have its thousands grouped; pass --decimal comma or point"
        )
        if log.dialect.decimal:
            cause = f"but the decimal mark is {log.dialect.decimal!r}; use one mark throughout"
        raise log.fault(row, name, cause) from None


def _spellings(kind: Options, cell: str) -> list[Any]:
    """The options that a cell spells exactly, or else in other letters."""
    exact = [one for one in kind.options if label(one) in (cell, cell.removeprefix("'"))]
    return exact or [one for one in kind.options if plain(label(one)) == plain(cell)]


def _option(log: Log, row: Row, name: str, kind: Options) -> Any:
    cell, fault = row.cell(log.places[name]), f"which is none of its options; {kind.advice}"
    if is_number(cell) and (kind.form != "object" or not _spellings(kind, cell)):
        if kind.code_of(number := _number(log, row, name, fault)) is not None:
            return number
    elif len(found := _spellings(kind, cell)) == 1:
        return found[0]
    raise log.fault(row, name, fault)
