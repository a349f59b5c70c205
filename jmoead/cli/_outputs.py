"""What `jmoead run` prints about a result, and the files that it writes."""

import importlib
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jmoead import plot
from jmoead.io import escapes
from jmoead.io.files import PathLike, replacing
from jmoead.io.tables import write_csv
from jmoead.io.words import counted
from jmoead.plot import _fonts
from jmoead.results.exports.summary import noise_note, sizes
from jmoead.results.history import History
from jmoead.results.result import Result
from jmoead.results.scoring import LABELS

_STOPS = {
    "interrupt": "Interrupted",
    "max_seconds": "Paused by --max-seconds",
    "stop_after": "Paused by --stop-after",
}
_MOST_TRUE_POINTS = 2000


def load_writers_meanwhile() -> None:
    """Imports the libraries that `write` needs, while Python has only to wait for the search."""

    def load() -> None:
        for name in ("pandas", "matplotlib.figure", "matplotlib.backends.backend_agg", "jinja2"):
            importlib.import_module(name)

    threading.Thread(target=load, name="jmoead imports").start()


def print_heading(result: Result) -> None:
    outline, spent = result.outline, np.ravel(result.evaluations)
    each = " to ".join(f"{count:,}" for count in sorted({spent.min(), spent.max()}))
    if len(spent) > 1:
        effort = f"{len(spent):,} seeds, {each} evaluations each"
    else:
        effort = f"Seed {result.info['seeds'][0]}, {each} evaluations"
    print(f"{result.algorithm} on {outline.name} ({sizes(outline)})")
    print(f"{effort}, population {result.pop_size:,}, batch {result.batch_size:,}")
    if method := result.info.get("method"):
        print(f"For this budget: {method}")
    if note := result.info.get("batch_note"):
        print(note.replace("batch_size=", "--batch-size "))
    if note := result.info.get("precision_note"):
        print(note)
    print()


def print_outcome(
    result: Result, gain: str | None, checkpoint: PathLike | None, workers: int | None
) -> None:
    """Prints the front's gist, any line on the last `gain`, what went wrong, device and rate."""
    info, spent = result.info, int(result.evaluations.sum(dtype=np.int64))
    if result.any_feasible.any():
        size = counted(len(result.front()[1]), "point")
        joint = "Joint front" if result.evaluations.size > 1 else "Front"
        if aspiration := info.get("aspiration"):
            best = "; ".join(
                _point(result, row) for row in result._picked_rows(aspiration=aspiration)
            )
            print(f"{joint}: {size} near the aspiration, which is best met by {best}")
        else:
            print(f"{joint}: {size}; a compromise is {_point(result, result._picked_rows())}")
    elif result.valid.any():
        nearest = _point(result, result._least_violating_row())
        print(f"No feasible point; the least violating has {nearest}")
    if gain:
        print(gain)
    if result.valid.any() and (note := noise_note(result)):
        print(note)
    if failures := int(result.failures.sum(dtype=np.int64)):
        print(f"{failures:,} of {spent:,} evaluations {result._how_failed()}")
    if info["stopped"] in _STOPS:
        again = f"the same command resumes from {checkpoint}" if checkpoint else None
        if checkpoint and info["stopped"] == "stop_after":
            again = f"{again} without that flag"
        print(f"{_STOPS[info['stopped']]}; {again or 'with --checkpoint a run can be resumed'}")
    elif info["stopped"] == "stagnation":
        print("Stopped by --patience")
    layout, seconds = info["layout"], info["run_seconds"]
    device = f"{layout['devices']} x {info['device']}"
    if layout["platform"] == "cpu":
        device = f"CPU, {counted(layout['devices'], 'core')}"
    if workers:
        device = f"CPU, {counted(workers, 'worker')}"
    made = spent - info["resumed_evaluations"]
    print(
        f"{device}, {info['precision']}: {made / seconds:,.0f} evaluations a second "
        f"({seconds:.2f} s running, {info['compile_seconds']:.2f} s compiling)"
    )


def write(folder: Path, result: Result, scores: Mapping[str, Any], truth: Any) -> None:
    """Writes the tables and pictures that go beside `result.npz`."""
    seeds = result.info["seeds"]
    same = {
        "algorithm": result.algorithm,
        "problem": result.outline.name,
        "n_obj": result.outline.n_obj,
    }
    columns = {name: [value] * len(seeds) for name, value in same.items()}
    result.to_csv(folder / "front.csv")
    result.to_html(folder / "explore.html")
    runs = {"seed": seeds, "evaluations": np.ravel(result.evaluations)}
    write_csv(folder / "runs.csv", {**columns, **runs, **scores})
    _draw_front(folder / "front.png", result, scores, truth)
    if result.history is not None:
        _write_history(folder, result, result.history)


def _draw_front(path: Path, result: Result, scores: Mapping[str, Any], truth: Any) -> None:
    seeds, run = result.info["seeds"], None
    caption = f"seed {seeds[0]}" if len(seeds) == 1 else "all runs"
    if scores:
        name, values = next(iter(scores.items()))
        best_first = np.argsort(-values if name == "hv" else values, kind="stable")
        run = int(best_first[(len(seeds) - 1) // 2])
        caption = f"seed {seeds[run]}, {LABELS[name]} {values[run]:.4g}"
        caption = f"Median of {len(seeds)} runs: {caption}" if len(seeds) > 1 else caption
    if isinstance(truth, np.ndarray) and len(truth) > _MOST_TRUE_POINTS:
        truth = np.random.default_rng(0).permutation(truth)[:_MOST_TRUE_POINTS]
    n_obj = result.outline.n_obj
    figure = _figure((max(5.6, 0.6 * n_obj), 5.0 if n_obj == 3 else 4.4))
    ax = plot.front(result, truth, ax=figure.add_subplot(), run=run)
    title = f"{result.algorithm} on {result.outline.name}\n{caption[0].upper()}{caption[1:]}"
    ax.set_title(escapes.matplotlib(title), fontsize="medium")
    _save(figure, path)


def _write_history(folder: Path, result: Result, history: History) -> None:
    made = history.evaluations > 0
    seeds = np.reshape(result.info["seeds"], (*made.shape[:-1], 1))
    columns = {"seed": seeds, "evaluations": history.evaluations, **history.values}
    write_csv(
        folder / "history.csv",
        {name: np.broadcast_to(values, made.shape)[made] for name, values in columns.items()},
    )
    figure = _figure((5.0 * len(history.values), 3.6))
    for place, name in enumerate(history.values, 1):
        plot.convergence(result, name, ax=figure.add_subplot(1, len(history.values), place))
    _save(figure, folder / "history.png")


def _figure(size: tuple[float, float]) -> Any:
    # Not pyplot, which is slow to import and may want a display.
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _save(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        _fonts.fit(figure).savefig(file, format="png", dpi=160)


def _point(result: Result, row: int) -> str:
    f = result._flat(result.f)[row]
    errors = np.zeros_like(f) if result.f_error is None else result._flat(result.f_error)[row]
    return ", ".join(
        f"{name} = {value:.5g}" + (f" ± {error:.2g}" if error > 0 else "")
        for name, value, error in zip(result.outline.objective_names, f, errors, strict=True)
    )
