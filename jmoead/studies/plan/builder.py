"""Makes the problems and algorithms that a plan's entries name."""

from pathlib import Path
from typing import Any

from jmoead.changes.fingerprint import fingerprint
from jmoead.core.pytree import Module
from jmoead.documents.given import Given, Keys
from jmoead.engines.algorithm import Algorithm
from jmoead.errors import InputError
from jmoead.loading import load_algorithm, load_problem, names_a_file
from jmoead.problem.built_in import is_built_in
from jmoead.problem.problem import Problem
from jmoead.studies.plan.functions import UserFunction
from jmoead.studies.plan.rivals import FrontFiles, Rival, RivalFunction


class Builder:
    """Builds each distinct problem and algorithm once. Users' files are relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._built: dict[str, Any] = {}
        self._functions: dict[Given, UserFunction] = {}

    def problem(self, spec: Given, keys: Keys) -> tuple[Problem, str, bool]:
        """Returns the problem, a digest of it, and whether it is a built-in one, by its id."""
        settings = _values(keys)
        with spec.blamed(keys):
            if isinstance(spec.value, Problem):
                if settings:
                    key = next(iter(settings))
                    raise InputError(f"a Problem object takes no {key}", about=key)
                problem = spec.value
            else:
                problem = self._loaded(load_problem, spec, settings)
            if problem.fn is None:
                raise InputError("a study evaluates its problems itself; give the Problem its fn")
            if problem.n_obj is None:
                raise InputError("a study must know a host problem's size; pass Problem(n_obj=...)")
        if isinstance(spec.value, str) and not names_a_file(spec.value):
            sizes = {"n_var": problem.n_var, "n_obj": problem.n_obj}
            version = [] if problem.version is None else [problem.version]
            digest = fingerprint(spec.value, settings | sizes, *version)
            return problem, digest, is_built_in(problem)
        return problem, fingerprint(problem.replace(front=None)), False

    def rival(self, spec: Given, own: Keys, shared: Keys) -> tuple[Rival, Keys]:
        """As `algorithm`, for another tool's column."""
        if spec.key == "fronts":
            if (key := fingerprint(spec.key, _values(own))) not in self._built:
                self._built[key] = FrontFiles(own, self.folder)
            return self._built[key], {}
        if spec not in self._functions:
            arguments = "problem", "evaluations", "seed"
            self._functions[spec] = UserFunction(spec, self.folder, arguments)
        with spec.blamed(shared | own):
            return RivalFunction.of(self._functions[spec], own, shared)

    def algorithm(self, spec: Given, own: Keys, shared: Keys) -> tuple[Algorithm[Any], Keys]:
        """Returns the algorithm with all of `own` and its share of `shared`, and that share."""
        with spec.blamed(shared | own):
            if isinstance(spec.value, Algorithm):
                algorithm = spec.value.configure(**_values(own))
            else:
                algorithm = self._loaded(load_algorithm, spec, _values(own))
            taken: Keys = {}
            # A shared key may name a part, which brings settings that other shared keys name.
            while fresh := {
                key: shared[key]
                for key in algorithm.settings()
                if key in shared and key not in (*own, *taken, "name")
            }:
                algorithm, taken = algorithm.configure(**_values(fresh)), taken | fresh
        return algorithm, taken

    def check_no_part_is_replaced(
        self, spec: Given, own: Keys, configured: Algorithm[Any], taken: Keys
    ) -> None:
        """Refuses a shared key that swaps a part of a user's algorithm, maybe the one on trial."""
        if isinstance(spec.value, str) and not names_a_file(spec.value):
            return
        before, after = self.algorithm(spec, own, {})[0].settings(), configured.settings()
        for key, given in taken.items():
            old, new = type(before.get(key)), type(after.get(key))
            if issubclass(old, Module) and old is not new:
                raise given.error(
                    f"{key} would replace the {old.__name__} of {configured.name} with "
                    f"{new.__name__}; set {key} in that algorithm's entry, or move this line to a "
                    "[[case]] for the others"
                )

    def _loaded(self, load: Any, spec: Given, settings: dict[str, Any]) -> Any:
        if not isinstance(spec.value, str):
            cause = f'{spec.key} takes ids in quotes, such as "zdt1", not {spec.value!r:.40}'
            if callable(spec.value) and load is load_algorithm:
                cause += '; give another tool as {"function": ...}'
            raise InputError(cause)
        key = fingerprint(load.__name__, spec.value, settings)
        if key not in self._built:
            self._built[key] = load(spec.value, settings, self.folder)
        return self._built[key]


def _values(keys: Keys) -> dict[str, Any]:
    return {key: given.value for key, given in keys.items()}
