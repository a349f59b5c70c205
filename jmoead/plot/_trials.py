"""Convergence curves of results that have trials in place of a history."""

from collections.abc import Mapping
from typing import Any

from jmoead.errors import InputError
from jmoead.results.progress import curves_of
from jmoead.results.result import Result


def from_trials(
    curves: Mapping[Any, Any], indicator: str | None
) -> tuple[Mapping[Any, Any], str | None]:
    """The curves and their indicator: the trials' hypervolumes, if a result has only trials."""
    results = [curve for curve in curves.values() if isinstance(curve, Result)]
    if not any(one.history is None and one._trials is not None for one in results):
        return curves, indicator
    if indicator not in (None, "hv"):
        raise InputError(
            f"trials give only 'hv'; for {indicator!r}, record a history with minimize(history=...)"
        )
    for label, curve in curves.items():
        if not isinstance(curve, Result) or curve._trials is None:
            raise InputError(
                f"{label!r} has no trials, so it cannot share the scale of those that have no "
                "history; record one for each with minimize(history=...)"
            )
        if curve.outline.maximize != results[0].outline.maximize:
            raise InputError(f"{label!r} has other objectives than the first; draw it on its own")
    return dict(zip(curves, curves_of(results), strict=True)), "hv"
