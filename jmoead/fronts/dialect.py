"""Tells a text table's separator and decimal mark.

Left to itself, pandas takes a decimal comma for the separator, and a first point for the header.
"""

import collections
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jmoead.fronts.cells import shown_mark
from jmoead.fronts.doubt import no_points
from jmoead.fronts.lines import Line, Lines
from jmoead.fronts.rows import COMMENT, row_of

# In order of preference: a comma may be a decimal mark, so it separates only if nothing else does.
SEPARATORS = ("\t", ";", "|", " ", ",")
DECIMAL_MARKS = {"point": ".", "comma": ","}
_MOST_SAMPLED = 60
_TWO_NUMBERS = re.compile(r"\d\D++\d")


class Dialect(NamedTuple):
    """How a text table is written.

    Attributes:
        separator: What stands between cells. A space is any run of blanks.
        decimal: "." or ",", or None if no number shows which.
    """

    separator: str
    decimal: str | None


def sample_of(lines: Lines) -> list[Line]:
    """Lines that could be points, from both ends and from all over, in order."""
    sample = {
        line
        for step in (1, len(lines) // _MOST_SAMPLED + 1, -1)
        for line in itertools.islice(filter(_may_be_point, lines.every(step)), _MOST_SAMPLED)
    }
    if not sample:
        raise no_points(next((entry for entry in lines.every(-1) if entry[1].strip()), None))
    return sorted(sample)


def separator_of(sample: Sequence[Line]) -> str:
    """The separator under which most of these lines have their numbers in the same places."""
    text = "".join(line for _, line in sample)

    def agreement(separator: str) -> int:
        if separator not in text and (separator != " " or len(text.split()) < 2):
            return 0
        rows = (row_of(*entry, separator) for entry in sample)
        alike = collections.Counter(row.numbers for row in rows if len(row.numbers) > 1)
        return max(alike.values(), default=0)

    scores = {separator: agreement(separator) for separator in SEPARATORS}
    if not any(scores.values()):
        raise no_points(sample[-1])
    return max(scores, key=scores.__getitem__)


def decimal_of(columns: Iterable[Iterable[str]]) -> str | None:
    """The decimal mark that most of these columns of numbers show, if any does."""
    marks = collections.Counter(filter(None, map(shown_mark, columns)))
    return max(marks, key=marks.__getitem__, default=None)


def _may_be_point(line: Line) -> bool:
    """Whether it has two numbers, and is no comment. `#1` may be a point's label."""
    is_comment = COMMENT.match(text := line[1]) and not re.match(r"\s*#\d", text)
    return not is_comment and bool(_TWO_NUMBERS.search(text))
