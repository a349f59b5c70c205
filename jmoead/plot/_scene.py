"""What a figure of objective vectors shows, whatever form its arguments came in."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmoead.errors import InputError
from jmoead.io import escapes
from jmoead.ops.inputs import numbers
from jmoead.plot import _fonts, _style
from jmoead.problem.problem import Problem
from jmoead.results import estimates
from jmoead.results.result import Result

_TRUE = "True front"
_EMPTY = "No feasible point"


@dataclasses.dataclass(frozen=True)
class Scene:
    """Finite points in the user's sign, by label, and names that are escaped for drawing.

    `margins` has the reach of the error bars, in the shape of the points, for a set with errors.
    `corners` are points that the axes also cover, and that are not drawn.
    """

    sets: dict[Any, np.ndarray]
    margins: dict[Any, np.ndarray]
    truth: np.ndarray
    names: list[str]
    maximize: list[bool]
    corners: Sequence[np.ndarray] = ()

    @property
    def covered(self) -> np.ndarray:
        """All points that the axes must reach, (points, n_obj)."""
        return np.vstack([self.truth, *self.sets.values(), *self.corners])

    @property
    def titles(self) -> list[str]:
        pairs = zip(self.names, self.maximize, strict=True)
        return [f"{name} (maximised)" if is_maximised else name for name, is_maximised in pairs]


def by_label(given: Any, unnamed: str | None = "Found") -> Mapping[Any, Any]:
    """A dict as it is. Anything else is one entry, under its algorithm if it is a `Result`."""
    if isinstance(given, Mapping):
        return given
    return {given.algorithm if isinstance(given, Result) else unnamed: given}


def scene_of(points: Any, truth: Any, run: Any, names: Any, maximize: Any) -> Scene:
    points = by_label(points)
    if not points:
        raise InputError("there is nothing to draw; pass a result, points, or a dict of them")
    sets, margins = {}, {}
    for label, found in points.items():
        if isinstance(found, Result):
            rows = found._front_rows(run)
            if found.f_error is not None:
                margins[label] = estimates.margins(found._flat(found.f_error)[rows])
            found = found._flat(found.f)[rows]
        sets[label] = finite("points", found)
    n_obj = next(iter(sets.values())).shape[1]
    known: list[Any] = [found.outline for found in points.values() if isinstance(found, Result)]
    if isinstance(truth, Problem):
        known.append(truth)
        truth = None if truth.front is None else truth.pareto_front(1000)
    truth = np.zeros((0, n_obj)) if truth is None else finite("true_front", truth)
    if names is None:
        names = (known and known[0].objective_names) or [f"f{k + 1}" for k in range(n_obj)]
    if maximize is None:
        maximize = (known and known[0].maximize) or [False] * n_obj
    if {len(names), len(maximize), *(f.shape[1] for f in (truth, *sets.values()))} != {n_obj}:
        raise InputError(
            f"the points have {n_obj} objectives; give every set, true_front, names and maximize "
            "that many"
        )
    labels = [
        f"$f_{{{k + 1}}}$" if name == f"f{k + 1}" else escapes.matplotlib(name)
        for k, name in enumerate(names)
    ]
    return Scene(sets, margins, truth, labels, [bool(flag) for flag in maximize])


def on_one_scale(scenes: Sequence[Scene]) -> list[Scene]:
    """The scenes of one problem with the same limits, so that the eye can compare them."""
    reached = [scene.covered for scene in scenes]
    for scene in scenes:
        for label, margins in scene.margins.items():
            reached += [scene.sets[label] + sign * margins for sign in (-1, 1)]
    points = finite("points", np.vstack(reached))
    corners = [points.min(axis=0), points.max(axis=0)] if len(points) else []
    return [dataclasses.replace(scene, corners=corners) for scene in scenes]


def finite(name: str, points: Any) -> np.ndarray:
    f = np.asarray(numbers(name, points), np.float64)
    if f.ndim != 2 or f.shape[1] < 2:
        raise InputError(f"{name} must have shape (points, n_obj), not {f.shape}; pass one set")
    return f[np.isfinite(f).all(axis=1)]


def finish(ax: Any, scene: Scene, handles: list[Any], legend: bool, **place: Any) -> Any:
    """Adds the legend, for a handle of each set and then any of the true front."""
    if not any(len(f) for f in scene.sets.values()):
        _style.say(ax, _EMPTY)
    if legend and len(handles) > 1:
        _style.legend(ax, handles, [*scene.sets, _TRUE][: len(handles)], **place)
        for handle in ax.get_legend().legend_handles:
            handle.set_markersize(4.5)
    return _fonts.fit(ax)
