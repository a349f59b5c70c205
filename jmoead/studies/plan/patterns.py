"""Ranges, wildcards and `where` conditions, by which a plan or a command picks labels."""

import fnmatch
import re
from typing import Any

from jmoead.documents.given import Given, Keys
from jmoead.studies.plan.model import Instance

_RANGE = re.compile(r"(.*\D|)(\d{1,2})\.\.(\d{1,2})")


def written_out(name: Any) -> list[Any]:
    """The names that a range such as "uf1..10" stands for. Anything else stands for itself."""
    found = _RANGE.fullmatch(name) if isinstance(name, str) else None
    numbers = range(int(found[2]), int(found[3]) + 1) if found else ()
    return [f"{found[1]}{number}" for number in numbers] if found and numbers else [name]


def fits(label: str, pattern: str) -> bool:
    """Whether the label is the pattern, read literally or with wildcards."""
    return label == pattern or fnmatch.fnmatchcase(label, pattern)


def _matches(patterns: Given, value: Any) -> bool:
    """Whether the value is one of these, which may be ranges or have wildcards."""
    names = [str(name) for given in patterns.items() for name in written_out(given.value)]
    return any(fits(str(value), name) for name in names)


def holds(where: Keys, **facts: Any) -> bool:
    """Whether every condition is about one of the facts, and is met."""
    return all(key in facts and _matches(given, facts[key]) for key, given in where.items())


def rows_where(condition: Given | None, rows: list[Instance]) -> list[Instance]:
    """The rows that meet a condition on `problem` and `n_obj`. None of them is an error."""
    if condition is None:
        return rows
    where = condition.fields(("problem", "n_obj"))
    chosen = [row for row in rows if holds(where, problem=row.label, n_obj=row.problem.n_obj)]
    if not chosen:
        raise condition.error(f"{condition.key} matches none of the problems; check their labels")
    return chosen
