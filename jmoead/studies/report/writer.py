"""Writes a study's files: the runs, the tables, the figures and the page that holds them all."""

import base64
import io
import itertools
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jmoead.io import escapes
from jmoead.io.files import replacing, write_text
from jmoead.io.tables import write_csv
from jmoead.plot import _fonts
from jmoead.studies.execution.scores import Scores
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.model import RUN_COLUMNS, Cell, StudyPlan
from jmoead.studies.report import findings, formats, methods, paper_sheets, sheets, verdicts
from jmoead.studies.report.analysis import Standings, analyse
from jmoead.studies.report.evidence import evidence_sheets
from jmoead.studies.report.figures import Drawing, drawings
from jmoead.studies.report.paths import without_folders
from jmoead.studies.report.sheets import Sheet

_DOTS_AN_INCH = 170
_PIXELS_AN_INCH = 96
_FIGURE_FILE = re.compile(r"figures/([\w-]+\.pdf)</figcaption>")


def run_columns(plan: StudyPlan, scores: Scores) -> dict[str, list[Any]]:
    """One row for each run. An indicator that no table shows for the problem is NaN."""
    names = [*RUN_COLUMNS, *map(str, plan.indicators)]
    rows = []
    for cell in filter(scores.cells.__contains__, plan.cells):
        scored, row = scores.cells[cell], cell.instance
        blank = np.full(len(scored.seeds), np.nan)
        values = [scored.values.get(name, blank).tolist() for name in plan.indicators]
        for run in zip(scored.seeds, scored.evaluations.tolist(), *values, strict=True):
            rows.append((cell.label, row.label, row.problem.n_obj, *run))
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


class _Section(NamedTuple):
    """One table of the plan. `standings` are those of its first indicator."""

    standings: Standings
    results: list[Sheet]
    evidence: list[Sheet]

    @property
    def heading(self) -> str:
        return sheets.heading(self.standings)


class _Image(NamedTuple):
    """A figure on the page: its PNG in base 64, its width in pixels, and the name of its PDF."""

    png: str
    width: int
    caption: str
    file: str


