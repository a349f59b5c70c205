"""The sentences that open a report: who leads, whether that is significant, what is missing."""

import collections
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jmoead.io.words import counted
from jmoead.studies import statistics
from jmoead.studies.execution.scores import Scores
from jmoead.studies.plan.conventions import title_of
from jmoead.studies.plan.model import Cell, Paper, StudyPlan
from jmoead.studies.report import verdicts
from jmoead.studies.report.analysis import Standings
from jmoead.studies.report.sheets import heading
from jmoead.studies.report.wording import listed, p_value, span
from jmoead.studies.statistics import BETTER, TOO_FEW, WORSE

_PLURALS = {"matches": "match", "holds": "hold", "fails": "fail"}


def of_table(by_indicator: Sequence[Standings]) -> str:
    """A paragraph on a table that has runs. Only its first indicator is tested."""
    first, *others = by_indicator
    if len(first.columns) == 1:
        sentences = [f"Only {first.columns[0]} has runs, so there is nothing to compare."]
    elif not first.complete:
        sentences = ["No problem has runs of every algorithm, so they are not ranked."]
    elif not any(first.runs[row, k].solved.any() for row in first.complete for k in first.columns):
        sentences = [f"No algorithm found a feasible point {_where(first)}, so none leads."]
    else:
        sentences = [_lead(first), *_lead_in_rank(first), *_significance(first)]
        sentences += [*_other_leads(first, others), *_unequal_budgets(first)]
    title = heading(first)
    return " ".join([f"{title}.", *sentences] if title else sentences)


def of_paper(paper: Paper, found: list[verdicts.Comparison], scores: Scores) -> str:
    """How the runs stand beside the published values and claims."""
    means = collections.Counter(one.verdict for one in verdicts.distinct(found))
    claims = collections.Counter(verdicts.judge(claim, scores)[0] for claim in paper.claims)
    sentences = []
    for name, counts, kinds in [
        ("Our means beside the paper's", means, verdicts.VERDICTS),
        ("Its claims", claims, ("holds", "fails", "open")),
    ]:
        found_kinds = [(counts[kind], kind) for kind in kinds if counts[kind]]
        if words := [f"{n:,} {_PLURALS.get(k, k) if n > 1 else k}" for n, k in found_kinds]:
            sentences.append(f"{name}: {', '.join(words)}.")
    return " ".join(sentences)


def of_gaps(plan: StudyPlan, scores: Scores, failures: Mapping[Cell, str]) -> str:
    """A paragraph on what the plan asks for and the report lacks."""
    cells = plan.cells
    have = {cell: len(scores.cells[cell].seeds) if cell in scores.cells else 0 for cell in cells}
    runs, planned = sum(have.values()), sum(len(cell.seeds) for cell in cells)
    if runs >= planned:
        sentences = ["No run is missing."]
    else:
        sentences = [f"Missing: {planned - runs:,} of {counted(planned, 'planned run')}."]
    labels = {cell.label for cell in scores.cells}
    rows = {cell.instance for cell in scores.cells}
    empty = [c for c in cells if not have[c]]
    lacking = {
        "Problems with no runs": [c.instance.title for c in empty if c.instance not in rows],
        "Cells with no runs": [str(c) for c in empty if c.label in labels and c.instance in rows],
        "Short of seeds": [
            f"{c} ({have[c]:,} of {len(c.seeds):,})" for c in cells if 0 < have[c] < len(c.seeds)
        ],
    }
    # However many they are, an algorithm with no runs is named, since no table has its column.
    if absent := dict.fromkeys(cell.label for cell in empty if cell.label not in labels):
        sentences.append(f"Algorithms with no runs: {', '.join(absent)}.")
    for kind, names in lacking.items():
        if names:
            sentences.append(f"{kind}: {listed([*dict.fromkeys(names)])}.")
    if failures:
        sentences.append(f"{counted(len(failures), 'cell')} failed.")
    if unsolved := sum(int((~scored.solved).sum()) for scored in scores.cells.values()):
        sentences.append(f"{counted(unsolved, 'run')} found no feasible point.")
    return " ".join(sentences)


def _leaders(standings: Standings) -> list[str]:
    is_first = standings.ranks == standings.ranks.min()
    return [standings.columns[index] for index in np.flatnonzero(is_first)]


def _first_two(standings: Standings) -> tuple[int, int]:
    first, second = np.argsort(standings.ranks, kind="stable")[:2]
    return int(first), int(second)


def _where(standings: Standings) -> str:
    count = len(standings.complete)
    if count == 1:
        return f"on {standings.complete[0].title}"
    if count < len(standings.table.rows):
        return f"on the {count:,} problems that all have run"
    return f"on {count:,} problems"


def _lead(standings: Standings) -> str:
    leaders, (first, second) = _leaders(standings), _first_two(standings)
    opening = f"By {standings.table.analysis.summary} {title_of(standings.indicator)}"
    opening += f" {_where(standings)},"
    if len(leaders) == len(standings.columns):
        return f"{opening} no algorithm ranks above another."
    if len(leaders) > 1:
        return f"{opening} {listed(leaders)} share the first rank."
    if len(standings.complete) == 1:
        return f"{opening} {leaders[0]} ranks first."
    return (
        f"{opening} {leaders[0]} ranks first, with a mean rank of {standings.ranks[first]:.2f} "
        f"against {standings.ranks[second]:.2f} for {standings.columns[second]}."
    )


