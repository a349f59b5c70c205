"""The statistics of one table, for one indicator."""

from typing import NamedTuple

import numpy as np

from jmoead.studies import statistics
from jmoead.studies.execution.scores import Scored, Scores
from jmoead.studies.plan.conventions import costs
from jmoead.studies.plan.model import Instance, Table


class Summary(NamedTuple):
    """One cell. From `mark` on, all is against the chosen algorithm, where there is a test."""

    centre: float
    width: float
    is_best: bool
    mark: str = ""
    p: float = np.nan
    a12: float = np.nan
    least_p: float = np.nan


class Standings(NamedTuple):
    """What a table shows, for the problems and algorithms that have runs.

    Attributes:
        runs: The scores behind `cells`.
        complete: The rows in which every column has runs. Only they are ranked and scored.
        ranks: Friedman's mean rank of each column; empty without a complete row or a rival.
        chi_square: Friedman's statistic and its approximate p-value; NaN if `friedman_p` is.
        pairs: For each complete row, the test of each column against every later one.
        performance: The performance scores, (complete rows, columns); NaN with too few runs.
    """

    table: Table
    indicator: str
    rows: list[Instance]
    columns: list[str]
    runs: dict[tuple[Instance, str], Scored]
    cells: dict[tuple[Instance, str], Summary]
    complete: list[Instance]
    ranks: np.ndarray
    friedman_p: float
    chi_square: tuple[float, float]
    pairs: list[list[statistics.Significance]]
    performance: np.ndarray

    @property
    def marks(self) -> set[str]:
        """Those that its cells have."""
        return {summary.mark for summary in self.cells.values()} - {""}

    @property
    def has_performance(self) -> bool:
        return bool(self.complete) and not np.isnan(self.performance).any()

    @property
    def can_separate_ranks(self) -> bool:
        sizes = len(self.columns), len(self.complete)
        return statistics.can_separate_ranks(*sizes, self.table.analysis.alpha)


def analyse(table: Table, indicator: str, scores: Scores) -> Standings:
    """Summarises and tests the runs that there are."""
    found = {key: scores.cells[cell] for key, cell in table.cells.items() if cell in scores.cells}
    rows = [row for row in table.rows if any((row, label) in found for label in table.columns)]
    columns = [label for label in table.columns if any((row, label) in found for row in rows)]
    how = table.analysis
    test, summarise = statistics.TESTS[how.test], statistics.SUMMARIES[how.summary]
    adjust = statistics.holm if how.holm else np.array
    cells, complete, centres, pairs, performance = {}, [], [], [], []
    for row in rows:
        present = [label for label in columns if (row, label) in found]
        samples = {label: found[row, label].costs(indicator) for label in present}
        summaries = [summarise(found[row, label].values[indicator]) for label in present]
        cost = costs(indicator, np.array([centre for centre, _ in summaries]))
        rivals = [label for label in present if label != how.against and how.against in present]
        outcomes = [test(samples[label], samples[how.against]) for label in rivals]
        marks = statistics.marks(outcomes, how.alpha, how.holm)
        p = adjust([one.p for one in outcomes])
        least_p = adjust([one.least_p for one in outcomes])
        effects = [statistics.a12(samples[label], samples[how.against]) for label in rivals]
        facts = zip(marks, p, effects, least_p, strict=True)
        tested = dict(zip(rivals, facts, strict=True))
        for label, summary, own in zip(present, summaries, cost, strict=True):
            can_win = (
                cost.min() < cost.max() and np.isfinite(own) and found[row, label].solved.any()
            )
            is_best = bool(can_win and own == cost.min())
            cells[row, label] = Summary(*summary, is_best, *tested.get(label, ()))
        if len(present) == len(columns) > 1:
            complete.append(row)
            centres.append(cost)
            pairs.append([*statistics.all_pairs([*samples.values()], test)])
            marks = statistics.marks(pairs[-1], how.alpha, how.holm)
            matrix = statistics.mark_matrix(marks, len(columns))
            performance.append(statistics.performance_scores(matrix))
    ranks, overall = statistics.friedman(np.array(centres)) if complete else (np.empty(0), np.nan)
    chi = (np.nan, np.nan) if np.isnan(overall) else statistics.chi_square(np.array(centres))
    return Standings(
        table,
        indicator,
        rows,
        columns,
        found,
        cells,
        complete,
        ranks,
        overall,
        chi,
        pairs,
        np.array(performance),
    )
