"""The code and data that a problem's values come from, as checkpoints and studies record them."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead.changes.fingerprint import Fingerprint, SelfEdits
from jmoead.changes.program import Program
from jmoead.core.pytree import fields
from jmoead.problem.built_in import is_built_in
from jmoead.problem.problem import Problem
from jmoead.problem.tracing.bits import runs_in_64_bits
from jmoead.problem.tracing.current import traced_program, traces, with_program
from jmoead.xla.settings import is_x64

_MOST_ROWS = 256
_self_edits = SelfEdits()


class Rows(NamedTuple):
    """Evaluated flat points, (points, ...), with `f` in the user's sign."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray


class State(NamedTuple):
    """What Python shows of a problem, without running or tracing it.

    Attributes:
        source: The digest of its functions, `args` and carried leaves, with all code and data that
            they reach.
        data: That of the data in a host function's `args`.
        libraries: The versions of the packages whose objects `args` holds.
    """

    source: str
    data: str
    libraries: str


class Provenance:
    """Each digest is taken once, when it is first needed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._programs: dict[tuple[bool, bool], Program] = {}

    @functools.cached_property
    def state(self) -> State:
        return _self_edits.original(self._state_now())

    def program(self, differentiated: bool = False) -> Program:
        """That of a JAX problem's functions in the present bits, with derivatives if asked."""
        if (key := (differentiated, is_x64())) not in self._programs:
            self._programs[key] = traced_program(self.problem, differentiated)
        return self._programs[key]

    @functools.cached_property
    def runs_in_64_bits(self) -> bool:
        return runs_in_64_bits(lambda: traces(self.problem), self.problem.noisy)

    def for_compiling(self, differentiated: bool) -> Problem:
        """The problem with functions that equal others just if they trace to the same program."""
        if self.problem.host or is_built_in(self.problem):
            return self.problem
        return with_program(self.problem, self.program(differentiated))

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Takes the digests before the function's first call, and excuses what it then changes."""
        self.state  # noqa: B018
        try:
            yield
        finally:
            self.excuse()

    def excuse(self) -> None:
        """Takes any change since `state` for the function's own doing, as to a counter or a log."""
        _self_edits.note(self.state, self._state_now())

    def gives(self, rows: Rows) -> bool:
        """Whether a JAX function still has these values, but for another device's rounding."""
        if not len(rows.x):
            return True
        x, f, g = (np.asarray(array)[:: 1 + len(rows.x) // _MOST_ROWS] for array in rows)
        now = jax.device_get(jax.jit(lambda p, x: p.evaluate_rows(x, None))(self.problem, x))
        agrees = np.ones(len(x), bool)
        # An active constraint is zero, but is rounded like the terms that it is a difference of.
        for found, stored, least in zip(now, (f, g), (0, 1e-5), strict=True):
            agrees &= (abs(found - stored) <= 1e-3 * abs(stored).max(0)[None] + least).all(1)
        # Rounding may move a point across a jump.
        return bool(agrees.mean() >= 0.9)

    @property
    def _functions(self) -> dict[str, Any]:
        given = {field.name: getattr(self.problem, field.name) for field in fields(self.problem)}
        return {
            name: v for name, v in given.items() if callable(v) and name not in ("front", "args")
        }

    def _state_now(self) -> State:
        carried = self.problem.space.layout.carried
        reached = [self._functions, self.problem.args, *(carried.leaves if carried else ())]
        source = Fingerprint(reached, ordered=True)
        data = Fingerprint(self.problem.args if self.problem.host else None, data_only=True)
        modules = [vars(sys.modules[name]) for name in sorted(filter(None, data.packages))]
        libraries = [sys.version_info[:2], *(module.get("__version__") for module in modules)]
        return State(source.digest, data.digest, repr(libraries))


def agrees(then: Any, now: Any, spread: Any = 0.0) -> bool:
    """Returns whether a point's values are still the same, but for a parallel solver's rounding.

    Args:
        then: The stored values, (values,).
        now: Those of a new call.
        spread: How much each value typically differs between points, if that is known.
    """
    if np.shape(then) != np.shape(now):
        return False
    return bool((np.abs(np.subtract(now, then)) <= 1e-6 * spread + 1e-11 * np.abs(then)).all())
