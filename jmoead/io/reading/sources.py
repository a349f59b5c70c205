"""Turns any supported file into an array of numbers, or else into lines of text."""

import codecs
import csv
import importlib
import io
import re
import sys
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from jmoead.errors import InputError
from jmoead.io.reading import arrays
from jmoead.io.reading.arrays import FRONT_NAMES, SAVE_AS_CSV, Matrix

_COMPRESSED = {"gzip": rb"\x1f\x8b", "lzma": rb"\xfd7zXZ\x00", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)"}
_MAT_TO_NPZ = """
import io, sys, numpy, scipy.io
found, out = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read())), io.BytesIO()
is_plain = lambda array: isinstance(array, numpy.ndarray) and array.dtype.kind in "fiu"
names = [name for name in found if name[:2] != "__" and name != "file"]
numpy.savez(out, **{name: found[name] if is_plain(found[name]) else "" for name in names})
sys.stdout.buffer.write(out.getvalue())
"""
_SNIFFED_BYTES = 1 << 16
_LONE_RETURN = re.compile(r"\r[^\r\n]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def contents(file: BinaryIO) -> Matrix | str:
    """What a seekable file holds. Its kind is told by its contents and not by its name."""
    try:
        for module, magic in _COMPRESSED.items():
            if re.match(magic, _peek(file)):
                file = io.BytesIO(importlib.import_module(module).decompress(file.read()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if _peek(file).startswith(b"\x93NUMPY"):
                return arrays.only_matrix({"": np.load(file, allow_pickle=False)})
            if _peek(file).startswith(b"PK\x03\x04"):
                return _zipped(file)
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


def decoded(data: bytes) -> str:
    """Text in any encoding that an editor saves, with plain line ends."""
    start = data[:_SNIFFED_BYTES]
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and start.count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        try:
            # Old Windows programs end a file with Ctrl-Z.
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeDecodeError:
            continue
        sample = text[:_SNIFFED_BYTES]
        if len(re.findall(r"[\x00-\x08\x0e-\x1f]", sample)) <= len(sample) / 20:
            for invisible in "\ufeff\u200b\u200e\u200f":
                text = text.replace(invisible, "")
            if "\r" in text and _LONE_RETURN.search(text):
                return re.sub(r"\r\r?\n|\r", "\n", text)
            return text.replace("\r", "")
    raise InputError(f"this is not text, a workbook or a NumPy array; {SAVE_AS_CSV}")


def as_lines(rows: Iterable[Iterable[Any]], quoting: Any = csv.QUOTE_MINIMAL) -> str:
    """Cells of any type as text, so that one set of rules finds the header and the points."""

    def plain(cell: Any) -> Any:
        if type(cell) in (int, float):
            return cell
        return "" if cell is None else " ".join(str(cell).split())

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=quoting)
    writer.writerows(map(plain, row) for row in rows)
    return text.getvalue()


def _zipped(file: BinaryIO) -> Matrix | str:
    archive = zipfile.ZipFile(file)
    members = archive.namelist()
    file.seek(0)
    if all(name.endswith(".npy") for name in members):
        return arrays.only_matrix(dict(np.load(file, allow_pickle=False)))
    if len(members) == 1:
        return decoded(archive.read(members[0]))
    if "xl/workbook.xml" not in members:
        raise InputError(f"of zipped files, only .xlsx, .npz and one table are read; {SAVE_AS_CSV}")
    import openpyxl

    texts = {}
    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        # The size that a sheet states may be wrong.
        sheet.reset_dimensions()
        rows = list(sheet.iter_rows(values_only=True))
        width = max(map(len, rows), default=0)
        texts[sheet.title] = as_lines(row and [*row, *[None] * (width - len(row))] for row in rows)
    filled = [name for name, text in texts.items() if re.search(r"\d\t+-?\d", text)]
    filled = [name for name in filled if name.lower() in FRONT_NAMES] or filled
    if len(filled) > 1:
        raise InputError(f"the sheets {', '.join(filled)} all hold numbers; save one as CSV")
    return texts[(filled or [*texts])[0]]


def _matlab(file: BinaryIO) -> Matrix:
    import subprocess

    remedy = "in MATLAB, write the objectives with writematrix(Population.objs, 'front.csv')"
    if _peek(file).startswith(b"MATLAB 7.3"):
        raise InputError(f"MAT-files of version 7.3 are not read; {remedy}")
    # In a process of its own, since SciPy's reader can crash on a damaged file.
    command = [sys.executable, "-P", "-c", _MAT_TO_NPZ]
    done = subprocess.run(command, input=file.read(), capture_output=True, check=True)
    return arrays.only_matrix(dict(np.load(io.BytesIO(done.stdout), allow_pickle=False)), remedy)
