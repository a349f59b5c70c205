"""What a paper's section on methods needs: every algorithm's settings, and the conventions."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jmoead.algorithms.registry import RECIPES, recipe_of
from jmoead.changes.fingerprint import of_structure
from jmoead.engines.configuration import describe
from jmoead.studies import statistics
from jmoead.studies.execution.scores import Scores
from jmoead.studies.plan.conventions import title_of
from jmoead.studies.plan.model import Cell, Instance, StudyPlan
from jmoead.studies.report.analysis import Standings
from jmoead.studies.report.layout import chunks
from jmoead.studies.report.paths import without_folders
from jmoead.studies.report.sheets import RIVAL_MARK, Field, Sheet, column_title
from jmoead.studies.report.wording import span

_POINTS = re.compile(r"(?<= \()[\d,]+(?= points\))")
_LONGEST_LIST = 8
_MOST_ACROSS = 5


def settings_sheets(plan: StudyPlan, scores: Scores) -> list[Sheet]:
    """Settings × the algorithms that have runs, a few of those to a sheet."""
    groups: dict[str, list[Cell]] = {}
    for cell in filter(scores.cells.__contains__, plan.cells):
        groups.setdefault(column_title(cell), []).append(cell)
    sheets: list[Sheet] = []
    for labels in chunks(list(groups), _MOST_ACROSS):
        columns = {label: _column(groups[label]) for label in labels}
        rows = [
            [Field(name), *(Field(column.get(name, "")) for column in columns.values())]
            for name in dict.fromkeys(name for column in columns.values() for name in column)
        ]
        caption = "Algorithms and their settings" + (" (continued)" if sheets else "")
        widths = 0.13, *[round(0.85 / len(columns) - 0.025, 3)] * len(columns)
        sheets.append(Sheet(caption, ["Setting", *columns], rows, is_prose=True, widths=widths))
    return sheets


def _column(cells: list[Cell]) -> dict[str, str]:
    sources = [
        (cell.instance, f"Another tool: {without_folders(cell.algorithm.source)}")
        for cell in cells
        if cell.is_rival
    ]
    words = "; ".join(text + on for text, on in _by_problem(sources))
    column = {"Source": words or _source(cells[0].requested)}
    found = [(cell.instance, _settings(cell)) for cell in cells if not cell.is_older]
    for name in dict.fromkeys(name for _, own in found for name in own):
        values = [(row, own.get(name, "")) for row, own in found]
        column[name] = "; ".join(text + on for text, on in _by_problem(values) if text)
    if len(found) < len(cells):
        column["Source"] += ". Its older runs have the settings that their files record"
    return column


def _source(algorithm: Any) -> str:
    if not of_structure(jax.tree.structure(algorithm)).is_ours:
        return "Parts of the user's own, in jmoead"
    # A paper is credited only if the algorithm both goes by its id and is built from its recipe.
    if algorithm.name not in RECIPES or recipe_of(algorithm) is None:
        return "A recipe of the user's own, of jmoead's parts"
    return f"jmoead's {algorithm.name} ({RECIPES[algorithm.name].paper})"


def _settings(cell: Cell) -> dict[str, str]:
    if cell.is_rival:
        found = describe(cell.algorithm.settings())
    else:
        found = describe(cell.algorithm)
        found = {"engine": found.pop("kind"), **found, "name": None}
        if successor := found.pop("successor", None):
            engine = f"{found.pop('engine')} to {successor.pop('kind')}"
            first = {f"{name}, before the handover": value for name, value in found.items()}
            found = {"engine": engine, **successor, **first, "name": None}
    return {name: _words(value) for name, value in found.items() if value is not None}


def _words(value: Any) -> str:
    if isinstance(value, dict):
        # The one setting whose None a reader needs spelled out.
        unset = {"mutation_rate": "1/variables"}
        given = {k: unset.get(k) if v is None else v for k, v in value.items() if k != "kind"}
        inner = ", ".join(f"{k}={_words(v)}" for k, v in given.items() if v is not None)
        return " ".join(filter(None, [str(value.get("kind", "")), inner and f"({inner})"]))
    if isinstance(value, list):
        size = np.array(value, object).size
        return f"{size:,} values" if size > _LONGEST_LIST else f"[{', '.join(map(_words, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.7g}" if isinstance(value, float) else without_folders(str(value))


def conventions_sheet(plan: StudyPlan, sections: list[Standings], scores: Scores) -> Sheet:
    """All that the tables leave unsaid. `sections` has one of each table's standings."""
    rows = [[Field(topic), Field(text)] for topic, text in _conventions(plan, sections, scores)]
    return Sheet("Conventions", ["Topic", "Convention"], rows, is_prose=True, widths=(0.14, 0.8))


