"""How a report writes numbers, counts and lists."""

import math
import re
from collections.abc import Iterable, Sequence

from jmoead.results.scoring import known_digits

_MOST_NAMES = 4


def span(counts: list[int]) -> str:
    """One number or a range, without the zeros that stand for what is not known."""
    known = sorted({*counts} - {0})
    return " to ".join(f"{count:,}" for count in known[:1] + known[1:][-1:]) or "n/a"


def suit_decimals(indicator: str, values: Iterable[float], error: float = 0) -> bool:
    """Whether all of a column or a table can do without exponents, as most hypervolumes can."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    return indicator == "hv" and error < 10 and all(0.01 <= size < 1000 for size in sizes)


def number(
    value: float, indicator: str = "", digits: int = 3, error: float = 0, in_decimals: bool = False
) -> str:
    """With an exponent, or in decimals. An estimate stops at the first digit of its `error`."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if in_decimals:
        return f"{value:.{min(-math.floor(math.log10(error)), 5) if error > 0 else 5}f}"
    digits = known_digits(value, error, digits + (3 if indicator == "hv" else 1))
    return re.sub(r"e([+-])0", r"e\1", f"{value:.{digits - 1}e}")


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c", with a count for the end of a long list."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
