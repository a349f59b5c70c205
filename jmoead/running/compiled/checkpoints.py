"""A compiled run as a checkpoint's arrays, and back."""

import itertools
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.core.pytree import named
from jmoead.engines.start import Beginning, later_beginning
from jmoead.results.choice import violation_of
from jmoead.running import identity, stages
from jmoead.running.compiled.seeds import Seeds
from jmoead.running.devices import cluster
from jmoead.running.history import Run
from jmoead.running.resume import restore, restore_history, warn_of_other_version
from jmoead.storage.checkpoint import Checkpoint
from jmoead.storage.points import Arrays, all_points, group_of, under


def arrays_of_run(run: Run) -> Arrays:
    """Returns each array by its path. Those that any engine can begin from never change theirs."""
    state = run.state
    portable = {name: getattr(state, name) for name in ("population", "evaluations", "failures")}
    return named(run) | named({"state": portable})


def arrays_of_answer(answer: Any) -> Arrays:
    """Returns a result's points, for a later engine whose archive has another form."""
    outline, valid = answer.outline, answer.valid
    return {
        "answer.x": outline.layout.flatten(answer.x, np).astype(answer.f.dtype),
        "answer.f": outline.flip(answer.f),
        "answer.g": answer.g,
        "answer.violation": violation_of(answer.g, valid),
        "answer.born": np.broadcast_to(-2 - np.arange(valid.shape[1], dtype=np.int32), valid.shape),
    }


def resume(stored: Checkpoint, seeds: Seeds, first_run: Callable[[], Run]) -> Run:
    """Returns the stored states if they fit, and otherwise new ones from the stored points."""
    job, count, begun = seeds.job, len(seeds.numbers), len(stored.header["seeds"])
    arrays = stored.arrays
    if begun < count:
        # An older format wrote nothing for the chunks of seeds that had not begun.
        lanes, shared = np.minimum(np.arange(count), begun - 1), ("lower", "upper", "marks")
        arrays = {name: a if name in shared else a[lanes] for name, a in arrays.items()}
    states = under(arrays, "state") | {"budget": np.full(count, job.budget, np.int32)}
    state = None
    if identity.has_same_settings(stored, job):
        state = restore(_state_shapes(arrays, seeds), states)
    if state is None:
        state = _start_again(arrays, seeds)
        if not identity.has_other_method(stored, job):
            warn_of_other_version(stored.path, job)
    run = Run(state=state, history=restore_history(arrays, job))
    if begun < count:
        fresh = seeds.fetch(first_run())
        run = jax.tree.map(lambda a, b: np.concatenate([a[:begun], b[begun:]]), run, fresh)
    return run


def set_aside(checkpoint: Path) -> Path | None:
    """Moves the file of a search in 32 bits to a free name, if it exists, and returns that name.

    In a distributed run, every process calls this.
    """

    def numbered(number: int) -> Path:
        suffix = "" if number == 1 else f"-{number}"
        return checkpoint.with_name(f"{checkpoint.name}.32-bit{suffix}")

    free = (number for number in itertools.count(1) if not numbered(number).exists())
    number = int(cluster.agreed(next(free) if checkpoint.exists() else 0))
    if number and cluster.is_writer():
        shutil.move(checkpoint.resolve(), numbered(number))
    return numbered(number) if number else None


def _state_shapes(arrays: Arrays, seeds: Seeds) -> Any:
    population = group_of(arrays, "state.population", 0, seeds.job.outline.maximize)
    beginning = Beginning(population, np.int32(0), np.int32(0))
    own = jax.tree.map(lambda leaf: np.asarray(leaf)[None], (seeds.numbers[0], beginning))
    return seeds.placement.shapes(stages.start, own, *_shared(seeds)).state


def _start_again(arrays: Arrays, seeds: Seeds) -> Any:
    job, each = seeds.job, []
    for lane in range(len(seeds.numbers)):
        population = group_of(arrays, "state.population", lane, job.outline.maximize)
        points = all_points(arrays, lane, job.outline.maximize)
        counts = arrays["state.evaluations"][lane], arrays["state.failures"][lane]
        points = points if len(points.x) else population
        each.append(later_beginning(points, *counts, job.algorithm, job.outline, population))

    def started(*own: Any) -> Any:
        return seeds.placement.call(stages.start, own, *_shared(seeds)).state

    beginning = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    state = seeds.fetch(seeds.map(started, seeds.numbers, beginning))
    if getattr(job.algorithm, "archive", None) is None:
        return state
    # An archive whose form is still the same is kept as it is.
    kept = restore({"archive": state.parts["archive"]}, under(arrays, "state.parts"))
    return state if kept is None else state.with_part("archive", kept["archive"])


def _shared(seeds: Seeds) -> tuple[Any, ...]:
    return *seeds.inputs("algorithm", "bare_problem"), np.int32(seeds.job.budget), None
