"""The one table that brings a stored file up to date, a version at a time.

A migration is a function of plain data and knows no engine. An old checkpoint keeps its points,
values, counts, history and pending trials; the algorithm's state can be built again from those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jmoead.storage.points import Arrays, as_trials, prefixed, trial_columns, under

Header = dict[str, Any]
Contents = tuple[Header, Arrays]

# The budget for which `auto` is its plain population, as every run without a method was.
_PLAIN_BUDGET = 10_000


def migrate(kind: str, newest: int, version: int, header: Header, arrays: Arrays) -> Contents:
    """Returns a file's contents in the newest version. One with no entry only added things."""
    for older in range(version, newest):
        if (migration := MIGRATIONS.get((kind, older))) is not None:
            header, arrays = migration(header, arrays)
    return header, arrays


def _checkpoint_1(header: Header, arrays: Arrays) -> Contents:
    """Version 1 kept no trials, only the batch that was out."""
    absent = dict.fromkeys(("aspiration", "fitted_to", "method", "journal"))
    header = absent | {"repairs": False} | header
    if not (pending := under(arrays, "pending")):
        return header, arrays
    has_begun, seeds = "state.evaluations" in arrays, len(header["seeds"])
    arrays = as_trials(arrays, seeds, header["outline"])
    for lane in range(seeds):
        batch = {name: column[lane] for name, column in pending.items()}
        x = np.clip(batch["x"].astype(float), arrays["lower"][None], arrays["upper"][None])
        wanted, table = batch["wanted"], under(arrays, f"trials.{lane}")
        if not has_begun:
            ids = np.arange(-np.count_nonzero(~wanted), 0)
            table |= trial_columns(ids, x[~wanted], batch["f"][~wanted], batch["g"][~wanted])
            arrays["given"] = x[batch["given"] & wanted]
        ids = table["counts"][0] + np.arange(wanted.sum())
        new = trial_columns(ids, x[wanted], batch["f"][wanted], batch["g"][wanted])
        new["status"] = batch["told"][wanted].astype(np.int8)
        table |= {name: np.concatenate([table[name], new[name]]) for name in new}
        table["counts"] = table["counts"] + [len(ids), 0, 0]
        arrays |= prefixed(f"trials.{lane}", table)
    return header, {name: a for name, a in arrays.items() if not name.startswith("pending.")}


def _checkpoint_2(header: Header, arrays: Arrays) -> Contents:
    """Version 2 had an identity of its own, and a host run's state in float32 and other units."""
    identity = dict(header["identity"])
    code = dict(identity.pop("code", {}))
    identity["variables"] = identity.pop("layout")
    identity["maximize"] = identity["maximize"] if any(identity["maximize"]) else None
    if "version" in code:
        identity["version"] = code.pop("version")
    # A setting of None has since been spelt out, and the algorithm's name has become a label.
    settings = {name: value for name, value in header["settings"].items() if value is not None}
    fitted_to = header["fitted_to"] or {"budget": header["budget"]}
    if settings.pop("algorithm.name") == "auto" and not header["method"]:
        del settings["algorithm"]
        fitted_to = {"budget": _PLAIN_BUDGET}
    header = header | {"identity": identity, "code": code, "settings": settings}
    header |= {"fitted_to": fitted_to, "precision_note": None, "events": 0}
    if "errors" not in arrays:
        return header, arrays
    gone = "state.", "answer.", "conditioning.", "ledger.", "errors"
    found = {name: array for name, array in arrays.items() if not name.startswith(gone)}
    for lane in range(len(header["seeds"])):
        table = under(arrays, f"ledger.{lane}")
        issued, _, dropped, _ = table["counts"]
        dropped_failures = 0
        if "state.failures" in arrays:
            found[f"search.{lane}.untold"] = np.zeros(0, int)
            is_valid = np.isfinite(np.hstack([table["f"], table["g"]])).all(1)
            listed = np.count_nonzero(~is_valid & (table["born"] >= 0))
            dropped_failures = arrays["state.failures"][lane] - listed
        table = {name: array for name, array in table.items() if not name.startswith("notes.")}
        table |= {"counts": np.array([issued, dropped, dropped_failures])}
        found |= prefixed(f"trials.{lane}", table | {"errors": arrays["errors"]})
    return header, found


def _checkpoint_3(header: Header, arrays: Arrays) -> Contents:
    """Version 3 had no evolution strategy, to which a population's run would lose its answer."""
    return header | {"fitted_to": header["fitted_to"] | {"strategy": False}}, arrays


def _journal_1(header: Header, arrays: Arrays) -> Contents:
    """Version 1 had one line for the new points of all seeds, and did not number its events."""
    events = []
    for old in header["events"]:
        if "points" in old:
            for lane, (first, x) in enumerate(zip(old["first"], old["points"], strict=True)):
                events.append({"lane": lane, "first": first, "x": x, "notes": None, "time": None})
            continue
        names = "values", "aux", "started", "seconds", "error", "timed_out"
        outcome = dict(zip(names, old["outcome"], strict=True))
        events.append({"lane": old["lane"], "ids": old["ids"], "outcome": outcome})
    events = [event | {"number": number} for number, event in enumerate(events, 1)]
    return header | {"after": 0, "events": events}, arrays


def _result_2(header: Header, arrays: Arrays) -> Contents:
    """Version 2 had no standard errors."""
    return header | {"standard_errors": []}, arrays


MIGRATIONS: dict[tuple[str, int], Callable[[Header, Arrays], Contents]] = {
    ("checkpoint", 1): _checkpoint_1,
    ("checkpoint", 2): _checkpoint_2,
    ("checkpoint", 3): _checkpoint_3,
    ("journal", 1): _journal_1,
    ("result", 2): _result_2,
}
"""From a kind of file and a version, the function that gives the next version."""
