"""Estimates the time that a study has left, by timing it as it goes."""

import collections
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import jax

from jmoead.evaluation.problem import is_built_in
from jmoead.studies.execution import guesses
from jmoead.studies.execution.branches import Program
from jmoead.studies.execution.store import Store, is_timed
from jmoead.studies.plan.model import Cell, Work

_Kind = tuple[Hashable, ...]
"""A stage, then ever narrower classes of the cells that take alike times in it."""

_COMPILING, _RUNNING, _EVALUATING, _SCORING = "compiling", "running", "evaluating", "scoring"
# An earlier call may have left such a program on disk, which says nothing about the others.
_COMPILING_AGAIN = "compiling again"
# A cell that takes this many times what its algorithm should has a costly function.
_COSTLY = 10
# Small, since work that was never timed may take many times its guess.
_MOST_UNTIMED = 0.02
# A program is left and taken up again only if running takes this many times its compiling.
_WORTH_RECOMPILING = 2.5


class Timing(NamedTuple):
    """The seconds that a cell took, and the evaluations that its checkpoint saved it."""

    compiling: float
    running: float
    scoring: float
    resumed: int = 0


class Forecast:
    """Starts from guesses, and scales each by what the timed cells most like it took.

    The times of stored runs correct the guesses first, and this call's times correct those.

    Args:
        left: The seeds that are still to run.
        programs: Those of the whole work, stored or not.
        report_seconds: A guess at what follows the last cell.
    """

    def __init__(
        self, left: Work, programs: Mapping[Cell, Program], store: Store, report_seconds: float = 0
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self._groups = {
            c: numbers.setdefault(p.identity, len(numbers)) for c, p in programs.items()
        }
        self._report_seconds = report_seconds
        self._stored, self._timed = _Rates(), _Rates()
        self._done = self._by_others = 0
        begun = set()
        for cell in programs:
            for info in store.pieces(cell).values():
                begun.add(self._groups[cell])
                self._recall(cell, info)
        self._guesses: dict[Cell, dict[_Kind, float]] = {}
        self._totals: dict[_Kind, float] = collections.defaultdict(float)
        compiled, scored = set(), set()
        for cell in filter(left.__contains__, self.order(left)):
            seeds, row = len(left[cell]), cell.instance
            guessed = self._running(cell, seeds, jax.device_count())
            if (program := (self._groups[cell], seeds)) not in compiled and not cell.is_outside:
                compiled.add(program)
                stage = _COMPILING_AGAIN if self._groups[cell] in begun else _COMPILING
                guessed[stage, cell.algorithm.name] = guesses.compiling(cell)
            shape = row.problem.n_obj, cell.algorithm.pop_size, row.conventions.front_points
            is_new = shape not in scored
            scoring = _SCORING, (row.problem.n_obj, is_new), cell.algorithm.name
            guessed[scoring] = guesses.scoring(cell, seeds, is_new)
            scored.add(shape)
            self._guesses[cell] = guessed
            for kind, guess in guessed.items():
                self._totals[kind] += guess
        self.compilations = len(compiled)

    def order(self, work: Work) -> list[Cell]:
        """All cells, led by a typical one of `work` for each kind whose time must be learnt.

        The cells that share a program stay side by side, unless they take far longer than it does.
        """
        groups = _grouped(self._groups, self._groups.get)
        cells = [cell for cell in self._groups if cell in work]
        seconds = {c: guesses.running(c, len(work[c]), jax.device_count()) for c in cells}
        pilots: list[Cell] = []
        for trait in (_algorithm_of, _function_of, _size_of):
            known = {None, *map(trait, pilots)}
            for alike in (some for key, some in _grouped(cells, trait).items() if key not in known):
                middle = statistics.median_low(map(seconds.__getitem__, alike))
                pilots.append(next(cell for cell in alike if seconds[cell] == middle))
        first = []
        for pilot in pilots:
            group = groups[self._groups[pilot]]
            running = sum(seconds.get(cell, 0) for cell in group)
            first += [pilot] if running > _WORTH_RECOMPILING * guesses.compiling(pilot) else group
        return list(dict.fromkeys([*first, *self._groups]))

    def finish(self, cell: Cell, timing: Timing) -> None:
        """Takes a cell off the list, and learns from its times."""
        guessed = self._take(cell, is_scored=not cell.instance.conventions.is_joint)
        self._done += 1
        running, run_share = timing.running + timing.compiling, 1.0
        for kind, guess in guessed.items():
            if kind[0] in (_COMPILING, _COMPILING_AGAIN):
                running = timing.running
                self._timed.add(kind, guess, timing.compiling)
            elif kind[0] == _SCORING:
                self._timed.add(kind, guess, timing.scoring)
            elif kind[0] == _RUNNING:
                guessed[kind] *= self._stored.of(kind)
            else:
                run_share -= timing.resumed / guess
        if run_share > 0:
            self._timed.add_run(guessed, running / run_share)

    def drop(self, cell: Cell, by_another: bool) -> None:
        """Takes a cell off the list that failed, or that another process has taken."""
        self._by_others += by_another and cell in self._guesses
        self._take(cell, is_scored=True)

    def seconds_left(self) -> float:
        # Processes that share the folder will go on sharing the cells as they have.
        share = (self._done + 1) / (self._done + 1 + self._by_others)
        return share * self._seconds(self._totals) + self._report_seconds * self._slowness()

    @property
    def is_guess(self) -> bool:
        """Whether a user's function, or much of the time left, is of a kind never timed."""
        untimed = [
            kind
            for kind in self._totals
            if not (self._timed.knows(kind[:2]) or self._stored.knows(kind[:2]))
        ]
        if any(kind[0] == _EVALUATING for kind in untimed):
            return True
        return self._seconds(untimed) > _MOST_UNTIMED * self._seconds(self._totals)

    def _seconds(self, kinds: Iterable[_Kind]) -> float:
        return sum(self._totals[kind] * self._rate(kind) for kind in kinds)

    def _rate(self, kind: _Kind) -> float:
        """The seconds that are expected for each unit of a guess."""
        if kind[0] == _EVALUATING:
            is_recalled = self._stored.knows(kind) and not self._timed.knows(kind)
            return (self._stored if is_recalled else self._timed).of(kind, unknown=0)
        if kind[0] == _RUNNING:
            return self._stored.of(kind) * self._timed.of(kind)
        return self._timed.of(kind, unknown=self._slowness())

    def _slowness(self) -> float:
        """The machine's, going by the runs. Beyond these bounds it is rather an algorithm's."""
        return min(max(self._rate((_RUNNING,)), 0.5), 4)

    def _running(self, cell: Cell, seeds: int, devices: int) -> dict[_Kind, float]:
        """The algorithm's seconds, and the evaluations if nothing is known of their cost."""
        kind = _RUNNING, _algorithm_of(cell), cell.instance.problem.n_obj, self._groups[cell]
        guessed: dict[_Kind, float] = {kind: guesses.running(cell, seeds, devices)}
        if _function_of(cell) is not None:
            guessed[_EVALUATING, cell.instance] = seeds * cell.evaluations
        return guessed

    def _recall(self, cell: Cell, info: Mapping[str, Any]) -> None:
        if is_timed(info):
            devices = info.get("layout", {}).get("devices", 1)
            guessed = self._running(cell, len(info["seeds"]), devices)
            self._stored.add_run(guessed, info["run_seconds"])

    def _take(self, cell: Cell, is_scored: bool) -> dict[_Kind, float]:
        guessed = self._guesses.pop(cell, {})
        taken = {kind: g for kind, g in guessed.items() if is_scored or kind[0] != _SCORING}
        for kind, guess in taken.items():
            self._totals[kind] -= guess
            if self._totals[kind] < 1e-6 * guess:
                del self._totals[kind]
        return taken


class _Rates:
    """What each kind of work took, as a multiple of its guess."""

    def __init__(self) -> None:
        self._guessed: dict[_Kind, float] = collections.defaultdict(float)
        self._taken: dict[_Kind, float] = collections.defaultdict(float)
        self._typical: dict[Hashable, float] = {}

    def knows(self, kind: _Kind) -> bool:
        return kind in self._guessed

    def of(self, kind: _Kind, unknown: float = 1) -> float:
        """That of the narrowest class which has been timed, or else the stage's typical one."""
        for length in range(len(kind), 1, -1):
            if self.knows(wider := kind[:length]):
                return self._taken[wider] / self._guessed[wider]
        return self._typical.get(kind[0], unknown)

    def add(self, kind: _Kind, guess: float, seconds: float) -> None:
        for length in range(2, len(kind) + 1):
            self._guessed[kind[:length]] += max(guess, 1e-9)
            self._taken[kind[:length]] += seconds
        # A median, so that one algorithm of an odd cost does not pass for a slow machine.
        widest = [other for other in self._guessed if len(other) == 2 and other[0] == kind[0]]
        self._typical[kind[0]] = statistics.median_low(map(self.of, widest))

    def add_run(self, guessed: Mapping[_Kind, float], seconds: float) -> None:
        """Puts a run's time down to the algorithm, or to a user's function if that is costly."""
        running = next(kind for kind in guessed if kind[0] == _RUNNING)
        expected = guessed[running] * self.of(running)
        function = next((kind for kind in guessed if kind[0] == _EVALUATING), None)
        is_costly = function is not None and seconds > _COSTLY * expected
        if function is not None:
            self.add(function, guessed[function], is_costly * (seconds - expected))
        self.add(running, guessed[running], expected if is_costly else seconds)


def _algorithm_of(cell: Cell) -> Hashable:
    # How an outside optimiser calls a user's function, and so what that costs it, is unknown.
    if cell.is_outside and not is_built_in(cell.instance.problem):
        return cell.algorithm.name, cell.instance
    return cell.algorithm.name


def _function_of(cell: Cell) -> Hashable:
    return None if cell.is_outside or is_built_in(cell.instance.problem) else cell.instance


def _size_of(cell: Cell) -> Hashable:
    return cell.algorithm.name, cell.instance.problem.n_obj


def _grouped(
    cells: Iterable[Cell], trait: Callable[[Cell], Hashable]
) -> dict[Hashable, list[Cell]]:
    groups: dict[Hashable, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(trait(cell), []).append(cell)
    return groups


def duration(seconds: float) -> str:
    """A time to the precision that an estimate deserves."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