def _conventions(
    plan: StudyPlan, sections: list[Standings], scores: Scores
) -> Iterator[tuple[str, str]]:
    for name in plan.indicators:
        found = {row: text for (row, own), text in scores.conventions.items() if own == name}
        if found:
            yield title_of(name), without_folders(" ".join(_scoring(found)))
    yield (
        "Rows",
        "Objectives (M), variables (D), population (N) and evaluations a run (FE), as a range "
        "where the algorithms differ. The best of a row is in bold.",
    )
    marks = {mark for one in sections for mark in one.marks}
    if marks - {statistics.TOO_FEW}:
        yield (
            "Marks",
            "+, − and ≈ are significantly better than, worse than and not told apart from the "
            "algorithm that the caption names, by Wilcoxon's two-sided test on each problem.",
        )
    if marks:
        yield (
            "Effect size",
            "Vargha and Delaney's A12, in which a tie counts half. It is small from 0.56, medium "
            "from 0.64 and large from 0.71, and likewise below 0.5.",
        )
    if any(one.complete for one in sections):
        yield (
            "Ranks",
            "On each problem that every algorithm ran, the table's means or medians are ranked "
            "from 1 for the best, and ties share their ranks. The performance score is the mean "
            "number of significantly better algorithms.",
        )
    if not all(np.isnan(one.friedman_p) for one in sections):
        yield (
            "Friedman's test",
            "χ² is corrected for ties. Its p is rough for few problems, so up to 15 also get a "
            "permutation test. Nemenyi's post-hoc test allows for comparing all pairs: two mean "
            "ranks differ if they are more than the critical difference apart.",
        )
    if not all(scored.solved.all() for scored in scores.cells.values()):
        yield (
            "Infeasible runs",
            "A run with no feasible point ranks last. It scores 0 in hypervolume, and otherwise "
            "the worse infinity, which a mean then is too.",
        )
    if not all(np.isnan(scored.seconds) for scored in scores.cells.values()):
        yield (
            "Run time",
            "Wall time, on the machine as it then was. jmoead runs a cell's seeds together, so "
            "its time is divided by their number; it includes the records for convergence curves "
            "but not compiling, which cells share. Another tool's function is timed whole.",
        )
    if labels := dict.fromkeys(cell.label for cell in scores.cells if cell.is_rival):
        yield (
            f"Other tools{RIVAL_MARK}",
            f"Another tool made the runs of {', '.join(labels)}. Their fronts are scored like all "
            "others, but their budgets, populations and feasibility are taken on trust.",
        )


def _scoring(found: dict[Instance, str]) -> Iterator[str]:
    """Conventions that differ only in the size of the front are told as one."""
    kinds = {row: _POINTS.sub("\0", text) for row, text in found.items()}
    for kind, on in _by_problem(kinds.items()):
        sizes = [n for row in found if kinds[row] == kind for n in _POINTS.findall(found[row])]
        text = kind.replace("\0", span([int(size.replace(",", "")) for size in sizes]))
        text = f"{on.lstrip()}: {text}" if on else text
        yield f"{text[0].upper()}{text[1:]}."


def _by_problem(pairs: Iterable[tuple[Instance, str]]) -> list[tuple[str, str]]:
    """Each distinct text, and where it holds unless that is everywhere."""
    groups: dict[str, list[Instance]] = {}
    for row, text in dict.fromkeys(pairs):
        groups.setdefault(text, []).append(row)
    if len(groups) == 1:
        return [(text, "") for text in groups]
    sizes = {text: sorted({row.problem.n_obj for row in rows}) for text, rows in groups.items()}
    if sum(map(len, sizes.values())) == len(set().union(*sizes.values())):
        return [(text, f" with {', '.join(map(str, sizes[text]))} objectives") for text in groups]
    return [(text, f" on {', '.join(row.title for row in rows)}") for text, rows in groups.items()]
