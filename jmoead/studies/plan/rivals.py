"""Columns of a rival tool: the files of fronts that it wrote, or a function that runs it."""

import dataclasses
import string
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jmoead.changes.fingerprint import fingerprint
from jmoead.core.warning import warn
from jmoead.documents.given import Given
from jmoead.errors import InputError
from jmoead.fronts.dialect import DECIMAL_MARKS
from jmoead.fronts.doubt import NO_POINT, AmbiguousError
from jmoead.fronts.front import Front, read_front
from jmoead.io.files import as_path
from jmoead.problem.problem import Problem
from jmoead.studies.plan.functions import UserFunction

KINDS = ("fronts", "function")
"""The keys that stand in place of an algorithm's `id`."""

_FILE_KEYS = ("fronts", "columns", "decimal", "header", "pop_size")
_FIELDS = ("problem", "PROBLEM", "n_obj", "n_var", "seed")
_REMEDIES = {
    "--columns": 'name the objectives in the entry, as in columns = ["f1", "f2"] or "2-3"',
    "--decimal": 'add decimal = "point" or "comma" to the entry',
    "--header": "add header = true or false to the entry",
}


@dataclasses.dataclass(frozen=True)
class RivalFunction:
    """`function(problem, evaluations, seed, **given)`, which returns one run's front.

    Attributes:
        version: The user's own word for what cannot be seen, such as another program.
    """

    function: UserFunction
    given: Mapping[str, Any]
    version: str | None

    @classmethod
    def of(
        cls, function: UserFunction, own: Mapping[str, Given], shared: Mapping[str, Given]
    ) -> tuple["RivalFunction", dict[str, Given]]:
        """With all of `own`, and the keys of `shared` that the function names, which follow."""
        taken = {key: shared[key] for key in function.keywords if key in shared.keys() - own}
        given = {key: one.value for key, one in {**taken, **own}.items()}
        version = str(given.pop("version")) if "version" in given else None
        function.check(given)
        return cls(function, given, version), taken

    @property
    def name(self) -> str:
        return self.function.name

    @property
    def pop_size(self) -> int:
        """Its setting of that name, or else 0."""
        size = self.settings().get("pop_size")
        return size if type(size) is int else 0

    @property
    def digest(self) -> str:
        return self.function.digest(self.given, self.version)

    @property
    def source(self) -> str:
        packages = ", ".join(f"{name} {v}" for name, v in self.function.versions.items())
        source = f"the function {self.function.spec}"
        return f"{source}, with {packages}" if packages else source

    def settings(self) -> dict[str, Any]:
        return {**self.function.defaults, **self.given, "version": self.version}


