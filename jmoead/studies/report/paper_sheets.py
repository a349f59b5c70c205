"""The printed tables that set a study beside its paper."""

import collections
import math

from jmoead.studies.execution.scores import Scores
from jmoead.studies.plan.conventions import title_of
from jmoead.studies.plan.model import Paper
from jmoead.studies.report import verdicts
from jmoead.studies.report.sheets import Field, Sheet
from jmoead.studies.report.verdicts import Comparison
from jmoead.studies.report.wording import number, span, suit_decimals


def summary(paper: Paper, found: list[Comparison], scores: Scores) -> list[Sheet]:
    """How many values have each verdict, and the verdict on each claim."""
    rows = []
    for name, members in verdicts.tallies(found, paper).items():
        counts = collections.Counter(member.verdict for member in members)
        compared = sum(counts[verdict] for verdict in verdicts.COMPARED)
        runs = [member.runs for member in members if member.runs]
        words = [name, span(runs) if runs else ""]
        for verdict in verdicts.VERDICTS:
            whole = compared if verdict in verdicts.COMPARED else len(members)
            words.append(f"{counts[verdict]} of {whole}" if whole else "")
        rows.append([Field(text) for text in words])
    header = ["Values of", "Runs", *map(str.capitalize, verdicts.VERDICTS)]
    notes = [
        verdicts.coverage(found),
        verdicts.RULE,
        "Matches, better and worse are out of the comparable values that have run, and the rest "
        "out of all. A value printed in several tables counts once. Spread has rows of its own.",
        f"Published values: {paper.credit}",
    ]
    sheets = [Sheet("Our means beside the published ones", header, rows, notes=notes)]
    claims = []
    for claim in paper.claims:
        verdict, evidence = verdicts.judge(claim, scores)
        claims.append([Field(claim.text), Field(verdict, verdict=verdict), Field(evidence)])
    if claims:
        header = ["Claim", "Verdict", "Our runs"]
        sheets.append(Sheet("The paper's claims", header, claims, is_prose=True))
    return sheets


def side_by_side(found: list[Comparison]) -> Sheet:
    """A line for each value, for a terminal, which has no room for a second line in a cell."""
    in_decimals = all(suit_decimals(one.indicator, [one.mean, one.published.mean]) for one in found)
    rows = []
    for one in verdicts.distinct(found):
        is_known = one.verdict in verdicts.COMPARED and math.isfinite(one.difference)
        words = [title_of(one.indicator), one.cell.instance.title, one.cell.label]
        words += [
            number(value, one.indicator, in_decimals=in_decimals)
            for value in (one.mean, one.published.mean)
        ]
        words += [f"{one.difference:+z.1%}" if is_known else "", one.verdict]
        rows.append([Field(text) for text in words])
    header = ["Indicator", "Problem", "Algorithm", "Ours", "Published", "Difference", "Verdict"]
    return Sheet("Each mean beside the published one", header, rows)
