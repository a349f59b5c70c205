"""Estimates the time that a study has left."""

import collections
from collections.abc import Hashable, Mapping

import jax

from jmoead.engines.decomposition import Decomposition
from jmoead.studies.execution.branches import Program
from jmoead.studies.plan.model import Cell, Work

_COMPILE_SECONDS = 5.0
_SECONDS_AN_EVALUATION = 5e-7
_SECONDS_A_VARIABLE = 1e-8
_SECONDS_A_COMPARISON = 2e-9


class Forecast:
    """Starts from typical costs, and corrects them for each algorithm by what its cells took."""

    def __init__(self, work: Work, programs: Mapping[Cell, Program]) -> None:
        self.programs: set[Hashable] = set()
        self._guesses: dict[Cell, float] = {}
        for cell, seeds in work.items():
            program = programs[cell].identity, len(seeds)
            compiling = _COMPILE_SECONDS * (program not in self.programs)
            self._guesses[cell] = compiling + _running_seconds(cell, len(seeds))
            self.programs.add(program)
        self._guessed: dict[str, float] = collections.defaultdict(float)
        self._taken: dict[str, float] = collections.defaultdict(float)

    def finish(self, cell: Cell, seconds: float | None) -> None:
        """Takes a cell off the list. None is for one that failed or that another process ran."""
        guess = self._guesses.pop(cell, None)
        if guess is not None and seconds is not None:
            for name in (cell.algorithm.name, ""):
                self._guessed[name] += guess
                self._taken[name] += seconds

    def seconds_left(self) -> float:
        total = 0.0
        for cell, guess in self._guesses.items():
            name = cell.algorithm.name if cell.algorithm.name in self._guessed else ""
            total += guess * (self._taken[name] / self._guessed[name] if self._guessed else 1)
        return total


def _running_seconds(cell: Cell, seeds: int) -> float:
    problem, algorithm = cell.instance.problem, cell.algorithm
    each = _SECONDS_AN_EVALUATION + _SECONDS_A_VARIABLE * problem.n_var
    # An archive, or survival by fronts, compares all pairs; subproblems alone compare far fewer.
    is_plain = isinstance(algorithm, Decomposition) and algorithm.archive is None
    each += _SECONDS_A_COMPARISON * algorithm.pop_size * problem.n_obj * (0.15 if is_plain else 1)
    return each * cell.evaluations * -(-seeds // jax.device_count())


def duration(seconds: float) -> str:
    """A time to the precision that an estimate deserves."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
