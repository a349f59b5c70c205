"""What each printed table says, in plain text that any format can take."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jmoead.studies import statistics
from jmoead.studies.plan.conventions import is_maximised, title_of
from jmoead.studies.plan.model import Cell, Table
from jmoead.studies.report import verdicts
from jmoead.studies.report.analysis import Standings
from jmoead.studies.report.verdicts import Comparison
from jmoead.studies.report.wording import number, span, suit_decimals

RIVAL_MARK = "†"
"""Follows the label of a column that another tool made."""

PERFORMANCE = "Performance score (0 is best)"

SIZES = {"Objectives": "M", "Variables": "D", "Population": "N", "Evaluations": "FE"}
"""The columns that describe a row, with their symbols for a narrow page."""


class Field(NamedTuple):
    """One cell of a sheet, with a second line and the verdict that colours it.

    Attributes:
        halves: The text as two lines, for a narrow page.
    """

    text: str
    is_best: bool = False
    below: str = ""
    verdict: str = ""
    halves: tuple[str, str] | None = None

    def narrowed(self) -> "Field":
        if self.halves is None or self.below:
            return self
        return self._replace(text=self.halves[0], below=self.halves[1])


class Sheet(NamedTuple):
    """A printed table.

    Attributes:
        is_prose: Whether its cells are sentences, whose columns get the `widths` of a page.
        legend: Sentences that follow the caption, on how to read it.
    """

    caption: str
    header: list[str]
    rows: list[list[Field]]
    footer: Sequence[list[Field]] = ()
    notes: Sequence[str] = ()
    is_prose: bool = False
    widths: tuple[float, ...] = (0.42, 0.08, 0.42)
    legend: str = ""


def heading(standings: Standings) -> str:
    """The table's name and title, or nothing for a plan's only table."""
    name, title = standings.table.name, standings.table.title
    return ": ".join(filter(None, [f"Table {name}" if name.isdigit() else name, title]))


def captioned(standings: Standings, caption: str) -> str:
    return ". ".join(filter(None, [heading(standings), caption]))


def column_titles(table: Table, labels: list[str]) -> list[str]:
    return [column_title(table.cells[table.rows[0], label]) for label in labels]


def column_title(cell: Cell) -> str:
    return cell.label + RIVAL_MARK if cell.is_rival else cell.label


def results_sheet(standings: Standings, published: Mapping[Cell, Comparison]) -> Sheet:
    """Problems × algorithms, with each published value under ours."""
    table, indicator = standings.table, standings.indicator
    in_decimals = suit_decimals(
        indicator,
        [summary.centre for summary in standings.cells.values()]
        + [one.published.mean for one in published.values()],
        max(scored.errors[indicator] for scored in standings.runs.values()),
    )
    rows = []
    for row in standings.rows:
        cells = [table.cells[row, k] for k in standings.columns if (row, k) in standings.cells]
        sizes = [[row.problem.n_obj], [row.problem.n_var]]
        sizes += [*map(_population, cells)], [cell.evaluations for cell in cells]
        fields = [Field(row.label), *(Field(span(counts)) for counts in sizes)]
        for label in standings.columns:
            if (row, label) not in standings.cells:
                fields.append(Field("not run"))
                continue
            cell, summary = table.cells[row, label], standings.cells[row, label]
            width = "" if math.isnan(summary.width) else f"({number(summary.width, digits=1)})"
            unsolved = int((~standings.runs[row, label].solved).sum())
            error = standings.runs[row, label].errors[indicator]
            centre = number(summary.centre, indicator, error=error, in_decimals=in_decimals)
            count = f"[{unsolved} infeasible]" if unsolved else ""
            field = Field(
                _joined(centre, width, summary.mark, count),
                summary.is_best,
                halves=(_joined(centre, summary.mark), _joined(width, count)),
            )
            if cell in published:
                paper = published[cell]
                field = field._replace(below=_beside(paper, in_decimals), verdict=paper.verdict)
            fields.append(field)
        rows.append(fields)
    runs: dict[str, list[int]] = {label: [] for label in standings.columns}
    for (_, label), scored in standings.runs.items():
        runs[label].append(len(scored.seeds))
    notes = _unequal_runs(runs)
    if absent := [label for label in table.columns if label not in standings.columns]:
        notes.append(f"No runs of {', '.join(absent)}.")
    if standings.complete and not standings.has_performance:
        notes.append("There are too few runs for a performance score.")
    if reasons := {c.published.not_comparable for c in published.values() if c.runs} - {""}:
        notes.append(f"Not comparable: {'; '.join(sorted(reasons))}.")
    return Sheet(
        caption=_caption(standings, span([count for own in runs.values() for count in own])),
        header=["Problem", *SIZES, *column_titles(table, standings.columns)],
        rows=rows,
        footer=_footer(standings),
        notes=notes,
        legend=_legend(standings),
    )


def _population(cell: Cell) -> int:
    """Where a surrogate hands over to a population, the size of that."""
    return getattr(cell.algorithm, "successor", cell.algorithm).pop_size


def _joined(*words: str) -> str:
    return " ".join(filter(None, words))


def _beside(comparison: Comparison, in_decimals: bool) -> str:
    mean = number(comparison.published.mean, comparison.indicator, in_decimals=in_decimals)
    words = [f"paper {mean}"]
    if comparison.verdict != verdicts.NOT_COMPARABLE and math.isfinite(comparison.difference):
        words.append(f"{comparison.difference:+z.2%}")
    return ", ".join([*words, comparison.verdict])


def _footer(standings: Standings) -> list[list[Field]]:
    footer = []
    counts = collections.Counter((key[1], cell.mark) for key, cell in standings.cells.items())
    if standings.marks - {statistics.TOO_FEW}:
        marks = statistics.MARKS if statistics.TOO_FEW in standings.marks else statistics.MARKS[:3]
        totals = [[counts[label, mark] for mark in marks] for label in standings.columns]
        words = ["/".join(map(str, total)) if any(total) else "" for total in totals]
        footer.append([Field(text) for text in ["/".join(marks), *[""] * len(SIZES), *words]])
    if standings.complete:
        means = {"Mean rank": standings.ranks}
        if standings.has_performance:
            means[PERFORMANCE] = standings.performance.mean(axis=0)
        for name, values in means.items():
            marked = (
                Field(f"{value:.2f}", bool(value == values.min() < values.max()))
                for value in values
            )
            footer.append([Field(name), *[Field("")] * len(SIZES), *marked])
    return footer


def _caption(standings: Standings, runs: str) -> str:
    how, indicator = standings.table.analysis, standings.indicator
    kind = {"mean": "mean (standard deviation)", "median": "median (interquartile range)"}
    caption = (
        f"{title_of(indicator)} ({'higher' if is_maximised(indicator) else 'lower'} is better): "
        f"{kind[how.summary]} of {runs} {'run' if runs == '1' else 'runs'}"
    )
    return captioned(standings, caption)


def _legend(standings: Standings) -> str:
    how = standings.table.analysis
    correction = " with Holm's correction within each problem" if how.holm else ""
    test = f"the {how.test} test at α = {how.alpha:g}{correction}"
    sentences = []
    if standings.marks - {statistics.TOO_FEW}:
        sentences.append(
            f"+/−/≈: significantly better than, worse than or not told apart from {how.against}, "
            f"by {test}."
        )
        test = "that test"
    if too_few := [one for one in standings.cells.values() if one.mark == statistics.TOO_FEW]:
        sentences.append(
            f"?: too few runs to compare with {how.against} by {test}, whose p cannot be below "
            f"{min(one.least_p for one in too_few):.3g}."
        )
    if any(standings.table.cells[key].is_rival for key in standings.cells):
        sentences.append(f"{RIVAL_MARK} Made by another tool than jmoead.")
    return " ".join(sentences)


def _unequal_runs(runs: Mapping[str, list[int]]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for label, counts in runs.items():
        groups.setdefault(span(counts), []).append(label)
    listed = "; ".join(f"{count} of {', '.join(labels)}" for count, labels in groups.items())
    return [f"Runs: {listed}."] if len(groups) > 1 else []
