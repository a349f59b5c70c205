"""Judges our means against a paper's, and its claims against our runs."""

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jmoead.studies import statistics
from jmoead.studies.execution.scores import Scores
from jmoead.studies.plan.conventions import costs
from jmoead.studies.plan.model import Cell, Claim, Instance, Paper, Published, StudyPlan, Table
from jmoead.studies.plan.published import place_of

MATCHES, BETTER, WORSE, NOT_COMPARABLE, NOT_RUN = VERDICTS = (
    "matches",
    "better",
    "worse",
    "not comparable",
    "not run",
)
COMPARED = MATCHES, BETTER, WORSE
RULE = (
    "A mean matches when it is within one published standard deviation, or within 2% for "
    "hypervolume and its gap or 10% for other indicators, whichever is wider. Only a match "
    "reproduces a value: a better mean differs from the paper as a worse one does."
)


def verdict(indicator: str, ours: float, published: Published) -> str:
    """What our mean is beside the published one, by `RULE`."""
    if published.not_comparable:
        return NOT_COMPARABLE
    share = 0.02 if indicator in ("hv", "hv_gap") else 0.10
    loss = costs(indicator, ours - published.mean)
    if abs(loss) <= np.fmax(published.std, share * abs(published.mean)):
        return MATCHES
    return BETTER if loss < 0 else WORSE


class Comparison(NamedTuple):
    """One published value beside ours. With no run, `mean` and `std` are NaN."""

    table: Table
    cell: Cell
    indicator: str
    published: Published
    runs: int
    mean: float
    std: float

    @property
    def verdict(self) -> str:
        return verdict(self.indicator, self.mean, self.published) if self.runs else NOT_RUN

    @property
    def difference(self) -> float:
        """Ours minus the paper's, as a share of the paper's; NaN if that is 0."""
        printed = self.published.mean
        return (self.mean - printed) / abs(printed) if printed else math.nan


def comparisons(plan: StudyPlan, scores: Scores) -> Iterator[Comparison]:
    """Every cell of every table that has a published value."""
    if plan.paper is None:
        return
    for table in plan.tables:
        for indicator in table.indicators:
            for (row, label), cell in table.cells.items():
                key = place_of(table, row, label, indicator)
                if key not in plan.paper.values:
                    continue
                values = (
                    scores.cells[cell].values[indicator] if cell in scores.cells else np.empty(0)
                )
                ours = statistics.mean_and_deviation(values) if len(values) else (math.nan,) * 2
                yield Comparison(table, cell, indicator, plan.paper.values[key], len(values), *ours)


def distinct(found: list[Comparison]) -> list[Comparison]:
    """A value that the paper prints in several tables counts once, by the first."""
    firsts: dict[tuple[Cell, str], Comparison] = {}
    for comparison in found:
        firsts.setdefault((comparison.cell, comparison.indicator), comparison)
    return list(firsts.values())


def coverage(found: list[Comparison]) -> str:
    """How much of the paper has run, in a sentence."""
    values = distinct(found)
    run = [one for one in values if one.runs]
    few = sum(one.runs < len(one.cell.seeds) for one in run)
    words = f"This covers {len(run):,} of the paper's {len(values):,} values"
    if few:
        words += f"; {few:,} of the {len(run):,} have fewer runs than planned"
    return f"{words}."


def tallies(found: list[Comparison], paper: Paper) -> dict[str, list[Comparison]]:
    """The distinct comparisons by group, then by algorithm, with Spread apart."""
    roles = ("The paper's own", "Ablations", "Baselines")
    groups: dict[str, list[Comparison]] = collections.defaultdict(list)
    groups.update({name: [] for role in roles for name in (role, f"{role}, Spread")})
    for comparison in distinct(found):
        label = comparison.cell.label
        role = roles[0 if label in paper.own else 1 if label.split(":")[0] in paper.own else 2]
        for name in [f"{role}, Spread"] if comparison.indicator == "spread" else [role, label]:
            groups[name].append(comparison)
    return {name: members for name, members in groups.items() if members}


def judge(claim: Claim, scores: Scores) -> tuple[str, str]:
    """The verdict, which is "open" until every cell has enough runs, and each rival's count."""
    holds, is_complete, evidence = True, True, []
    for rival in claim.over:
        found = [_beats(claim, table, row, rival, scores) for table, row in claim.rows]
        run = [outcome for outcome in found if outcome is not None]
        wins = sum(run)
        # Divided, since a product such as 0.28 × 25 rounds to more than 7.
        share = wins / max(len(run), 1)
        holds &= share > 0.5 if claim.share is None else share >= claim.share
        is_complete &= len(run) == len(found)
        if run:
            evidence.append(f"{rival}: {wins} of {len(run)}")
    lack = "Not run" if claim.by == "mean" else "Not run, or too few runs for the test"
    if not evidence:
        return "open", lack
    criterion = {"test": "Significantly better than", "not worse": "Not significantly worse than"}
    words = f"{criterion.get(claim.by, 'Better mean than')} {'; '.join(evidence)}"
    if not is_complete:
        return "open", f"{words} so far. The rest of {len(claim.rows)} problems: {lack.lower()}"
    return "holds" if holds else "fails", words


def _beats(claim: Claim, table: Table, row: Instance, rival: str, scores: Scores) -> bool | None:
    cells = [table.cells[row, label] for label in (claim.winner, rival)]
    if any(cell not in scores.cells for cell in cells):
        return None
    ours, theirs = (scores.cells[cell].costs(claim.indicator) for cell in cells)
    if claim.by == "mean":
        return bool(np.mean(list(ours.values())) < np.mean(list(theirs.values())))
    outcome = statistics.TESTS[table.analysis.test](ours, theirs)
    (mark,) = statistics.marks([outcome], table.analysis.alpha, corrected=False)
    if mark == statistics.TOO_FEW:
        return None
    return mark == statistics.BETTER if claim.by == "test" else mark != statistics.WORSE
