"""The line of `jmoead run` that says how much the last quarter of the budget still gained."""

import numpy as np

from jmoead.results import progress
from jmoead.results.result import Result
from jmoead.running.glimpse import Glimpse

_QUARTER = 0.25
# As a share of the budget. A large batch may pass three quarters, and a run may resume after them.
_MOST_MISS = 0.1


def glimpse_for(budget: int) -> Glimpse:
    """The callback that a JAX function's run needs for `line`, since it keeps no trials."""
    return Glimpse(round((1 - _QUARTER) * budget))


def line(result: Result, glimpse: Glimpse) -> str | None:
    """None for a run that stopped early, and for noise, where a gain may be luck."""
    budget, earlier, left = result.info["budget"], glimpse.answer, _QUARTER
    if result.info["stopped"] != "budget" or result.outline.noisy:
        return None
    if result._trials is None:
        if earlier is None or glimpse.miss(earlier) > _MOST_MISS * budget:
            return None
        left = round(20 * (1 - np.mean(earlier.evaluations) / budget)) / 20
    runs = np.flatnonzero(result.any_feasible).tolist()
    gains = [progress.gain_since(result, run, earlier or 1 - _QUARTER) for run in runs]
    if not (gains := [gain for gain in gains if np.isfinite(gain)]):
        return None
    part, middle = "quarter" if left == _QUARTER else f"{left:.0%}", float(np.median(gains))
    verb = "lost" if _percent(middle).startswith("-") else "gained"
    verb += "" if progress.is_exact(result.outline.n_obj) else " roughly"
    text = f"The last {part} of the budget {verb} {_percent(abs(middle))} of the hypervolume"
    if len(gains) == 1:
        return text
    ends = f"{_percent(min(gains))} to {_percent(max(gains))}"
    return f"{text} (median of {len(gains):,} seeds; {ends})"


def _percent(share: float) -> str:
    """With two digits, and at most two decimals."""
    return f"{float(f'{round(100 * share, 2):.2g}') + 0:g}%"
