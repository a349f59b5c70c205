"""A campaign's variables, objectives and limits, from a TOML file or from `file.py:name`."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jmoead import variables as kinds
from jmoead.core.kinds import label
from jmoead.documents.given import Given, Keys, read_toml
from jmoead.errors import InputError, unknown_name
from jmoead.fronts.named import plain
from jmoead.loading import load_problem, names_a_file
from jmoead.problem.problem import Problem

_SECTIONS = "variables", "objectives", "constraints", "known_constraints", "noisy"
_KINDS = {
    name.lower(): getattr(kinds, name)
    for name in ("Real", "Integer", "Binary", "Choice", "Simplex", "Permutation")
}
_IS_MAXIMISED = {
    f"{word}{ending}": word == "max"
    for word in ("min", "max")
    for ending in ("", "imise", "imize", "imum")
}
_VARIABLE = "temperature = { lower = 20, upper = 90 }"
# A sum such as 0.1 + 0.2 is on the limit 0.3, and not past it.
_ROUNDING = 1e-12


class Limit(NamedTuple):
    """A constraint, `sign * (value - bound)`, on a column of the log or on a weighted sum."""

    column: str
    sign: int
    bound: float


class SpaceFile(NamedTuple):
    """What a log is read with.

    Attributes:
        variables: The names of the variables' columns, in the order of the flat variables.
        order: The same in the order that they were written in.
        limits: How each constraint follows from a column.
    """

    problem: Problem
    variables: Sequence[str]
    order: Sequence[str]
    objectives: Sequence[str]
    limits: Sequence[Limit]

    @property
    def measured(self) -> list[str]:
        """The columns that an experiment fills in."""
        return list(dict.fromkeys([*self.objectives, *(limit.column for limit in self.limits)]))


def read_space(spec: str) -> SpaceFile:
    return _of_problem(load_problem(spec)) if names_a_file(spec) else _of_toml(read_toml(spec))


def _of_problem(problem: Problem) -> SpaceFile:
    n_obj = problem.n_obj or len(problem.objective_names or ())
    n_constraints = problem.n_constraints or len(problem.constraint_names or ())
    if not n_obj or (problem.constraints is not None and not n_constraints):
        raise InputError("give the problem objective_names, and constraint_names if it has any")
    problem = problem.with_counts(n_obj, n_constraints)
    outline = problem.outline
    names = outline.variable_labels
    limits = [] if problem.computes_limits else [Limit(n, 1, 0) for n in outline.constraint_labels]
    return SpaceFile(problem, names, names, outline.objective_names, limits)


def _of_toml(file: Given) -> SpaceFile:
    sections = _keys(file, _SECTIONS)
    variables = _section(file, sections, "variables", _VARIABLE)
    objectives = _section(file, sections, "objectives", 'cost = "min"')
    if len(objectives) < 2:
        raise sections["objectives"].error("there is only one objective; list at least two")
    for name in objectives.keys() & variables.keys():
        raise objectives[name].error(f"{name!r} is a variable too; rename one")
    declared = {name: _variable(given) for name, given in variables.items()}
    constraints = sections["constraints"].fields() if "constraints" in sections else {}
    limits = [
        limit
        for name, given in constraints.items()
        for limit in _limits(given, _keys(given, ("lower", "upper")), name)
    ]
    known = sections.get("known_constraints")
    rules = [_rule(entry, declared) for entry in known.items()] if known else []
    maximize = [_is_maximised(given) for given in objectives.values()]
    is_noisy = "noisy" in sections and sections["noisy"].flag()
    with (known or file).blamed():
        problem = Problem(
            None,
            variables=declared,
            known_constraints=(lambda x: [g for rule in rules for g in rule(x)]) if rules else None,
            n_obj=len(objectives),
            n_constraints=len(limits),
            objective_names=list(objectives),
            maximize=maximize,
            noisy=is_noisy,
        )
    order = [column for name, one in declared.items() for column in _columns(name, one)]
    return SpaceFile(problem, problem.space.layout.names(), order, list(objectives), limits)


def _keys(table: Given, known: Sequence[str]) -> Keys:
    """A table's entries, whose keys may be in any letter case."""
    found: Keys = {}
    for key, given in table.fields().items():
        if found.setdefault(key.lower(), given) is not given:
            raise given.error(f"{key.lower()} is given twice; keep one")
        dataclasses.replace(given, key=key.lower()).check_key(known)
    return found