def _significance(standings: Standings) -> Iterator[str]:
    """Tests the leader on each problem.

    The runs themselves chose it, so the family is every pair on every problem, and not only the
    leader's pairs.
    """
    how, (leader, _) = standings.table.analysis, _first_two(standings)
    family = [outcome for row in standings.pairs for outcome in row]
    marks = np.reshape(statistics.marks(family, how.alpha, True), (len(standings.pairs), -1))
    own = np.array([statistics.mark_matrix(row, len(standings.columns))[leader] for row in marks])
    test = f"{how.test} test at α = {how.alpha:g}"
    if len(family) > 1:
        test += f", with Holm's correction for all {len(family):,} comparisons"
    untested, tested = int((own == TOO_FEW).sum()), own.size - len(own)
    if untested == tested:
        yield from _too_few_runs(standings, family, leader, test)
    else:
        yield f"{_wins_and_losses(standings, own)} ({test})."
        if untested:
            yield f"Runs are too few for {untested:,} of its {tested:,} comparisons."
    if standings.marks & {BETTER, WORSE} and len(family) > 1:
        yield f"The table's marks have {'a weaker' if how.holm else 'no such'} correction."


def _wins_and_losses(standings: Standings, marks: np.ndarray) -> str:
    """`marks` are the leader's against each column, (complete rows, columns)."""
    labels, (first, second) = np.array(standings.columns), _first_two(standings)
    wins, losses = marks == BETTER, marks == WORSE
    if len(marks) == 1:
        verbs = {BETTER: "significantly better than", WORSE: "significantly worse than"}
        verbs[statistics.SIMILAR] = "not significantly different from"
        found = {verb: labels[marks[0] == mark].tolist() for mark, verb in verbs.items()}
        clauses = [f"{verb} {listed(names)}" for verb, names in found.items() if names]
        return f"{labels[first]} is {', and '.join(clauses)}"
    if not (wins | losses).any():
        others = "another algorithm" if len(labels) > 2 else labels[second]
        return f"On no single problem does {labels[first]} differ significantly from {others}"

    def count(problems: np.ndarray) -> str:
        return f"{problems.sum():,}" if problems.any() else "none"

    words = (
        f"Problem by problem, {labels[first]} is significantly better than {labels[second]} on "
        f"{count(wins[:, second])} and worse on {count(losses[:, second])}"
    )
    if len(labels) == 2:
        return words
    clauses, most = [], int(wins.sum(axis=0).argmax())
    if (beats_all := wins.sum(axis=1) == len(labels) - 1).any():
        clauses.append(f"beats every other algorithm on {count(beats_all)}")
    elif wins.any() and most != second:
        clauses.append(f"beats {labels[most]} on {count(wins[:, most])}")
    if losses.any():
        clauses.append(f"loses to at least one on {count(losses.any(axis=1))}")
    return f"{words}; it {', and '.join(clauses)}" if clauses else words


def _too_few_runs(
    standings: Standings, family: list[statistics.Significance], leader: int, test: str
) -> Iterator[str]:
    how, count = standings.table.analysis, len(standings.columns)
    is_own = (np.array(np.triu_indices(count, 1)) == leader).any(axis=0)
    least = statistics.holm([one.least_p for one in family]).reshape(-1, len(is_own))[:, is_own]
    runs = [len(standings.runs[r, k].seeds) for r in standings.complete for k in standings.columns]
    yield (
        f"With {span(runs)} {'run' if max(runs) == 1 else 'runs'} a cell, no lead on a single "
        f"problem can be significant: p cannot be below {least.min():.3g} ({test})."
    )
    if needed := statistics.seeds_needed(statistics.TESTS[how.test], how.alpha, len(family)):
        shared = " in common" if how.test == "signed-rank" and min(runs) >= needed else ""
        yield f"That takes at least {needed} seeds{shared}."


def _lead_in_rank(standings: Standings) -> Iterator[str]:
    """Demšar's test of the problems as a whole: Nemenyi's, if Friedman's rejects."""
    if math.isnan(standings.friedman_p) or len(_leaders(standings)) > 1:
        return
    if not standings.can_separate_ranks:
        yield "The problems are too few to test that lead."
        return
    alpha, gaps = standings.table.analysis.alpha, standings.ranks - standings.ranks.min()
    difference = statistics.critical_difference(len(gaps), len(standings.complete), alpha)
    behind = [standings.columns[index] for index in np.flatnonzero(gaps > difference)]
    friedman = f"Friedman's {p_value(standings.friedman_p)}"
    if standings.friedman_p >= alpha:
        yield f"That lead is not significant ({friedman})."
    elif not behind:
        yield f"That lead is not significant by Nemenyi's test, despite {friedman}."
    else:
        whom = "all others" if len(behind) == len(gaps) - 1 else f"{listed(behind)} only"
        yield f"Its lead is significant over {whom} ({friedman}, then Nemenyi's test)."


def _other_leads(first: Standings, others: Sequence[Standings]) -> Iterator[str]:
    indicators: dict[tuple[str, ...], list[str]] = {}
    for other in others:
        indicators.setdefault(tuple(_leaders(other)), []).append(title_of(other.indicator))
    for leaders, names in indicators.items():
        if len(leaders) == len(first.columns):
            yield f"By {listed(names)}, none ranks above another."
        else:
            also = "also " if [*leaders] == _leaders(first) else ""
            verb = "ranks first" if len(leaders) == 1 else "share the first rank"
            yield f"By {listed(names)}, {listed(leaders)} {also}{verb}."


def _unequal_budgets(standings: Standings) -> Iterator[str]:
    cells = standings.table.cells
    budgets = [{cells[row, k].evaluations for k in standings.columns} for row in standings.complete]
    if any(len(own - {0}) > 1 for own in budgets):
        yield "The algorithms' budgets differ."
