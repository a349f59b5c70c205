"""Writes suggestions to standard output, or to a file in which nothing is lost."""

import sys
from collections.abc import Sequence
from typing import Any

from jmoead.campaigns.log import Log, Run, read_log
from jmoead.campaigns.space_file import SpaceFile
from jmoead.errors import InputError
from jmoead.io.files import as_path, check_writable, replacing
from jmoead.io.workbooks import write_sheets
from jmoead.loading import names_a_file, split


def check_out(name: str, spec: str, space: SpaceFile, log: Log) -> None:
    """Refuses to replace anything but earlier suggestions. `spec` names the space's file."""
    out = as_path(name)
    if out.suffix.lower() in (".xls", ".xlsm", ".ods"):
        raise InputError(f"{out.suffix} cannot be written; end the name with .xlsx or .csv")
    check_writable(out)
    if not out.exists():
        return
    for given in filter(None, (log.path, split(spec)[0] if names_a_file(spec) else spec)):
        if as_path(given).exists() and out.samefile(as_path(given)):
            raise InputError(f"--out would replace {given}; name another file")
    try:
        earlier = read_log(name, space, None)
    except InputError as error:
        if out.stat().st_size:
            raise InputError(
                f"--out would replace a file that holds no earlier suggestions ({error}); name "
                "another file, or delete it"
            ) from None
        return
    if earlier.n_sheets > 1:
        raise InputError(f"--out would replace the other sheets of {name}; name another file")
    logged = {_contents(run, log) for run in log.runs}
    for run in earlier.runs:
        cells = set(run.row.cells) - {
            "",
            *(run.row.cell(earlier.places[v]) for v in space.variables),
        }
        is_filled = cells or not run.values.keys().isdisjoint(space.measured)
        if is_filled and _contents(run, earlier) not in logged:
            raise InputError(
                f"row {run.row.line} of {name} has results that the log lacks; copy them there, or "
                "name another file"
            )


def _contents(run: Run, log: Log) -> tuple[Any, ...]:
    """What a row says, whatever its columns' order and its decimal mark."""
    others = (cell for k, cell in enumerate(run.row.cells) if k not in log.places.values())
    notes = sorted(cell for cell in others if any(map(str.isalpha, cell)))
    return run.status, *sorted(map(str, run.values.items())), *notes


def write_suggestions(out: str | None, log: Log, columns: Sequence[Sequence[Any]]) -> None:
    if out is None:
        sys.stdout.write(log.as_text(columns))
    elif as_path(out).suffix.lower() == ".xlsx":
        write_sheets(out, "Next", list(zip(log.header, columns, strict=True)))
    else:
        with replacing(out) as file:
            # Without the mark, Excel takes UTF-8 for a code page.
            text = log.as_text(columns)
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))
