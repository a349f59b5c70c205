"""Splits lines into cells, and reads cells as numbers in the file's own convention."""

import collections
import csv
import dataclasses
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from jmoead.errors import InputError
from jmoead.io.reading.doubt import AmbiguousError

# In order of preference: a comma may be a decimal mark, so it separates only if nothing else does.
_SEPARATORS = ("\t", ";", "|", " ", ",")
_SNIFFED_LINES = 300
_COMMENT = re.compile(r"\s*+(#(?!N/A|[A-Z/0]+[!?])|%|//)+")
_NUMBERED = re.compile(r"\s*#\d")
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity|∞)|n/?a|null|none|#N/A|#[A-Z/0]+[!?]", re.I)
_EXPONENT = r"([ed][+-]?\d+)?"
_SPELLINGS = {
    ".": re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}([, ']\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}", re.I),
    ",": re.compile(rf"[+-]?(\d+|[1-9]\d{{0,2}}([. ']\d{{3}})+)(,\d+)?{_EXPONENT}", re.I),
}
_LOOKALIKES = str.maketrans("−–‐’", "---'")


@dataclasses.dataclass(frozen=True)
class Row:
    """A line's cells, without empty ones at its end."""

    line: int
    cells: tuple[str, ...]
    is_comment: bool = False
    # Counts the empty cells at the end too.
    width: int = 0
    # What stands before a comment's cells.
    marker: str = ""

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""

    @functools.cached_property
    def numbers(self) -> tuple[int, ...]:
        """The places that hold a number."""
        return tuple(place for place, cell in enumerate(self.cells) if is_number(cell))

    @property
    def has_text(self) -> bool:
        return not all(is_number(cell) or is_missing(cell) for cell in self.cells)


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return bool(_SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_plain(cell)))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def separator_of(lines: Iterable[tuple[int, str]]) -> str:
    """The separator under which most of these numbered lines look alike."""
    filled = [entry for entry in lines if entry[1].strip()]
    sample = [entry for entry in filled if not is_comment(entry[1]) or _NUMBERED.match(entry[1])]
    sample = sample[:_SNIFFED_LINES]
    text = "".join(line for _, line in sample)

    def agreement(separator: str) -> int:
        if separator not in text and (separator != " " or len(text.split()) < 2):
            return 0
        rows = split(sample, separator)
        alike = collections.Counter(row.numbers for row in rows if len(row.numbers) > 1)
        return max(alike.values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    separator = max(scores, key=scores.__getitem__)
    if not scores[separator]:
        raise no_points(sample[-1] if sample else None)
    return separator


def split(lines: Iterable[tuple[int, str]], separator: str) -> list[Row]:
    """The rows of those numbered lines that are not empty."""
    rows = (_row(*entry, separator) for entry in lines)
    return [row for row in rows if row.cells]


def no_points(example: tuple[int, str] | None = None) -> InputError:
    seen = f" (line {example[0]} is {example[1].strip()!r:.50})" if example else ""
    return InputError(
        f"no line holds two or more plain numbers{seen}; write a row for each point and a "
        "column for each objective"
    )


def values(
    rows: Sequence[Row], places: Sequence[int], separator: str, decimal: str | None
) -> np.ndarray:
    """These columns as floats, (rows, places), with NaN for what is missing or infinite."""
    found = [(row.line, _plain(row.cell(place))) for row in rows for place in places]
    present = [(line, cell) for line, cell in found if not is_missing(cell)]
    for line, cell in present:
        if not is_number(cell):
            raise not_a_number(line, cell)
        if separator == "," and re.fullmatch(r"0\d+", cell):
            raise commas_do_both(line)
    mark = decimal or _decimal_mark(present, separator)
    for line, cell in present:
        if not _SPELLINGS[mark].fullmatch(cell):
            raise InputError(
                f"line {line} has {cell!r:.40}, but the decimal mark is {mark!r} "
                f"{'by --decimal' if decimal else 'elsewhere'}; use one mark throughout"
            )
    plain = str.maketrans(mark + "dD", ".ee", " '" + ("," if mark == "." else "."))
    floats = [np.nan if is_missing(cell) else float(cell.translate(plain)) for _, cell in found]
    return np.reshape(floats, (len(rows), len(places)))


def not_a_number(line: int, cell: str) -> InputError:
    return InputError(
        f"line {line} has {cell!r:.40} where a number belongs; correct it, or start the line with "
        "# if it is not a point"
    )


def commas_do_both(line: int) -> InputError:
    return InputError(
        f"on line {line}, commas seem to be inside the numbers as well as between them; "
        "save the file with semicolons or tabs between the columns"
    )


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can have only one."""
    for cell in map(_plain, cells):
        fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    return None


def _decimal_mark(present: list[tuple[int, str]], separator: str) -> str:
    if mark := shown_mark(cell for _, cell in present):
        return mark
    # Only whole numbers and the likes of 1,234 are left. Semicolons suggest a comma's locale.
    for line, cell in present:
        if "," in cell or ("." in cell and separator == ";"):
            raise AmbiguousError(
                f"{cell!r:.40} on line {line} may be a decimal or have its thousands grouped",
                "pass --decimal comma or --decimal point",
            )
    return "."


def _plain(cell: str) -> str:
    """Typographic signs, spaces and digits as ASCII, less a spreadsheet's mark for text."""
    if not cell.isascii() and not re.search("[²³¹⁰-⁹]", cell):
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    return cell.removeprefix("'")


def _row(number: int, line: str, separator: str) -> Row:
    comment, marker = _COMMENT.match(line), ""
    if not comment:
        note = re.search(r'\s#\s[^"]*+$', line) if "#" in line else None
        # Where the numbers come after it, the sign is part of a label.
        if note and (
            len(_row(number, note[0].replace("#", ""), separator).numbers) < 2
            or len(_row(number, line[: note.start()].replace("#", ""), separator).numbers) > 1
        ):
            line = line[: note.start()]
        # Rows of arrays, as Python, Julia and MATLAB print them.
        if line.rstrip().rstrip(",;").endswith(("]", ")")) or line.lstrip().startswith(("[", "(")):
            line = re.sub(r"^\s*(array)?[\[(]++([^\[\]()]*+)[\])]*+[,;]?\s*$", r"\2", line)
            line = re.sub(r"^([^\[(]*\d)[\])]++$", r"\1", line)
    elif separator == " " or not line[comment.end() :].startswith(separator):
        line = line[comment.end() :]
        marker = comment[0].strip() + " " * line[:1].isspace()
    if separator == " ":
        line = " ".join(line.rstrip().removesuffix(";").split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells if not (separator == " " and cell == ",")]
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    is_rule = all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in cells)
    return Row(number, () if is_rule else tuple(cells), bool(comment), width, marker)
