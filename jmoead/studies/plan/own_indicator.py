"""An indicator of the user's."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jmoead.documents.given import Given
from jmoead.errors import InputError
from jmoead.problem.problem import Problem
from jmoead.studies.plan.functions import UserFunction

_OWN_KEYS = ("function", "label", "better", "version")


class OwnIndicator(str):
    """Its label, which names it wherever an id names a built-in one, with how to compute it."""

    function: UserFunction
    settings: dict[str, Any]
    is_maximised: bool
    digest: str

    @classmethod
    def read(cls, entry: Given, folder: Path) -> "OwnIndicator":
        keys = entry.fields()
        spec = entry.required("function", keys, '"mine.py:r2"')
        function = UserFunction(spec, folder, ("f", "front"))
        own = cls(keys["label"].text() if "label" in keys else function.name)
        better = entry.required("better", keys, '"lower" or better = "higher"')
        own.function, own.is_maximised = function, better.choice(("lower", "higher")) == "higher"
        own.settings = {key: given.value for key, given in keys.items() if key not in _OWN_KEYS}
        with spec.blamed(keys):
            function.check(own._keywords(None))
        version = keys["version"].value if "version" in keys else None
        own.digest = function.digest(own.settings, own.is_maximised, version)
        return own

    def measure(self, f: np.ndarray, front: np.ndarray, problem: Problem) -> np.ndarray:
        """The values, (...), of sets (..., points, n_obj) whose unusable rows are NaN."""
        values = np.full(f.shape[:-2], -math.inf if self.is_maximised else math.inf)
        with self.function.running():
            for index in np.ndindex(values.shape):
                if len(points := f[index][np.isfinite(f[index]).all(axis=1)]):
                    value = self.function(points, np.array(front), **self._keywords(problem))
                    values[index] = _number(value, self.is_maximised)
        return values

    def _keywords(self, problem: Problem | None) -> dict[str, Any]:
        return self.settings | ({"problem": problem} if "problem" in self.function.keywords else {})


def _number(value: Any, is_maximised: bool) -> float:
    array = np.asarray(value) if isinstance(value, int | float) or hasattr(value, "dtype") else None
    if array is not None and array.size == 1 and array.dtype.kind in "fiub":
        number = float(array.item())
        if math.isfinite(number) or number == (-math.inf if is_maximised else math.inf):
            return number
    raise InputError(f"it returned {' '.join(repr(value).split()):.40}; return one finite number")
