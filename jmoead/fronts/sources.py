"""Opens a file of any supported kind as a table."""

import importlib
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np

from jmoead.errors import InputError
from jmoead.fronts import arrays, from_json, pasted, text
from jmoead.fronts.arrays import FRONT_NAMES, SAVE_AS_CSV
from jmoead.fronts.doubt import NO_POINT, no_points
from jmoead.fronts.labels import OBJECTIVE
from jmoead.fronts.table import Table
from jmoead.io.files import PathLike, as_path

_COMPRESSED = {"gzip": rb"\x1f\x8b", "lzma": rb"\xfd7zXZ\x00", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)"}
# A header has too few letters to tell encodings apart, so of those that fit, the lowest rank wins.
_ENCODING_RANKS = {
    "utf_8": 0,
    "cp1252": 1,
    **dict.fromkeys(["utf_16", "utf_32", "cp1251", "cp932", "gb18030"], 2),
    **dict.fromkeys(["utf_16_le", "utf_16_be"], 3),
}
_MOST_NULS = 0.05
_LONGEST_HEADER = 1 << 16


def read_table(
    path: PathLike,
    *,
    expected: Sequence[str] = (),
    n_obj: int | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Table:
    """The table in a text, a workbook, or a NumPy, MATLAB, JSON or printed array.

    The kind of file is told by its contents and not by its name.

    Args:
        path: The file, or "-" for standard input.
        expected: Names that the header may hold, to tell it from the rows around it.
        n_obj: How many objectives are expected, which tells how a nameless JSON table lies.
        decimal: "." or ",", where the numbers do not show which.
        header: Whether a first row of numbers is a header, where that is in doubt.
    """
    found = contents_of(path)
    if isinstance(found, str):
        _check_filled(found, expected)
        found = re.sub(r"(?m)^```\w*$", "", found) if "`" in found else found
        found = from_json.read(found, n_obj, expected) or pasted.read(found) or found
    return text.read(found, expected, decimal, header) if isinstance(found, str) else found


def contents_of(path: PathLike, is_wanted: Callable[[str], bool] | None = None) -> Table | str:
    """The array in a file, or else its text. `is_wanted` tells a workbook's sheet by its text."""
    if path == "-":
        return _contents(io.BytesIO(sys.stdin.buffer.read()), is_wanted)
    with open(as_path(path), "rb") as file:
        return _contents(file if file.seekable() else io.BytesIO(file.read()), is_wanted)


def decoded(data: bytes) -> str:
    """Text in any usual encoding, with plain line ends and no invisible signs."""
    import charset_normalizer

    def rank(match: charset_normalizer.CharsetMatch) -> int:
        return min(_ENCODING_RANKS[name] for name in match.could_be_from_charset)

    # Its usual threshold is for prose, and takes a line of signs and numbers for garbage.
    fitting = charset_normalizer.from_bytes(data, cp_isolation=[*_ENCODING_RANKS], threshold=1.0)
    # Old Windows programs end a file with Ctrl-Z.
    found = str(min(fitting, key=rank)).rstrip("\x1a\0") if fitting else None
    if found is None or found.count("\0") > len(found) * _MOST_NULS:
        raise InputError(f"this is not text, a workbook or a NumPy array; {SAVE_AS_CSV}")
    found = found.replace("\0", "\ufffd")
    for invisible in "\ufeff\u200b\u200e\u200f":
        found = found.replace(invisible, "")
    return re.sub(r"\r\r?\n|\r", "\n", found) if "\r" in found else found


def _contents(file: BinaryIO, is_wanted: Callable[[str], bool] | None) -> Table | str:
    """The array in a seekable file, or else its text."""
    try:
        for module, magic in _COMPRESSED.items():
            if re.match(magic, _peek(file)):
                file = io.BytesIO(importlib.import_module(module).decompress(file.read()))
        with warnings.catch_warnings(action="ignore"):
            if _peek(file).startswith(b"\x93NUMPY"):
                return arrays.only_matrix({"": np.load(file, allow_pickle=False)})
            if _peek(file).startswith(b"PK\x03\x04"):
                return _zipped(file, is_wanted)
            if re.match(rb"MATLAB \d\.\d MAT-file", _peek(file)):
                return _matlab(file)
    except InputError:
        raise
    # Each library has errors of its own for a damaged file.
    except Exception as error:
        raise InputError(
            f"the file is damaged, or holds objects and not numbers; {SAVE_AS_CSV}"
        ) from error
    return decoded(file.read())


def _peek(file: BinaryIO) -> bytes:
    start = file.read(32)
    file.seek(0)
    return start


def _zipped(file: BinaryIO, is_wanted: Callable[[str], bool] | None) -> Table | str:
    archive = zipfile.ZipFile(file)
    members = archive.namelist()
    file.seek(0)
    if all(name.endswith(".npy") for name in members):
        return arrays.only_matrix(dict(np.load(file, allow_pickle=False)))
    if len(members) == 1:
        return decoded(archive.read(members[0]))
    if "xl/workbook.xml" not in members:
        raise InputError(f"of zipped files, only .xlsx, .npz and one table are read; {SAVE_AS_CSV}")
    return _sheet(file, is_wanted)


def _sheet(file: BinaryIO, is_wanted: Callable[[str], bool] | None) -> str:
    """The workbook's sheet of points, as text."""
    import pandas

    sheets = pandas.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    texts = {name: text.as_lines(sheet.to_numpy().tolist()) for name, sheet in sheets.items()}
    filled = [name for name, lines in texts.items() if re.search(r"\d\t+-?\d", lines)]
    filled = [name for name in filled if name.lower() in FRONT_NAMES] or filled
    if is_wanted is not None:
        filled = [name for name, lines in texts.items() if is_wanted(lines)] or filled[:1]
    if len(filled) > 1:
        raise InputError(f"the sheets {', '.join(filled)} all hold numbers; save one as CSV")
    name = (filled or [*texts])[0]
    # In a log an empty cell is a run under way, so a formula must not pass for one.
    if is_wanted is not None and (formulas := _formulas_without_values(file, name)):
        cells = sheets[name].stack().to_dict() | formulas
        height, width = np.max([*cells], 0) + 1
        return text.as_lines([[cells.get((r, c), "") for c in range(width)] for r in range(height)])
    return texts[name]


def _formulas_without_values(file: BinaryIO, name: str) -> dict[tuple[int, int], str]:
    """Those that no spreadsheet program has computed, as after a script's edit, by their places."""
    import openpyxl

    written, computed = (
        openpyxl.load_workbook(file, read_only=True, data_only=only)[name] for only in (False, True)
    )
    # The size that a sheet states may be wrong.
    written.reset_dimensions()
    computed.reset_dimensions()
    return {
        (cell.row - 1, cell.column - 1): str(getattr(cell.value, "text", cell.value))
        for rows in zip(written.rows, computed.rows, strict=True)
        for cell, shown in zip(*rows, strict=True)
        # One that came to empty text has another type.
        if cell.data_type == "f" and shown.value is None and shown.data_type == "n"
    }


def _matlab(file: BinaryIO) -> Table:
    import scipy.io

    remedy = "in MATLAB, write the objectives with writematrix(Population.objs, 'front.csv')"
    if _peek(file).startswith(b"MATLAB 7.3"):
        raise InputError(f"MAT-files of version 7.3 are not read; {remedy}")
    found = scipy.io.loadmat(file)
    return arrays.only_matrix({k: v for k, v in found.items() if not k.startswith("__")}, remedy)


def _check_filled(contents: str, expected: Sequence[str]) -> None:
    """Tells a file that is blank, or only a header, from one that cannot be understood."""
    if len(contents) > _LONGEST_HEADER or "\n" in (line := contents.strip()):
        return
    words = re.findall(r"[^\s,;\"'#]+", line)
    is_header = any(OBJECTIVE.fullmatch(word) or word in expected for word in words)
    if line in ("", "[]") or (is_header and not re.search(r"(?<![\w\[(])\d", line)):
        raise no_points(about=NO_POINT)
