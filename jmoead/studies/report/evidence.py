"""The sheets behind a table of results: tests, effect sizes, feasible runs and run times."""

import math
from collections.abc import Callable

from jmoead.studies import statistics
from jmoead.studies.plan.conventions import title_of
from jmoead.studies.plan.model import Instance
from jmoead.studies.report.analysis import Standings
from jmoead.studies.report.sheets import Field, Sheet, captioned, column_titles
from jmoead.studies.report.wording import p_value


def evidence_sheets(found: list[Standings]) -> list[Sheet]:
    """Those that have something to say about one table, given its standings for each indicator."""
    first = found[0]
    made = [_friedman(found), *map(_effects, found), _feasible(first), _times(first)]
    return [sheet for sheet in made if sheet is not None]


def _friedman(found: list[Standings]) -> Sheet | None:
    first, rows = found[0], []
    how, count = first.table.analysis, len(first.complete)
    if math.isnan(first.friedman_p):
        return None
    difference = statistics.critical_difference(len(first.columns), count, how.alpha)
    # Problems on which all algorithms tie do not count towards that limit.
    is_permuted = count <= statistics.MOST_PERMUTED_PROBLEMS or any(
        one.friedman_p != one.chi_square[1] for one in found
    )
    for standings in found:
        ranks = dict(zip(standings.columns, standings.ranks, strict=True))
        statistic, approximate = standings.chi_square
        row = [
            Field(title_of(standings.indicator)),
            Field(f"{statistic:.2f}", below=p_value(approximate)),
        ]
        if is_permuted:
            row.append(Field(p_value(standings.friedman_p)))
        for label, rank in ranks.items():
            below = ""
            if how.against in ranks.keys() - {label}:
                below = p_value(statistics.nemenyi(rank - ranks[how.against], len(ranks), count))
            row.append(
                Field(
                    f"{rank:.2f}",
                    bool(rank == standings.ranks.min() < standings.ranks.max()),
                    below,
                )
            )
        rows.append(row)
    legend = (
        f"Mean ranks, with Nemenyi's p against {how.against}. The critical difference at "
        f"α = {how.alpha:g} is {difference:.2f}."
    )
    if not first.can_separate_ranks:
        legend += " No two ranks can be that far apart, so there are too few problems for the test."
    header = ["Indicator", "χ²", "Permutation test"] if is_permuted else ["Indicator", "χ²"]
    header += column_titles(first.table, first.columns)
    caption = captioned(first, f"Friedman's test over {count} problems")
    return Sheet(caption, header, rows, legend=legend)


def _effects(standings: Standings) -> Sheet | None:
    def field(row: Instance, label: str) -> Field:
        summary = standings.cells.get((row, label))
        if summary is None or not summary.mark:
            return Field("not run")
        size = statistics.effect_size_name(summary.a12)
        below = "too few runs" if summary.mark == statistics.TOO_FEW else p_value(summary.p)
        return Field(f"{summary.a12:.2f} {size}", below=below)

    how = standings.table.analysis
    if not standings.marks:
        return None
    rivals = [label for label in standings.columns if label != how.against]
    legend = f"A12, the chance that a run beats one of {how.against}, and the {how.test} test's p"
    sheet = _by_problem(
        standings, f"Effect sizes in {title_of(standings.indicator)}", rivals, field
    )
    return sheet._replace(legend=f"{legend} after Holm's correction." if how.holm else f"{legend}.")


def _feasible(standings: Standings) -> Sheet | None:
    def field(row: Instance, label: str) -> Field:
        if (scored := standings.runs.get((row, label))) is None:
            return Field("not run")
        solved = scored.solved
        return Field(f"{solved.mean():.0%} ({solved.sum():,} of {len(solved):,})")

    is_sure = all(scored.solved.all() for scored in standings.runs.values())
    if is_sure and not any(row.problem.n_constraints for row in standings.rows):
        return None
    return _by_problem(
        standings, "The share of runs with a feasible point", standings.columns, field
    )


def _times(standings: Standings) -> Sheet | None:
    def field(row: Instance, label: str) -> Field:
        scored = standings.runs.get((row, label))
        return Field("not run" if scored is None else _seconds(scored.seconds))

    found = standings.runs
    timed = {label for (_, label), scored in found.items() if not math.isnan(scored.seconds)}
    if not (labels := [label for label in standings.columns if label in timed]):
        return None
    totals = [
        sum(scored.compile_seconds for key, scored in found.items() if key[1] == label)
        for label in labels
    ]
    footer = ["Compiling, in all", *(_seconds(total) if total else "" for total in totals)]
    sheet = _by_problem(standings, "Run time: seconds a run", labels, field)
    return sheet._replace(footer=[[*map(Field, footer)]]) if any(totals) else sheet


def _seconds(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    if value < 1e-4:
        return "< 0.0001"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(max(value, 0.01))))}f}"


def _by_problem(
    standings: Standings, caption: str, labels: list[str], field: Callable[[Instance, str], Field]
) -> Sheet:
    rows = [[Field(row.title), *(field(row, label) for label in labels)] for row in standings.rows]
    header = ["Problem", *column_titles(standings.table, labels)]
    return Sheet(captioned(standings, caption), header, rows)