class Report:
    """Everything that is shown of the runs that are stored.

    Attributes:
        findings: The paragraphs that every format opens with, in plain text.
    """

    def __init__(self, plan: StudyPlan, scores: Scores, failures: Mapping[Cell, str]) -> None:
        self.plan, self.scores, self._departure = plan, scores, plan.departure
        self.failures = [f"{cell}: {without_folders(cause)}" for cell, cause in failures.items()]
        self.comparisons = list(verdicts.comparisons(plan, scores))
        self.summary: list[Sheet] = []
        paragraphs = []
        if plan.paper is not None:
            paragraphs.append(findings.of_paper(plan.paper, self.comparisons, scores))
            self.summary = [
                *map(self._noted, paper_sheets.summary(plan.paper, self.comparisons, scores))
            ]
        self.sections: list[_Section] = []
        for table in plan.tables:
            found = [analyse(table, indicator, scores) for indicator in table.indicators]
            if found[0].rows:
                paragraphs.append(findings.of_table(found))
                evidence = [*map(self._noted, evidence_sheets(found))]
                self.sections.append(_Section(found[0], [*map(self._sheet, found)], evidence))
        paragraphs += [findings.of_gaps(plan, scores, failures), self._departure]
        self.findings = [*filter(None, paragraphs)]
        firsts = [section.standings for section in self.sections]
        self.methods: list[Sheet] = []
        if firsts:
            self.methods = methods.settings_sheets(plan, scores)
            self.methods.append(methods.conventions_sheet(plan, firsts, scores))

    @property
    def sheets(self) -> list[Sheet]:
        """The main ones, which a terminal shows."""
        return self.summary + [sheet for section in self.sections for sheet in section.results]

    def write(self, store: Store, with_figures: bool) -> None:
        """Replaces each file in the study's folder whole, the cheap ones first."""
        folder = store.root
        write_csv(folder / "runs.csv", run_columns(self.plan, self.scores))
        if self.plan.paper is not None:
            write_csv(folder / "comparison.csv", self._comparison_columns())
            write_text(folder / "summary.md", self._markdown(self.summary))
        tables = [sheet for one in self.sections for sheet in one.results + one.evidence]
        everything = self.summary + tables + self.methods
        write_text(folder / "table.md", self._markdown(everything))
        write_text(folder / "table.tex", formats.latex_document(self.findings, everything))
        earlier = _figures_on(folder / "report.html")
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("ignore", "Glyph|.*constrained_layout")
            warnings.simplefilter("always", _fonts.MissingFontWarning)
            write_text(folder / "report.html", self._page(store, with_figures))
        for name in earlier - _figures_on(folder / "report.html"):
            (folder / "figures" / name).unlink(missing_ok=True)
        # One of each kind, since every panel has the same labels.
        for warning in {one.category: one for one in caught}.values():
            warnings.warn(warning.message, stacklevel=2)

    def _sheet(self, standings: Standings) -> Sheet:
        published = {
            found.cell: found
            for found in self.comparisons
            if found.table is standings.table and found.indicator == standings.indicator
        }
        return self._noted(sheets.results_sheet(standings, published))

    def _noted(self, sheet: Sheet) -> Sheet:
        """With the departure from the papers, on every sheet since each may be copied alone."""
        return sheet._replace(notes=[*filter(None, [self._departure]), *sheet.notes])

    def _comparison_columns(self) -> dict[str, list[Any]]:
        def short(value: float) -> str:
            return "" if np.isnan(value) else f"{value:.6g}"

        found = self.comparisons
        return {
            "table": [one.table.name for one in found],
            "algorithm": [one.cell.label for one in found],
            "problem": [one.cell.instance.label for one in found],
            "n_obj": [one.cell.instance.problem.n_obj for one in found],
            "indicator": [one.indicator for one in found],
            "runs": [one.runs for one in found],
            "mean": [short(one.mean) for one in found],
            "std": [short(one.std) for one in found],
            "published_mean": [one.published.mean for one in found],
            "published_std": [short(one.published.std) for one in found],
            "difference_percent": [short(round(100 * one.difference, 2) + 0.0) for one in found],
            "verdict": [one.verdict for one in found],
            "reason": [one.published.not_comparable for one in found],
        }

    def _markdown(self, found: list[Sheet]) -> str:
        failed = [f"Failed: {escapes.markdown(failure)}\n" for failure in self.failures]
        title = f"# {escapes.markdown(self.plan.title)}\n"
        opening = [f"{formats.markdown_paragraph(text)}\n" for text in self.findings]
        return "\n".join([title, *opening, *failed, *map(formats.markdown, found)])

    def _page(self, store: Store, with_figures: bool) -> str:
        names: set[str] = set()
        return formats.html_page(
            title=self.plan.title,
            findings=self.findings,
            failures=self.failures,
            summary=self.summary,
            sections=self.sections,
            images=[
                _images(section.standings, store, names) if with_figures else []
                for section in self.sections
            ],
            methods=self.methods,
            provenance=self._provenance(store),
        )

    def _provenance(self, store: Store) -> str:
        infos = [info for cell in self.scores.cells for info in store.pieces(cell).values()]
        origins = sorted({_origin(info) for info in infos})
        if any(cell.is_of_files for cell in self.scores.cells):
            origins.append("other tools")
        runs = sum(len(scored.seeds) for scored in self.scores.cells.values())
        return (
            f"{runs:,} runs in {len(self.scores.cells):,} of {len(self.plan.cells):,} cells, "
            f"made with: {'; '.join(origins)}."
        )


def _figures_on(page: Path) -> set[str]:
    """The files that a report names, which tells them from what the user keeps beside them."""
    try:
        return {*_FIGURE_FILE.findall(page.read_text("utf-8", errors="replace"))}
    except FileNotFoundError:
        return set()


def _free_name(stem: str, taken: set[str]) -> str:
    numbered = (f"{stem}-{count}" for count in itertools.count(2))
    return next(name for name in itertools.chain([stem], numbered) if name not in taken)


def _origin(info: Mapping[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in info["versions"].items())
    return f"{versions} on {info['device']}"


def _images(standings: Standings, store: Store, names: set[str]) -> list[_Image]:
    """Draws and saves a table's figures. `names` holds the files' names that are taken."""
    table = re.sub(r"\W+", "-", standings.table.name.lower()).strip("-")[:60]
    images = []
    for drawing in drawings(standings, store):
        name = _free_name("-".join(filter(None, [table, drawing.kind])), names)
        names.add(name)
        images.append(_saved(drawing, store.root / "figures" / f"{name}.pdf"))
    return images


def _saved(drawing: Drawing, path: Path) -> _Image:
    """Writes the figure for print, and returns it for the page."""
    import matplotlib

    figure, image = _fonts.fit(drawing.figure), io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_AN_INCH)
    figure.set_layout_engine("none")
    # Publishers refuse matplotlib's default Type 3 fonts.
    with replacing(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format="pdf", dpi=300, metadata={"CreationDate": None})
    width = round(figure.get_figwidth() * _PIXELS_AN_INCH)
    return _Image(base64.b64encode(image.getvalue()).decode(), width, drawing.caption, path.name)
