"""Points out the cells of a log that count as they stand, but may be slips of the hand."""

import numpy as np

from jmoead.campaigns.log import Log
from jmoead.campaigns.space_file import SpaceFile
from jmoead.core.warning import warn
from jmoead.ops.far_values import lone_bests


def warn_of_slips(space: SpaceFile, log: Log) -> None:
    _warn_of_strays(space, log)
    _warn_of_lone_values(space, log)


def _warn_of_strays(space: SpaceFile, log: Log) -> None:
    runs = log.counted
    lower, upper = space.problem.space.limits
    for column, name in enumerate(space.variables):
        low, high = lower[column], upper[column]
        if space.problem.space.layout.column_kinds[column] not in ("choice", "ordered"):
            room = 0.05 * (high - low)
            if far := [run for run in runs if not low - room <= run.values[name] <= high + room]:
                more = f", as do {len(far) - 1} more" if len(far) > 1 else ""
                cause = f"which lies outside {low:g} to {high:g}{more}; it counts all the same"
                warn(str(log.fault(far[0].row, name, cause)))


def _warn_of_lone_values(space: SpaceFile, log: Log) -> None:
    runs = log.counted
    values = [[run.values.get(name, np.nan) for name in space.objectives] for run in runs]
    f = space.problem.outline.flip(np.reshape(values, (-1, len(space.objectives))))
    for row, column in np.argwhere(lone_bests(f, np.isfinite(f).all(1))[0]):
        cause = "which is far better than every other; check it"
        warn(str(log.fault(runs[row].row, space.objectives[column], cause)))
