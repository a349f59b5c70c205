"""A table's figures, laid out from `jmoead.plot`."""

import functools
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jmoead import plot
from jmoead.io import escapes
from jmoead.plot import _style
from jmoead.plot._fronts import draw_scene
from jmoead.plot._scene import on_one_scale, scene_of
from jmoead.results.result import load
from jmoead.studies import statistics
from jmoead.studies.execution.scores import Scored
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.conventions import best_points, costs, title_of
from jmoead.studies.plan.entries import as_label
from jmoead.studies.plan.model import Cell, Instance
from jmoead.studies.report.analysis import Standings
from jmoead.studies.report.layout import balanced, chunks
from jmoead.studies.report.sheets import PERFORMANCE, column_titles
from jmoead.studies.report.wording import p_value

_PANELS_A_FIGURE = 12
_PANELS_A_ROW = 4
_FRONTS_A_ROW = 5
# Inches, for a plane, a space and parallel coordinates.
_FRONT_PANELS = {2: (3.0, 2.6), 3: (3.2, 3.1), 4: (4.0, 2.8)}


class Drawing(NamedTuple):
    """A matplotlib figure, a word for its file's name, and what it shows."""

    figure: Any
    kind: str
    caption: str


def drawings(standings: Standings, store: Store) -> Iterator[Drawing]:
    """The figures that the table asks for, one at a time."""
    artist = _Artist(standings, store)
    for kind in standings.table.figures:
        yield from getattr(artist, kind)()