class FrontFiles:
    """Files that a pattern names: one for each seed, or without `{seed}` a set for each in one.

    They are read once in a call and never copied, so a report is always of the files as they are.

    Attributes:
        pop_size: What the plan says that the runs had, or else 0.
    """

    name = "fronts"

    def __init__(self, keys: Mapping[str, Given], folder: Path) -> None:
        for given in keys.values():
            given.check_key((*_FILE_KEYS, "label", "seeds", "evaluations"))
        self._pattern, self._folder = keys["fronts"], folder
        if isinstance(self._pattern.value, Path):
            self._pattern = dataclasses.replace(self._pattern, value=str(self._pattern.value))
        self._is_by_seed = "seed" in _fields(self._pattern)
        self._options: dict[str, Any] = {}
        if "columns" in keys:
            self._options["chosen"] = [item.text() for item in keys["columns"].items()]
        if "decimal" in keys:
            self._options["decimal"] = DECIMAL_MARKS[keys["decimal"].choice(DECIMAL_MARKS)]
        if "header" in keys:
            self._options["header"] = keys["header"].flag()
        self.pop_size = keys["pop_size"].whole(1, 10**9) if "pop_size" in keys else 0
        self._fronts: dict[Path, Front] = {}
        self._readers: dict[Path, tuple[str, int]] = {}
        self._warned: set[str] = set()

    @property
    def digest(self) -> str:
        return fingerprint(self._pattern.value, self._options)

    @property
    def source(self) -> str:
        return f"the files {self._pattern.value}"

    def settings(self) -> dict[str, Any]:
        return {"pop_size": self.pop_size or None}

    def fronts(self, label: str, problem: Problem, seeds: Sequence[int]) -> list[np.ndarray]:
        """Each seed's feasible points on the problem with this label, (points, n_obj)."""
        with self._pattern.blamed():
            paths = [self._path(label, problem, seed) for seed in seeds]
            if unread := [path for path in dict.fromkeys(paths) if path not in self._fronts]:
                self._check_present(unread, label, problem, seeds)
                self._read(unread, problem)
            if self._is_by_seed:
                return [self._fronts[path].f for path in paths]
            front = self._fronts[paths[0]]
            if front.n_sets != len(seeds):
                raise InputError(
                    f"{paths[0]} holds {front.n_sets:,} of the runs, but there are {len(seeds):,} "
                    f"seeds; put {{seed}} in the pattern, or seeds = {front.n_sets} in the entry"
                )
            sets = front.by_set()
            # JSON and arrays hold a seed as a float.
            named = dict(zip((n.removesuffix(".0") for n in front.set_names), sets, strict=False))
            is_named = named.keys() == {*map(str, seeds)}
            return [named[str(seed)] for seed in seeds] if is_named else sets

    def _path(self, label: str, problem: Problem, seed: int) -> Path:
        values = label, label.upper(), problem.n_obj, problem.n_var, seed
        name = self._pattern.text().format(**dict(zip(_FIELDS, values, strict=True)))
        path = self._folder / as_path(name)
        row = label, problem.n_obj
        if (other := self._readers.setdefault(path, row)) != row:
            field = "n_obj" if other[0] == label else "problem"
            raise InputError(f"{path} would serve two problems; put {{{field}}} in the pattern")
        return path

    def _check_present(
        self, paths: list[Path], label: str, problem: Problem, seeds: Sequence[int]
    ) -> None:
        def is_there(path: Path) -> bool:
            try:
                return path.exists()
            except OSError:
                return True  # Reading it names the cause.

        if not (absent := [path for path in paths if not is_there(path)]):
            return
        more = f", as are {len(absent) - 1:,} more of {label}" if len(absent) > 1 else ""
        remedy = "correct the pattern, or give the entry the seeds that there are files of"
        if absent == [self._path(label, problem, 0)] and self._is_by_seed:
            has_next = is_there(self._path(label, problem, seeds[-1] + 1))
            last = seeds[-1] + 1 if has_next else seeds[-1]
            remedy = f'if the runs count from 1, add seeds = "1..{last}"' if last else remedy
        raise InputError(f"{absent[0]} is missing{more}; {remedy}")

    def _read(self, paths: list[Path], problem: Problem) -> None:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            for path in paths:
                front = self._fronts[path] = self._front(path, problem)
                if self._is_by_seed and front.n_sets > 1:
                    raise InputError(
                        f"{path} holds {front.n_sets:,} sets where one run is expected; leave only "
                        "that run in it, without empty lines, or take {seed} out of the pattern"
                    )
        # Files of one tool are alike, so one remark stands for hundreds.
        found = {"rows": [str(remark.message) for remark in remarks]}
        found["empty"] = [
            f"{path} holds no feasible point, so its run counts as infeasible"
            for path in paths
            if not len(self._fronts[path].f)
        ]
        for kind, messages in found.items():
            if messages and kind not in self._warned:
                self._warned.add(kind)
                warn(f"{messages[0]}; others of {self.source} may be alike")

    def _front(self, path: Path, problem: Problem) -> Front:
        names, maximize = problem.objective_names or (), problem.outline.maximize
        try:
            return read_front(
                path,
                n_obj=problem.n_obj,
                names=names,
                maximize=maximize,
                stacked=True,
                **self._options,
            )
        except InputError as error:
            # Without constraints every run has a point, so the tool must have failed.
            if error.about == NO_POINT and problem.n_constraints != 0:
                return Front(np.empty((0, problem.n_obj)), [], {}, np.empty(0, int), 1)
            if not isinstance(error, AmbiguousError):
                raise
            remedies = (remedy for flag, remedy in _REMEDIES.items() if flag in str(error))
            remedy = next(remedies, "check that it is of this problem, with a row for each point")
            raise InputError(f"{error.cause}; {remedy}") from None


Rival = FrontFiles | RivalFunction


def _fields(pattern: Given) -> set[str]:
    """The names in braces. No others are allowed, so a pattern can reach no attribute."""
    known = ", ".join(f"{{{name}}}" for name in _FIELDS)
    text = pattern.text()
    try:
        parts = [part for part in string.Formatter().parse(text) if part[1] is not None]
        if all(name in _FIELDS and len(spec or "") < 4 for _, name, spec, _ in parts):
            text.format(**dict(zip(_FIELDS, ("", "", 0, 0, 0), strict=True)))
            return {str(name) for _, name, _, _ in parts}
    except (ValueError, LookupError):
        pass
    raise pattern.error(f"the pattern {text!r:.80} may have only these in braces: {known}")
