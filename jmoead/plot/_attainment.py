"""The empirical attainment function of runs with two objectives."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoead.errors import InputError
from jmoead.plot import _scene, _style
from jmoead.results.result import Result

_NONE = np.empty((0, 2))


def attainment(
    runs: Any,
    true_front: Any = None,
    *,
    ax: Any = None,
    band: str = "iqr",
    names: Sequence[str] | None = None,
    maximize: Sequence[bool] | None = None,
    legend: bool = True,
) -> Any:
    """Draws the border of what at least half of the runs dominate, with a band, for 2 objectives.

    A run with no feasible point attains nothing, but counts among the runs.

    Args:
        runs: A `Result` with seeds; a sequence of arrays (points, 2), one for each run; or a dict
            of either by label.
        true_front: An array (points, 2), or a problem, which also gives names and directions.
        ax: Where to draw.
        band: "iqr" for what a quarter to three quarters of the runs attain, "range" for one run to
            all, or "none".
        names: The objectives' names; by default those of the result or the problem.
        maximize: Which objectives are maximised, likewise. Values keep the user's sign.
        legend: Whether to name the curves and the true front.

    Returns:
        The axes drawn on.
    """
    low, high = _style.band_ends(band)
    runs = _scene.by_label(runs)
    sets = {label: _sets(found) for label, found in runs.items()}
    pooled = {
        label: found if isinstance(found, Result) else np.concatenate([_NONE, *sets[label]])
        for label, found in runs.items()
    }
    scene = _scene.scene_of(pooled, true_front, None, names, maximize)
    signs = np.where(scene.maximize, -1, 1)[None]
    surfaces = [
        [surface([f * signs for f in own], share) for share in (low, 0.5, high)]
        for own in sets.values()
    ]
    shown = np.concatenate([scene.truth * signs, *(one for own in surfaces for one in own)])
    ax = _style.axes(ax, (4.6, 3.8))
    _style.tidy(ax)
    ax.set(xlabel=scene.titles[0], ylabel=scene.titles[1])
    least, most = (shown.min(axis=0), shown.max(axis=0)) if len(shown) else np.zeros((2, 2))
    margin = 0.05 * np.where(most > least, most - least, 1)
    corner, handles = most + margin, []
    for index, own in enumerate(surfaces):
        best, median, worst = (_staircase(points, corner) * signs for points in own)
        ink = _style.color(index)
        handles += ax.plot(*median.T, color=ink, linestyle=_style.dashes(index), linewidth=1.2)
        if band != "none" and len(best):
            outline = np.concatenate([best, worst[::-1] if len(worst) else corner * signs])
            ax.fill(*outline.T, color=ink, alpha=0.18, linewidth=0)
    if len(scene.truth):
        dots = {"ms": 1.6, "mew": 0, "color": _style.REFERENCE, "zorder": 0.9}
        handles += ax.plot(*scene.truth.T, "o", **dots)
    xlim, ylim = np.sort(np.stack([least - margin, corner]) * signs, axis=0).T
    ax.set(xlim=xlim, ylim=ylim)
    return _scene.finish(ax, scene, handles, legend, loc="best")


def surface(sets: Sequence[np.ndarray], share: float) -> np.ndarray:
    """The corners, by rising f1, of what this share of the minimised sets attain, or one does."""
    import moocore

    filled = [f for f in sets if len(f)]
    if (needed := max(1, math.ceil(share * len(sets)))) > len(filled):
        return _NONE
    # moocore knows no empty set, and rounds a percentile up to a number of sets.
    percentile = 100 * (needed - 0.5) / len(filled)
    owners = np.repeat(np.arange(len(filled)), [len(f) for f in filled])
    points = moocore.eaf(np.concatenate(filled), owners, percentiles=[percentile])[:, :2]
    return points[np.argsort(points[:, 0])]


def _sets(runs: Any) -> list[np.ndarray]:
    if isinstance(runs, Result):
        runs = [runs.front(index)[1] for index in np.ndindex(runs.valid.shape[:-1] or (1,))]
    if not np.iterable(runs):
        raise InputError("runs must be a Result, or a list with an array of points for each run")
    sets = [_scene.finite("each run", f) if np.size(f) else _NONE for f in runs]
    if any(f.shape[1] != 2 for f in sets):
        raise InputError("attainment is drawn for 2 objectives; choose two, or use plot.front")
    return sets


def _staircase(points: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """The line through a surface's corners, from one far edge of the figure to the other."""
    if not len(points):
        return _NONE
    x, y = np.repeat(points, 2, axis=0).T
    return np.column_stack([np.append(x, corner[0]), np.append(corner[1], y)])
