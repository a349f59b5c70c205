"""Turns any supported file into lines of text, so that one set of rules reads them all."""

import codecs
import csv
import gzip
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jmoead.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_CSV = "save the objectives as CSV, a row for each point"


def as_text(data: bytes) -> str:
    """The table in a file, whose kind is told by its contents and not by its name."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if data.startswith(b"\x93NUMPY"):
            return _only_matrix({"": np.load(io.BytesIO(data), allow_pickle=False)})
        if data.startswith(b"PK\x03\x04"):
            return _zipped(io.BytesIO(data))
        if re.match(rb"MATLAB \d\.\d MAT-file", data):
            return _matlab(io.BytesIO(data))
    except InputError:
        raise
    # Each library has errors of its own for a damaged file.
    except Exception as error:
        raise InputError(
            f"the file is damaged, or holds objects and not numbers; {_SAVE_AS_CSV}"
        ) from error
    text = decoded(data)
    return _from_json(text) or text


def decoded(data: bytes) -> str:
    """Text in any encoding that an editor saves."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        try:
            # Old Windows programs end a file with Ctrl-Z.
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        if len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) <= len(text) / 20:
            return re.sub("[\ufeff\u200b\u200e\u200f]", "", text)
    raise InputError(f"this is not text, a workbook or a NumPy array; {_SAVE_AS_CSV}")


def _zipped(file: io.BytesIO) -> str:
    members = zipfile.ZipFile(file).namelist()
    file.seek(0)
    if all(name.endswith(".npy") for name in members):
        return _only_matrix(dict(np.load(file, allow_pickle=False)))
    if "xl/workbook.xml" not in members:
        raise InputError(f"of zipped files, only .xlsx and .npz are read; {_SAVE_AS_CSV}")
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sheets = openpyxl.load_workbook(file, data_only=True).worksheets
    texts = {sheet.title: _lines(sheet.iter_rows(values_only=True)) for sheet in sheets}
    filled = [name for name, text in texts.items() if re.search(r"\d\t+-?\d", text)]
    if len(filled) > 1:
        raise InputError(f"the sheets {', '.join(filled)} all hold numbers; save one as CSV")
    return texts[filled[0] if filled else sheets[0].title]


def _matlab(file: io.BytesIO) -> str:
    from scipy.io import loadmat

    remedy = "in MATLAB, write the objectives with writematrix(Population.objs, 'front.csv')"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(file)
    except NotImplementedError:
        raise InputError(f"MAT-files of version 7.3 are not read; {remedy}") from None
    return _only_matrix({k: v for k, v in variables.items() if not k.startswith("__")}, remedy)


def _only_matrix(arrays: Mapping[str, Any], remedy: str = _SAVE_AS_CSV) -> str:
    """The array named as objectives usually are, or else the only matrix of numbers."""
    matrices = {
        name: array
        for name, array in arrays.items()
        if np.ndim(array) == 2 and np.asarray(array).dtype.kind in "fiu" and np.shape(array)[1] > 1
    }
    named = [name for name in matrices if name.lower() in ("f", "front", "objs", "objectives")]
    candidates = named or list(matrices)
    if len(candidates) != 1:
        held = ", ".join(f"{name} {np.shape(array)}".strip() for name, array in arrays.items())
        raise InputError(
            f"one array of shape (points, n_obj) is needed, but it holds {held or 'none'}; {remedy}"
        )
    return _lines(np.asarray(matrices[candidates[0]], np.float64).tolist())


def _from_json(text: str) -> str | None:
    """A list of points, a list of records, or a record of columns."""
    try:
        data = json.loads(text) if text.lstrip().startswith(("[", "{")) else None
    except (ValueError, RecursionError):
        return None
    if data is None:
        return None
    import pandas

    try:
        frame = pandas.DataFrame(data)
    except (ValueError, TypeError):
        raise InputError(f"this JSON is not a list of points; {_SAVE_AS_CSV}") from None
    named = any(not str(name).isdigit() for name in frame.columns)
    rows = frame.to_numpy(object).tolist()
    points = [[float(cell) if type(cell) is int else cell for cell in row] for row in rows]
    return _lines([list(frame.columns)] * named + points)


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(
        ["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows
    )
    return text.getvalue()
