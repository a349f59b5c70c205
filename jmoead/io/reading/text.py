"""Reads a table of text: a sample by the rules for rows, and all its plain lines in bulk."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jmoead.errors import InputError
from jmoead.io.reading import cells, table
from jmoead.io.reading.table import SUMMARY, Table

_HEAD, _TAIL = 50, 10
# Below this, importing pandas takes longer than the rules for rows do.
_LEAST_BULK_LINES = 2000
_MISSING = ["", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "None"]


class Cells(NamedTuple):
    """Each point's line, (points,), and its cells of numbers and of words, (points, columns)."""

    lines: np.ndarray
    numbers: np.ndarray
    words: np.ndarray


class Text:
    """A text whose `table` is known from its first and last lines, or from all if `whole`."""

    def __init__(
        self, text: str, header: bool | None, expected: Sequence[str], whole: bool = False
    ) -> None:
        self._data = (text if text.endswith("\n") else text + "\n").encode(errors="replace")
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._starts = np.append(0, np.flatnonzero(self._bytes == ord("\n")) + 1)
        count = len(self._starts) - 1
        head, filled = 0, 0
        while head < count and filled < _HEAD:
            line = self._lines([head])[0][1]
            head, filled = head + 1, filled + (bool(line.strip()) and not line.startswith("# "))
        if whole or count - head < _LEAST_BULK_LINES:
            head = count
        self._middle = range(head, max(head, count - _TAIL))
        try:
            self._find(header, expected)
        except InputError:
            if not self._middle or self._has_points:
                raise
        if self._middle and not self._has_points:
            self._middle = range(count, count)
            self._find(header, expected)

    def _find(self, header: bool | None, expected: Sequence[str]) -> None:
        start, stop = self._middle.start, self._middle.stop
        sample = self._lines([*range(start), *range(stop, len(self._starts) - 1)])
        self._has_points = False
        self.separator = cells.separator_of(sample)
        rows = cells.split(sample, self.separator)
        plain = [row for row in rows if row.line <= start and row.marker in ("", "#")]
        self._has_points = sum(len(row.numbers) > 1 for row in plain) > _HEAD // 4
        self.table: Table = table.find(rows, self.separator, header, expected)

    def read(self, numbers: list[int], words: list[int], decimal: str | None) -> Cells | None:
        """These columns of every point, or None if the sample was not enough to go by."""
        if not self._middle:
            return self._by_rows(self.table.rows, numbers, words, decimal)
        rows = self.table.rows
        mark = decimal or cells.shown_mark(row.cell(k) for row in rows for k in numbers)
        is_plain = self.separator == "," or not any(sign in self._data for sign in b".,")
        mark = mark or "." * is_plain
        bulk = self._bulk(numbers, words, mark) if mark and mark != self.separator else None
        if bulk is None:
            return None
        is_odd = np.ones(len(self._starts), bool)
        is_odd[bulk.lines - 1] = False
        odd = np.flatnonzero(is_odd[self._middle.start : self._middle.stop]) + self._middle.start
        rows = rows + self.table.admit(cells.split(self._lines(odd.tolist()), self.separator))
        rest = self._by_rows(rows, numbers, words, decimal)
        order = np.argsort(np.concatenate([rest.lines, bulk.lines]), kind="stable")
        return Cells(*(np.concatenate(two).take(order, 0) for two in zip(rest, bulk, strict=True)))

    def _by_rows(
        self, rows: list[cells.Row], numbers: list[int], words: list[int], decimal: str | None
    ) -> Cells:
        return Cells(
            np.array([row.line for row in rows]),
            cells.values(rows, numbers, self.separator, decimal),
            np.array([[row.cell(place) for place in words] for row in rows], object),
        )

    def _lines(self, indices: Sequence[int]) -> list[tuple[int, str]]:
        starts = self._starts
        return [(k + 1, self._data[starts[k] : starts[k + 1] - 1].decode()) for k in indices]

    def _bulk(self, numbers: list[int], words: list[int], mark: str) -> Cells | None:
        """The lines of the middle that pandas reads as the rules for rows would."""
        found = self.table
        lines = np.arange(self._middle.start, self._middle.stop)
        lines = lines[~np.isin(self._bytes[self._starts[lines]], list(b"#%/\n"))]
        width = max(found.width, found.first.width, len(found.header or ()))
        frame = self._frame(lines, width, words, mark)
        if frame is None:
            return None
        is_plain = frame[width].isna().to_numpy().copy()
        for place in sorted({*range(width)} - {*found.numeric, *words}):
            if all(map(cells.is_missing, found.column(place))):
                if any(map(cells.is_number, map(str, frame[place].dropna().unique()))):
                    return None
            elif place < found.numeric[0]:
                labels = "\n".join(map(str, frame[place].tolist()))
                odd = re.findall(
                    rf"\n((?:{SUMMARY.pattern}):? *|[#%/].*)(?=\n)", f"\n{labels}\n", re.I
                )
                is_plain &= ~frame[place].isin({entry[0] for entry in odd}).to_numpy()
        values = np.column_stack([_floats(frame[place], mark, is_plain) for place in numbers])
        has_gap = np.isnan(values).any(axis=1) | frame[found.first.numbers[-1]].isna().to_numpy()
        if has_gap.any():
            # pandas fills a short or an empty line with NaN.
            signs = np.flatnonzero(self._bytes == ord(self.separator))
            count = np.diff(np.searchsorted(signs, self._starts))[lines]
            is_full = (count == found.first.width - 1) & (np.diff(self._starts)[lines] > width)
            is_plain &= ~has_gap | (is_full & (self.separator != " "))
        texts = (
            frame[words].fillna("").to_numpy(object) if words else np.empty((len(lines), 0), object)
        )
        parts = (lines + 1, values, texts)
        return Cells(*(parts if is_plain.all() else (part[is_plain] for part in parts)))

    def _frame(self, lines: np.ndarray, width: int, words: list[int], mark: str) -> Any:
        """A row for each of these lines, with a spare column for any cell too many; or None."""
        import pandas

        if not len(lines) or b"\0" in self._data or self._has_an_open_quote():
            return None
        # Each of these slows pandas down.
        has_tabs = self.separator == " " and b"\t" in self._data
        sample = (line for _, line in self._lines(lines[:: len(lines) // _HEAD + 1].tolist()))
        is_padded = any(line[:1] == " " or f"{self.separator} " in line for line in sample)
        # Before 3.1, pandas by default gets the last digit wrong.
        is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pandas.errors.DtypeWarning)
                frame = pandas.read_csv(
                    self._file(lines),
                    nrows=len(lines),
                    sep=r"\s+" if has_tabs else self.separator,
                    names=range(width + 1),
                    dtype=dict.fromkeys(words, object),
                    decimal=mark,
                    na_values=_MISSING,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=is_padded,
                    **({} if is_exact else {"float_precision": "round_trip"}),
                )
        except (ValueError, OverflowError):
            return None
        is_aligned = len(frame) == len(lines) and isinstance(frame.index, pandas.RangeIndex)
        return frame if is_aligned else None

    def _has_an_open_quote(self) -> bool:
        """Whether pandas could join two lines into one row."""
        if b'"' not in self._data:
            return False
        return bool(
            (np.searchsorted(np.flatnonzero(self._bytes == ord('"')), self._starts) % 2).any()
        )

    def _file(self, lines: np.ndarray) -> io.BytesIO:
        """A file that begins with these lines."""
        cuts = np.flatnonzero(np.diff(lines) > 1)
        begins = self._starts[lines[np.append(0, cuts + 1)]]
        ends = self._starts[lines[np.append(cuts, -1)] + 1]
        if len(cuts):
            view = memoryview(self._data)
            return io.BytesIO(b"".join(view[a:b] for a, b in zip(begins, ends, strict=True)))
        file = io.BytesIO(self._data)
        file.seek(begins[0])
        return file


def _floats(column: Any, mark: str, is_plain: np.ndarray) -> np.ndarray:
    """A column as floats. Cells that are spelt in any other way are struck from `is_plain`."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(np.float64)
    spelling = re.compile(rf"[+-]?\d+([{mark}]\d*)?([eE][+-]?\d+)?|nan")
    texts = [
        repr(cell).replace(".", mark) if type(cell) is float else str(cell)
        for cell in column.tolist()
    ]
    fits = [bool(spelling.fullmatch(text)) for text in texts]
    is_plain &= fits
    return np.array(
        [float(t.replace(mark, ".")) if fit else 0 for t, fit in zip(texts, fits, strict=True)]
    )
