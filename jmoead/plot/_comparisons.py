"""Algorithms side by side: over time, over seeds and over problems."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jmoead.errors import InputError, real_number, unknown_name
from jmoead.io import escapes
from jmoead.ops.inputs import numbers
from jmoead.plot import _fonts, _scene, _style, _trials
from jmoead.results.result import Result
from jmoead.results.scoring import LABELS


def convergence(
    curves: Any,
    indicator: str | None = None,
    *,
    ax: Any = None,
    band: str = "iqr",
    log: bool | None = None,
    legend: bool = True,
) -> Any:
    """Draws the median of an indicator over the runs, against evaluations, with a band.

    A run with no feasible point yet counts as the worst, so a curve starts once half have one.

    With no history, it is the hypervolume of the feasible trials so far, from any past data on.
    The joint front of all the results is scaled as for `pick`, and the reference point is 1.1.
    Above three objectives that is a rough estimate. Noisy values count as they were observed.

    Args:
        curves: A `Result` with a history or trials; a pair `(evaluations, values)`, with `values`
            of shape (runs, records) and `evaluations` like it or (records,); or a dict of either.
        indicator: Which of a history's indicators, by default its first. It names the y axis.
        ax: Where to draw.
        band: "iqr" for the middle half of the runs, "range" for all, or "none".
        log: Whether the y axis is logarithmic; by default when the medians span a factor of 20.
        legend: Whether to name the curves.

    Returns:
        The axes drawn on.
    """
    from matplotlib.ticker import EngFormatter

    first, last = _style.band_ends(band)
    curves, indicator = _trials.from_trials(_scene.by_label(curves, unnamed=None), indicator)
    histories = [c.history for c in curves.values() if isinstance(c, Result) and c.history]
    indicator = indicator or (next(iter(histories[0].values)) if histories else None)
    records = {label: _records(curve, indicator) for label, curve in curves.items()}
    ax = _style.axes(ax)
    handles, medians = [], [np.zeros(0)]
    for index, (spent, values) in enumerate(records.values()):
        low, median, high = _quantiles(values, (first, 0.5, last))
        ink = _style.color(index)
        handles += ax.plot(
            spent,
            median,
            color=ink,
            linestyle=_style.dashes(index),
            linewidth=1.5,
            marker="o" if np.isfinite(median).sum() == 1 else "",
        )
        if band != "none" and len(values) > 1:
            ax.fill_between(spent, low, high, color=ink, alpha=0.18, linewidth=0)
        medians.append(median)
    if not np.isfinite(np.concatenate(medians)).any():
        _style.say(ax, "No finite value")
    _style.scale_values(ax, np.concatenate(medians), log, indicator)
    _style.tidy(ax)
    ax.set(xlabel="Evaluations", ylabel=_title(indicator))
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    if legend and list(records) != [None]:
        _style.legend(ax, handles, list(records))
    return _fonts.fit(ax)


def boxes(
    samples: Mapping[Any, Any],
    indicator: str | None = None,
    *,
    ax: Any = None,
    log: bool | None = None,
) -> Any:
    """Draws a box for each label, with every run's value as a dot.

    A box spans the quartiles, and its whiskers reach the last values within 1.5 times its height.
    Values that are not finite are counted under the label.

    Args:
        samples: Each label's values, (runs,).
        indicator: An indicator's id, or any text, for the y axis.
        ax: Where to draw.
        log: Whether the y axis is logarithmic; by default when the values span a factor of 20.

    Returns:
        The axes drawn on.
    """
    from matplotlib.colors import to_rgba

    _check_labelled("samples", samples, "values")
    arrays = {label: np.ravel(numbers("samples", values)) for label, values in samples.items()}
    ax = _style.axes(ax, (max(4.0, 0.6 * len(arrays)), 3.6))
    labels = []
    for index, (label, values) in enumerate(arrays.items()):
        finite, ink = values[np.isfinite(values)], _style.color(index)
        missing = len(values) - len(finite)
        note = f"\n({missing} not finite)" if missing else ""
        labels.append(escapes.matplotlib(label) + note)
        if not len(finite):
            continue
        line = {"color": ink, "linewidth": 1.0}
        ax.boxplot(
            [finite],
            positions=[index],
            widths=0.55,
            patch_artist=True,
            showfliers=False,
            manage_ticks=False,
            boxprops={"facecolor": to_rgba(ink, 0.15), "edgecolor": ink, "linewidth": 1.0},
            medianprops={"color": ink, "linewidth": 2.0, "solid_capstyle": "butt"},
            whiskerprops=line,
            capprops=line,
        )
        # Golden-ratio offsets spread the dots evenly, and the same way every time.
        offsets = (0.5 + 0.618034 * np.arange(len(finite))) % 1 - 0.5
        ax.plot(index + 0.36 * offsets, finite, "o", ms=2.8, mew=0, color=ink, alpha=0.6)
    _style.scale_values(ax, np.concatenate(list(arrays.values())), log, indicator)
    _style.tidy(ax, grid="y")
    room = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi / len(labels)
    crowded = max(len(line) for label in labels for line in label.split("\n")) * 0.07 > room
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(labels)), labels, **slant)
    ax.set(xlim=(-0.6, len(labels) - 0.4), ylabel=_title(indicator))
    return _fonts.fit(ax)


def ranks(
    mean_ranks: Mapping[Any, Any], *, ax: Any = None, critical_difference: float | None = None
) -> Any:
    """Draws each algorithm's mean rank, with the best on top.

    Args:
        mean_ranks: Each label's mean rank, where 1 is best, or its ranks on each problem.
        ax: Where to draw.
        critical_difference: Shades the ranks within this distance of the best, as from a Nemenyi
            test.

    Returns:
        The axes drawn on.
    """
    from matplotlib.ticker import MaxNLocator

    labels, means = _means(mean_ranks)
    order, last = np.argsort(means, kind="stable"), max(len(means), means.max(), 2)
    ax = _style.axes(ax, (5.0, 0.9 + 0.32 * len(means)))
    for row, index in enumerate(order):
        ink, mean = _style.color(index), means[index]
        ax.plot([1, mean], [row, row], color=ink, linewidth=1.5, alpha=0.5)
        ax.plot(mean, row, marker="o", ms=7, color=ink)
        beside = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{mean:.2f}", (mean, row), fontsize="small", color=_style.INK, **beside)
    caption = "Mean rank (1 is best)"
    if critical_difference is not None:
        width = real_number("critical_difference", critical_difference, 0)
        ax.axvspan(means.min(), means.min() + width, color="#f0f0f0", zorder=0, linewidth=0)
        caption += f"\nShaded: within the critical difference, {width:.2f}, of the best"
    _style.tidy(ax, grid="x")
    ax.set_yticks(range(len(order)), [escapes.matplotlib(labels[index]) for index in order])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlim=(1 - 0.04 * (last - 1), last + 0.12 * (last - 1)), ylim=(len(order) - 0.4, -0.6))
    ax.set_xlabel(caption)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0, labelsize="medium")
    return _fonts.fit(ax)


def critical_difference(mean_ranks: Mapping[Any, Any], difference: float, *, ax: Any = None) -> Any:
    """Draws Demšar's diagram, in which a bar joins mean ranks that do not differ significantly.

    Args:
        mean_ranks: Each label's mean rank, where 1 is best, or its ranks on each problem.
        difference: The critical difference, as from a Nemenyi test.
        ax: Where to draw.

    Returns:
        The axes drawn on.
    """
    from matplotlib.ticker import MaxNLocator

    labels, means = _means(mean_ranks)
    width = real_number("difference", difference, 0)
    order, last = np.argsort(means, kind="stable"), max(len(means), np.ceil(means.max()), 2)
    ordered, left = means[order], (len(means) + 1) // 2
    ends = np.searchsorted(ordered, ordered + width, side="right") - 1
    # A group that lies within the one before it needs no bar.
    bars = [(k, end) for k, end in enumerate(ends) if end > max(k, ends[k - 1] if k else 0)]
    top = 0.9 + 0.45 * len(bars)
    ax = _style.axes(ax, (6.5, 1.4 + 0.24 * (top + left)))
    for level, (start, end) in enumerate(bars):
        style = {"linewidth": 3.5, "solid_capstyle": "round", "zorder": 3, "clip_on": False}
        ax.plot(ordered[[start, end]], [0.6 + 0.45 * level] * 2, color=_style.INK, **style)
    reach = 0.04 * (last - 1)
    for place, index in enumerate(order):
        is_left, mean = place < left, means[index]
        depth = top + (place if is_left else len(means) - 1 - place)
        edge, name = 1 - reach if is_left else last + reach, escapes.matplotlib(labels[index])
        style = {"color": _style.color(index), "linewidth": 1.3, "clip_on": False}
        ax.plot([mean, mean, edge], [0, depth, depth], **style)
        ax.annotate(
            f"{name}  {mean:.2f}" if is_left else f"{mean:.2f}  {name}",
            (edge, depth),
            xytext=(-4 if is_left else 4, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            annotation_clip=False,
        )
    # A difference that is longer than the axis is only named.
    ruler, depth = (last + 1 + np.array([-1, 1]) * min(width, last - 1)) / 2, top + left - 0.1
    if width <= last - 1:
        ax.plot(ruler, [depth] * 2, color=_style.INK, linewidth=1, marker="|", clip_on=False)
    under = {"xytext": (0, -4), "textcoords": "offset points", "ha": "center", "va": "top"}
    ax.annotate(f"Critical difference: {width:.2f}", (ruler.mean(), depth), size="small", **under)
    ax.set(xlim=(1, last), ylim=(depth + 0.8, 0), yticks=[])
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, labelsize="small")
    ax.xaxis.set_label_position("top")
    ax.set_xlabel("Mean rank (1 is best)")
    return _fonts.fit(ax)


def _means(mean_ranks: Any) -> tuple[list[Any], np.ndarray]:
    mean_ranks = dict(mean_ranks.items()) if hasattr(mean_ranks, "items") else mean_ranks
    _check_labelled("mean_ranks", mean_ranks, "ranks")
    means = np.array([np.mean(numbers("mean_ranks", rank)) for rank in mean_ranks.values()])
    if not np.isfinite(means).all():
        raise InputError("mean_ranks must be finite; leave out what was not ranked")
    return list(mean_ranks), means


def _check_labelled(name: str, value: Any, noun: str) -> None:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{name} must be a dict from labels to {noun}, with at least one entry")


def _title(indicator: str | None) -> str:
    return escapes.matplotlib(LABELS.get(indicator or "", indicator or ""))


def _records(curve: Any, indicator: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The evaluations, (records,), and the values, (runs, records), of the records made."""
    if isinstance(curve, Result):
        if curve.history is None:
            raise InputError("this result has no history; record one with minimize(history=...)")
        if indicator not in curve.history.values:
            raise unknown_name("recorded indicator", indicator, curve.history.values)
        curve = curve.history.evaluations, curve.history.values[indicator]
    try:
        spent, values = np.broadcast_arrays(*(np.asarray(part, float) for part in curve))
        spent, values = (array.reshape(-1, array.shape[-1]) for array in (spent, values))
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "a curve must be a Result, or a pair (evaluations, values) of shapes (records,) and "
            "(runs, records)"
        ) from None
    made = ~np.isnan(values).all(axis=0)
    return np.nanmedian(np.where(np.isnan(values), np.nan, spent)[:, made], axis=0), values[:, made]


def _quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Over the runs; NaN where one falls on an infinite value, which NumPy would spread further."""
    if not values.size:
        return np.zeros((len(levels), 0))
    huge = 1e300
    found = np.nanquantile(np.clip(values, -huge, huge), levels, axis=0)
    return np.where(np.abs(found) < 1e-6 * huge, found, np.nan)
