"""Sets of objective vectors: in the plane, in space, or in parallel coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoead.plot import _style
from jmoead.plot._scene import Scene, finish, scene_of

_MOST_TRUE_LINES = 300
# Beyond this many marks, a vector file holds them as an image and stays small.
_MOST_VECTOR_MARKS = 2500


def front(
    points: Any,
    true_front: Any = None,
    *,
    ax: Any = None,
    run: Any = None,
    names: Sequence[str] | None = None,
    maximize: Sequence[bool] | None = None,
    color: Any = None,
    legend: bool = True,
) -> Any:
    """Draws points over the true front: in 2-D, in 3-D, or with `parallel` above 3 objectives.

    In 2-D and 3-D, the points of a result with `f_error` have bars of two standard errors each way.

    Args:
        points: A `Result`, whose `front(run)` is drawn; an array (points, n_obj), whose finite rows
            are; or a dict of either by label.
        true_front: An array (points, n_obj), or a problem, which also gives names and directions.
        ax: Where to draw. For 3 objectives, flat axes are replaced by 3-D ones in the same place.
        run: Which run of a `Result`; by default the joint front of all.
        names: The objectives' names; by default those of the result or the problem.
        maximize: Which objectives are maximised, likewise. Values keep the user's sign.
        color: One colour for the points, instead of the palette's.
        legend: Whether to name the sets and the true front.

    Returns:
        The axes drawn on.
    """
    return draw_scene(ax, scene_of(points, true_front, run, names, maximize), color, legend)


def draw_scene(ax: Any, scene: Scene, color: Any, legend: bool) -> Any:
    draw = {2: _plane, 3: _space}.get(len(scene.names), _parallel)
    return draw(ax, scene, color, legend)


def parallel(
    points: Any,
    true_front: Any = None,
    *,
    ax: Any = None,
    run: Any = None,
    names: Sequence[str] | None = None,
    maximize: Sequence[bool] | None = None,
    color: Any = None,
    legend: bool = True,
) -> Any:
    """Parallel coordinates: a line for each point, with the arguments of `front`.

    Each objective has its own scale, printed at its ends, with its best value at the bottom. No
    errors are drawn.
    """
    return _parallel(ax, scene_of(points, true_front, run, names, maximize), color, legend)


def _plane(ax: Any, scene: Scene, color: Any, legend: bool) -> Any:
    ax = _style.axes(ax, (4.6, 3.8))
    _style.tidy(ax)
    ax.set(xlabel=scene.titles[0], ylabel=scene.titles[1])
    # Dots and not a line, which would bridge the gaps of a front in pieces.
    handles = _marks(ax, scene, color, dot=2.0 if len(scene.truth) > 100 else 4.0, filled=False)
    return finish(ax, scene, handles, legend, loc="best")


def _space(ax: Any, scene: Scene, color: Any, legend: bool) -> Any:
    from matplotlib.ticker import MaxNLocator

    ax = _style.axes(ax, (4.8, 4.2))
    if ax.name != "3d":
        figure, place = ax.figure, ax.get_subplotspec()
        flat, ax = ax, figure.add_subplot(place, projection="3d") if place else None
        ax = ax or figure.add_axes(flat.get_position(), projection="3d")
        ax.set_title(flat.get_title())
        flat.remove()
    handles = _marks(ax, scene, color, dot=1.6 if len(scene.truth) > 100 else 4.0, filled=True)
    axes = (ax.xaxis, ax.yaxis, ax.zaxis)
    for axis, title, is_maximised in zip(axes, scene.titles, scene.maximize, strict=True):
        axis.set_label_text(title)
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color((0.975, 0.975, 0.975, 1.0))
        axis.line.set_color(_style.INK)
        axis.labelpad = 2
        # mplot3d has no public way to colour its grid.
        getattr(axis, "_axinfo", {}).get("grid", {}).update(color=_style.GRID, linewidth=0.6)
        # The ideal point stays in the far corner, so the front is always seen face on.
        if is_maximised and not axis.get_inverted():
            axis.set_inverted(True)
    ax.tick_params(labelsize="small", pad=0)
    ax.tick_params(axis="z", pad=2)
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.view_init(elev=24, azim=42)
    ax.set_box_aspect((1, 1, 0.85), zoom=0.86)
    return finish(ax, scene, handles, legend, loc="upper right", borderaxespad=0)


def _marks(ax: Any, scene: Scene, color: Any, dot: float, filled: bool) -> list[Any]:
    def draw(f: np.ndarray, **style: Any) -> Any:
        return ax.plot(*f.T, linestyle="", rasterized=len(f) > _MOST_VECTOR_MARKS, **style)[0]

    if scene.corners:
        draw(np.array(scene.corners))
    truth = []
    if len(scene.truth):
        truth = [draw(scene.truth, marker="o", ms=dot, mew=0, color=_style.REFERENCE, zorder=2)]
    handles = []
    for index, (label, f) in enumerate(scene.sets.items()):
        ink, size = _ink(color, index), float(np.interp(len(f), [100, 1500], [4.5, 2.2]))
        if label in scene.margins:
            _bars(ax, f, scene.margins[label], ink)
        face = {"mfc": ink, "mec": "white", "mew": 0.3} if filled else {"mfc": "none", "mew": 0.8}
        handles.append(draw(f, marker=_style.marker(index), ms=size, color=ink, zorder=3, **face))
    return handles + truth


def _bars(ax: Any, f: np.ndarray, margins: np.ndarray, ink: Any) -> None:
    """One broken line, so that bars do not darken where they cross, under the points."""
    rows, objectives = np.nonzero(margins)
    if not len(rows):
        return
    reach = margins[rows] * np.eye(f.shape[1])[objectives]
    path = np.stack([f[rows] - reach, f[rows] + reach, np.full_like(reach, np.nan)], axis=1)
    alpha = float(np.interp(len(f), [100, 1500], [0.45, 0.2]))
    style = {"color": ink, "alpha": alpha, "linewidth": 0.5, "zorder": 1.8}
    ax.plot(*path.reshape(-1, f.shape[1]).T, rasterized=len(f) > _MOST_VECTOR_MARKS, **style)


def _ink(color: Any, index: int) -> Any:
    return _style.color(index) if color is None else color


def _parallel(ax: Any, scene: Scene, color: Any, legend: bool) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    n_obj = len(scene.names)
    ax = _style.axes(ax, (max(5.0, 0.55 * n_obj), 3.6))
    everything = scene.covered
    low, high = (everything.min(0), everything.max(0)) if len(everything) else np.zeros((2, n_obj))
    best, worst = np.where(scene.maximize, (high, low), (low, high))

    def draw(f: np.ndarray, ink: Any, alpha: float, zorder: int) -> Any:
        heights = np.where(low < high, (f - best) / np.where(low < high, worst - best, 1), 0.5)
        lines = np.stack(np.broadcast_arrays(np.arange(n_obj), heights), axis=-1)
        style = {"colors": ink, "alpha": alpha, "linewidths": 0.7, "zorder": zorder}
        ax.add_collection(LineCollection(list(lines), rasterized=len(f) > 1000, **style))
        return Line2D([], [], color=ink, linewidth=1.5)

    handles = [
        draw(f, _ink(color, index), float(np.clip(60 / max(len(f), 1), 0.06, 0.9)), 2)
        for index, f in enumerate(scene.sets.values())
    ]
    if len(scene.truth):
        # A seeded sample: a regular stride would follow the lattice and leave axes bare.
        rows = np.random.default_rng(0).permutation(len(scene.truth))[:_MOST_TRUE_LINES]
        handles.append(draw(scene.truth[rows], "#cfcfcf", 0.5, 1))
    ax.vlines(range(n_obj), 0, 1, color=_style.INK, linewidth=0.8, zorder=3)
    for k in range(n_obj if len(everything) else 0):
        for value, height, side in ((best[k], -0.02, "top"), (worst[k], 1.02, "bottom")):
            text = _short(value, high[k] - low[k])
            ax.text(k, height, text, ha="center", va=side, fontsize="x-small", color=_style.INK)
    titles = [title.replace(" (maximised)", "\n(maximised)") for title in scene.titles]
    ax.set_xticks(range(n_obj), titles)
    ax.set(xlim=(-0.3, n_obj - 0.7), ylim=(-0.08, 1.08), yticks=[])
    ax.set_ylabel("← better", fontsize="small", color=_style.INK)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    below = -0.14 if any(scene.maximize) else -0.08
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, below), "ncols": min(len(handles), 4)}
    return finish(ax, scene, handles, legend, **place)


def _short(value: float, extent: float) -> str:
    """`value` to a thousandth of its axis, so that rounding noise reads as 0."""
    if extent > 0:
        value = round(value, 2 - int(np.floor(np.log10(extent)))) + 0.0
    return f"{value:.6g}".replace("-", "−")
