"""Seconds that a study's steps take on a typical core. `Forecast` corrects them by measuring."""

from jmoead.engines.decomposition import Decomposition
from jmoead.parts.replacement.matching import Interrelationship, StableMatching
from jmoead.results.scoring import default_front_size
from jmoead.studies.plan.model import Cell, StudyPlan, Work


def compiling(cell: Cell) -> float:
    if cell.is_outside:
        return 0
    return (7.0 if _is_plain(cell) else 11.5) * (1 + 0.02 * cell.instance.problem.n_obj)


def running(cell: Cell, seeds: int, devices: int) -> float:
    """The cell's runs, if its function is as cheap as a test problem."""
    if cell.is_outside:
        return 5e-5 * cell.evaluations * seeds
    problem = cell.instance.problem
    comparisons = cell.algorithm.pop_size * problem.n_obj * (0.15 if _is_plain(cell) else 1)
    each = 2.2e-7 + 7.5e-9 * problem.n_var + 1.5e-9 * comparisons
    return 0.05 + each * cell.evaluations * -(-seeds // devices)


def scoring(cell: Cell, seeds: int, is_new: bool) -> float:
    """The cell's scores. `is_new` says that the indicators must be compiled for its sizes."""
    row, points = cell.instance, cell.algorithm.pop_size or 100
    n_obj = row.problem.n_obj
    front = row.conventions.front_points or default_front_size(n_obj)

    def one_set(name: str) -> float:
        if name in ("hv", "hv_gap"):
            return points * (1e-6 if n_obj < 5 else 3e-5 * n_obj)
        return 2e-10 * points * front * n_obj

    sets = [*row.indicators, *cell.curves * cell.snapshots]
    return 0.03 + is_new * (0.7 if n_obj < 5 else 2.5) + seeds * sum(map(one_set, sets))


def report(plan: StudyPlan, work: Work, with_figures: bool) -> float:
    """The tables and figures of the work."""
    seconds = 2.5
    for table in plan.tables:
        rows = {row for (row, _), cell in table.cells.items() if cell in work}
        seconds += 1e-3 * len(rows) * len(table.indicators) * len(table.columns) ** 2
        drawn = len(rows.intersection(table.drawn))
        for figure in table.figures if with_figures and rows else ():
            panels = {"fronts": drawn * len(table.columns), "ranks": 1, "performance": 2}
            seconds += 0.3 * panels.get(figure, drawn)
    return seconds


def _is_plain(cell: Cell) -> bool:
    """Whether it has no archive, matching or survival by fronts, which compare all pairs."""
    algorithm = cell.algorithm
    if not isinstance(algorithm, Decomposition) or algorithm.archive is not None:
        return False
    return not isinstance(algorithm.replacement, StableMatching | Interrelationship)
