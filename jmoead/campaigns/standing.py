"""How a campaign stands: the counts of its runs, and its best trade-offs."""

import numpy as np
from tabulate import tabulate

from jmoead.campaigns.log import Log, as_cells, spelt
from jmoead.campaigns.space_file import SpaceFile
from jmoead.running.host.optimizer import Optimizer

_MOST_SHOWN = 20
_WORDS = {"ok": "finished", "pending": "under way", "failed": "failed"}


def describe_standing(optimizer: Optimizer, space: SpaceFile, log: Log) -> str:
    """For an optimiser whose first trials are the log's."""
    status = optimizer.trials()["status"].tolist()[: len(log.counted)]
    counts = [f"{status.count(own)} {word}" for own, word in _WORDS.items() if own in status]
    text = f"Runs so far: {', '.join(counts) or 'none'}."
    if "ok" not in status:
        return text
    front, decimal = optimizer.result().to_frame(), log.dialect.decimal
    if front.empty:
        return f"{text}\nNone of them meets every constraint yet."
    lines: dict[tuple[object, ...], list[str]] = {}
    for run in log.counted:
        recipe = as_cells(run.values[name] for name in space.variables)
        lines.setdefault(tuple(recipe), []).append(str(run.row.line))
    rows, cells = [], {name: as_cells(front[name].tolist()) for name in front}
    for place in np.unique(np.linspace(0, len(front) - 1, _MOST_SHOWN).round().astype(int)):
        own = {name: column[place] for name, column in cells.items()}
        values = [spelt(float(f"{own[name]:.6g}"), decimal) for name in space.objectives]
        found = ", ".join(lines.get(tuple(own[name] for name in space.variables), ()))
        rows.append([found, *values, *(spelt(own[name], decimal) for name in space.order)])
    shown = "" if len(rows) == len(front) else f" ({len(rows)} of {len(front)})"
    table = tabulate(rows, ["row", *space.objectives, *space.order], disable_numparse=True)
    return f"{text}\nThe best trade-offs{shown}:\n\n{table}"