def _section(file: Given, sections: Keys, name: str, example: str) -> Keys:
    if name not in sections or not (entries := sections[name].fields()):
        raise file.error(f"no {name} are listed; add [{name}], and below it such as {example}")
    return entries


def _variable(given: Given) -> Any:
    if not isinstance(given.value, Mapping):
        raise given.error(f"{given.key} must be a table, as in {_VARIABLE}")
    entries = {key.lower(): entry for key, entry in given.fields().items()}
    name = plain(entries["kind"].text()) if "kind" in entries else ""
    name = name or ("choice" if "options" in entries else "real")
    if name not in _KINDS:
        raise given.error(unknown_name("kind", name, _KINDS))
    fields = dataclasses.fields(_KINDS[name])
    entries = _keys(given, ["kind", *(field.name for field in fields)])
    for field in fields:
        if field.default is dataclasses.MISSING:
            given.required(field.name, entries, "...")
    settings = {
        key: entry.flag() if key in ("log", "ordered") else entry.value
        for key, entry in entries.items()
        if key != "kind"
    }
    with given.blamed():
        kinds.declared_space({given.key: (variable := _KINDS[name](**settings))})
    return variable


def _columns(name: str, variable: Any) -> list[str]:
    return kinds.declared_space({name: variable}).layout.names()


def _is_maximised(given: Given) -> bool:
    if not isinstance(given.value, str) or plain(given.value) not in _IS_MAXIMISED:
        raise given.error(f'{given.key} must be "min" or "max", not {given.value!r:.40}')
    return _IS_MAXIMISED[plain(given.value)]


def _limits(given: Given, entries: Keys, column: str) -> list[Limit]:
    limits = [
        Limit(column, sign, entries[key].number(-math.inf, math.inf))
        for key, sign in (("lower", -1), ("upper", 1))
        if key in entries
    ]
    if not limits:
        raise given.error(f"{given.key} has no limit; give it lower, upper or both")
    if limits[0].bound > limits[-1].bound:
        raise given.error(f"{given.key} has lower above upper; swap them")
    return limits


def _rule(given: Given, declared: Mapping[str, Any]) -> Callable[[Any], list[float]]:
    """Limits on a weighted `sum` of variables, which hold `where` some choices are as stated."""
    entries = _keys(given, ("sum", "lower", "upper", "where"))
    limits = _limits(given, entries, "")
    columns: dict[str, tuple[str, int]] = {}
    for name, variable in declared.items():
        options = getattr(variable, "options", ())
        if not any(isinstance(option, str) for option in options):
            columns |= {own: (name, k) for k, own in enumerate(_columns(name, variable))}
    weights = []
    for name, weight in given.required("sum", entries, "{ acid = 1, base = 2 }").fields().items():
        if name not in columns:
            raise weight.error(unknown_name("variable with numbers", name, columns))
        weights.append((*columns[name], weight.number(-math.inf, math.inf)))
    if not weights:
        raise entries["sum"].error("sum is empty; give each variable in it a weight")
    conditions = {}
    for name, wanted in (entries["where"].fields() if "where" in entries else {}).items():
        options = getattr(declared.get(name), "options", None)
        if options is None or declared[name].shape:
            raise wanted.error(f"where takes choices, and {name!r} is none")
        conditions[name] = [one.value for one in wanted.items()]
        for option in conditions[name]:
            if option not in options:
                raise wanted.error(unknown_name("option", option, map(label, options)))

    def rule(x: Any) -> list[float]:
        terms = [
            w * (x[name].flat[k] if hasattr(x[name], "flat") else x[name]) for name, k, w in weights
        ]
        room = _ROUNDING * sum(map(abs, terms))
        misses = [limit.sign * (sum(terms) - limit.bound) - room for limit in limits]
        applies = all(x[name] in options for name, options in conditions.items())
        return misses if applies else [-1 - abs(limit.bound) for limit in limits]

    return rule
