"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jmoead.errors import unknown_name
from jmoead.io import escapes

# Okabe and Ito's palette for colour-blind readers, without its yellow, then three of Paul Tol's.
_COLORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":")
_BANDS = {"iqr": (0.25, 0.75), "range": (0.0, 1.0), "none": (0.5, 0.5)}
REFERENCE = "#9a9a9a"
GRID = "#e6e6e6"
INK = "#333333"


def color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def band_ends(band: str) -> tuple[float, float]:
    """The shares of the runs between which a band of this name lies."""
    if band not in _BANDS:
        raise unknown_name("band", band, _BANDS)
    return _BANDS[band]


def axes(ax: Any, size: tuple[float, float] = (5.0, 3.6)) -> Any:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def tidy(ax: Any, grid: str = "both") -> None:
    """An open frame and a faint grid."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(INK)
    ax.tick_params(which="both", color=INK, labelsize="small")
    ax.grid(True, axis=grid, color=GRID, linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    """A legend that also shows labels with a leading underscore, which matplotlib would drop."""
    if not handles:
        return
    box = ax.legend(handles, ["."] * len(handles), frameon=False, fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(escapes.matplotlib(label))


def say(ax: Any, message: str) -> None:
    """Explains an empty figure."""
    write = getattr(ax, "text2D", ax.text)
    write(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=INK)


def scale_values(ax: Any, values: np.ndarray, log: bool | None, indicator: str | None) -> None:
    """Makes the y axis logarithmic on request, or if the values span more than a factor of 20."""
    values = values[np.isfinite(values)]
    # A hypervolume's differences lie near its top, which a logarithm would squeeze.
    if log is None and indicator != "hv":
        log = bool(values.size and 0 < 20 * values.min() < values.max())
    if log and (values > 0).any():
        ax.set_yscale("log")