class _Artist:
    def __init__(self, standings: Standings, store: Store) -> None:
        self.standings, self.store = standings, store
        self.table, self.indicator = standings.table, standings.indicator
        self.name, self.labels = title_of(self.indicator), standings.columns
        self.titles = column_titles(self.table, self.labels)
        self.rows = [row for row in standings.rows if row in self.table.drawn]

    def convergence(self) -> Iterator[Drawing]:
        def draw(ax: Any, row: Instance) -> None:
            # An algorithm without runs keeps its place, and so the others keep their colours.
            curves: dict[str, Any] = dict.fromkeys(self.labels, ([0], [[np.nan]]))
            for label, scored in self._scored(row).items():
                curves[label] = scored.evaluations[:, None], scored.values[self.indicator][:, None]
                if self.indicator in scored.curves:
                    curves[label] = scored.steps, scored.curves[self.indicator]
            plot.convergence(curves, self.name, ax=ax, legend=False, log=self._log)

        caption = f"{self.name} during the runs: the median, and the middle half of the runs."
        cells = [self.table.cells[row, label] for row in self.rows for label in self._scored(row)]
        if any(cell.is_rival for cell in cells):
            caption += " Another tool's run has only its end."
        if all(cell.is_rival for cell in cells):
            return
        for figure in self._panels(draw, self.rows):
            _legend(figure, figure.axes[0].lines, self.titles)
            yield Drawing(figure, "convergence", caption)

    def attainment(self) -> Iterator[Drawing]:
        def draw(ax: Any, row: Instance) -> None:
            runs: dict[str, Any] = {label: [] for label in self.labels}
            for label, scored in self._scored(row).items():
                runs[label] = self.store.load(self.table.cells[row, label], scored.seeds).f
            plot.attainment(runs, row.problem, ax=ax, legend=False)

        caption = (
            "Attainment: the border of what half of the runs dominate, in a band from a quarter to "
            "three quarters of them; a known true front is grey."
        )
        rows = [row for row in self.rows if row.problem.n_obj == 2]
        for figure in self._panels(draw, rows, (3.6, 3.1), 3):
            _legend(figure, figure.axes[0].lines[: len(self.labels)], self.titles)
            yield Drawing(figure, "attainment", caption)

    def boxes(self) -> Iterator[Drawing]:
        def draw(ax: Any, row: Instance) -> None:
            found = {k: scored.values[self.indicator] for k, scored in self._scored(row).items()}
            samples: dict[str, Any] = {
                self._tick(label): found.get(label, []) for label in self.labels
            }
            plot.boxes(samples, self.name, ax=ax, log=self._log)
            ax.set_xlabel(escapes.matplotlib(self._swept or "") if self._is_one_sweep else "")

        for figure in self._panels(draw, self.rows):
            yield Drawing(figure, "boxes", f"Final {self.name}, with a dot for each run.")

    def sweep(self) -> Iterator[Drawing]:
        key = self._swept
        if key is None:
            return
        series: dict[str, list[str]] = {}
        for label in self.labels:
            if key in self.table.columns[label]:
                series.setdefault(self.table.families[label], []).append(label)

        def draw(ax: Any, row: Instance) -> None:
            found = self._scored(row)
            for index, labels in enumerate(series.values()):
                run = sorted((self.table.columns[k][key], k) for k in labels if k in found)
                values = [found[label].values[self.indicator] for _, label in run]
                mean, width = np.reshape([*map(statistics.mean_and_deviation, values)], (-1, 2)).T
                x, ink = [value for value, _ in run], _style.color(index)
                ax.plot(x, mean, color=ink, marker=_style.marker(index), ms=4, linewidth=1.5)
                ax.fill_between(x, mean - width, mean + width, color=ink, alpha=0.18, linewidth=0)
            _style.tidy(ax)
            ax.set(xlabel=escapes.matplotlib(key), ylabel=escapes.matplotlib(self.name))

        caption = f"Final {self.name} against {key}: the mean and one standard deviation."
        for figure in self._panels(draw, self.rows):
            _legend(figure, figure.axes[0].lines, list(series))
            yield Drawing(figure, "sweep", caption)

    def fronts(self) -> Iterator[Drawing]:
        across = balanced(len(self.labels), _FRONTS_A_ROW)
        lines = math.ceil(len(self.labels) / across)
        caption = (
            f"The front of the run with the median {self.name}, on one scale for each problem; a "
            "known true front is grey."
        )
        for kind, panel in _FRONT_PANELS.items():
            alike = [row for row in self.rows if min(row.problem.n_obj, 4) == kind]
            for rows in chunks(alike, max(1, 4 // lines)):
                figure, axes = _grid(lines * len(rows), across, panel)
                if kind == 3:
                    # The layout does not make room for the labels of 3-D axes.
                    figure.get_layout_engine().set(w_pad=0.18, h_pad=0.15)
                for row, places in zip(rows, axes.reshape(len(rows), -1), strict=True):
                    self._draw_fronts(row, places)
                yield Drawing(figure, "fronts", caption)

    def ranks(self) -> Iterator[Drawing]:
        count, alpha = len(self.standings.complete), self.table.analysis.alpha
        if count < 2:
            return
        ranks = dict(zip(self.titles, self.standings.ranks, strict=True))
        caption = f"Friedman ranks by {self.name} over {count} problems"
        difference = statistics.critical_difference(len(ranks), count, alpha)
        if math.isnan(self.standings.friedman_p) or not self.standings.can_separate_ranks:
            figure, axes = _grid(1, 1, (5.5, 0.9 + 0.32 * len(ranks)))
            plot.ranks(ranks, ax=axes[0])
        else:
            width = 4.6 + 0.17 * max(map(len, ranks))
            figure, axes = _grid(1, 1, (width, 1.2 + 0.19 * len(ranks)))
            plot.critical_difference(ranks, difference, ax=axes[0])
            caption += (
                f" ({p_value(self.standings.friedman_p)}). A bar joins algorithms that Nemenyi's "
                f"test cannot tell apart at α = {alpha:g}"
            )
        yield Drawing(figure, "ranks", f"{caption}.")

    def performance(self) -> Iterator[Drawing]:
        complete = self.standings.complete
        if not self.standings.has_performance:
            return
        figure, axes = _grid(1, 2, (5.0, 3.4), width_ratios=(2, 3))
        sizes = [str(row.problem.n_obj) for row in complete]
        names = [row.label for row in complete]
        for ax, groups, title in zip(axes, (sizes, names), ("Objectives", ""), strict=True):
            kinds = list(dict.fromkeys(groups))
            means = [self.standings.performance[np.array(groups) == k].mean(axis=0) for k in kinds]
            for index, line in enumerate(np.transpose(means)):
                style = {"marker": _style.marker(index), "linestyle": _style.dashes(index)}
                ax.plot(line, color=_style.color(index), ms=4, linewidth=1.2, **style)
            _style.tidy(ax, grid="y")
            slant = {} if title else {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
            ax.set_xticks(range(len(kinds)), map(escapes.matplotlib, kinds), **slant)
            ax.set(xlabel=title, ylabel=PERFORMANCE)
        _legend(figure, axes[0].lines, self.titles)
        caption = f"The mean number of algorithms with a significantly better {self.name}."
        yield Drawing(figure, "performance", caption)

    def _draw_fronts(self, row: Instance, places: Sequence[Any]) -> None:
        found, scenes = self._scored(row), {}
        for index, ax in enumerate(places):
            if index >= len(self.labels) or self.labels[index] not in found:
                ax.set_axis_off()
                continue
            label = self.labels[index]
            order = np.argsort(costs(self.indicator, found[label].values[self.indicator]))
            seed = found[label].seeds[order[(len(order) - 1) // 2]]
            ax.set_title(_title(f"{self.titles[index]} on {row.title}"))
            points = self._front(self.table.cells[row, label], seed)
            scenes[index] = scene_of(points, row.problem, run=None, names=None, maximize=None)
        for index, scene in zip(scenes, on_one_scale([*scenes.values()]), strict=True):
            ax = draw_scene(places[index], scene, _style.color(index), legend=False)
            ax.title.set_fontsize("medium")

    def _front(self, cell: Cell, seed: int) -> Any:
        """One run's front; with noise the run itself, which has the errors to draw."""
        problem = cell.instance.problem
        if not problem.noisy or cell.is_of_files:
            return best_points(self.store.load(cell, [seed]).f[0], problem.outline)
        runs = load(self.store.files(cell)[seed])
        place = runs.info["seeds"].index(seed)
        return jax.tree.map(lambda leaf: leaf[place], runs).replace(outline=problem.outline)

    def _panels(
        self,
        draw: Callable[[Any, Instance], None],
        chosen: list[Instance],
        panel: tuple[float, float] = (3.1, 2.7),
        most_across: int = _PANELS_A_ROW,
    ) -> Iterator[Any]:
        for rows in chunks(chosen, _PANELS_A_FIGURE):
            across = balanced(len(rows), most_across)
            figure, axes = _grid(math.ceil(len(rows) / across), across, panel)
            for ax, row in zip(axes, rows, strict=False):
                ax.set_title(_title(row.title), fontsize="medium")
                draw(ax, row)
            for ax in axes[len(rows) :]:
                ax.remove()
            yield figure

    def _scored(self, row: Instance) -> dict[str, Scored]:
        runs = self.standings.runs
        return {label: runs[row, label] for label in self.labels if (row, label) in runs}

    @property
    def _log(self) -> bool | None:
        return False if self.indicator == "hv" else None

    @functools.cached_property
    def _swept(self) -> str | None:
        """The one number that the table's grids vary, if there is just one."""
        grids = [self.table.columns[label] for label in self.labels]
        keys = {key for grid in grids for key in grid}
        is_numeric = all(type(value) in (int, float) for grid in grids for value in grid.values())
        return keys.pop() if len(keys) == 1 and is_numeric else None

    @functools.cached_property
    def _is_one_sweep(self) -> bool:
        is_swept = all(self._swept in self.table.columns[label] for label in self.labels)
        return is_swept and len({*map(self.table.families.get, self.labels)}) == 1

    def _tick(self, label: str) -> str:
        if self._is_one_sweep:
            return as_label(*self.table.columns[label].values())
        return self.titles[self.labels.index(label)]


def _grid(down: int, across: int, panel: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure((across * panel[0], down * panel[1] + 0.3), layout="constrained")
    return figure, figure.subplots(down, across, squeeze=False, **options).ravel()


def _legend(figure: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    room = int(figure.get_figwidth() / (0.6 + 0.075 * max(map(len, labels))))
    across = balanced(len(labels), max(1, room))
    _style.legend(figure, list(handles), labels, loc="outside upper center", ncols=across)


def _title(text: str) -> str:
    return escapes.matplotlib(textwrap.fill(text, 30, break_on_hyphens=False))
