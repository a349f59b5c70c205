"""What a checkpoint tells without the user's code: its problem, its algorithm and its version."""

from pathlib import Path
from typing import Any

from jmoead.core.space import Space
from jmoead.engines.algorithm import Algorithm
from jmoead.errors import InputError
from jmoead.io.outlines import outline_from_json
from jmoead.problem.problem import Problem
from jmoead.running.job import algorithm_from
from jmoead.storage import container, journal
from jmoead.storage.checkpoint import FORMAT, Checkpoint


def stored_problem(stored: Checkpoint) -> Problem:
    outline, known = outline_from_json(stored.header["outline"]), stored.header["counts_known"]
    space = Space(lower=stored.arrays["lower"], upper=stored.arrays["upper"], layout=outline.layout)
    default_names = outline.objective_names == ("f1", "f2")
    return Problem(None, 0, 1, n_obj=2).replace(
        space=space,
        n_obj=outline.n_obj if known else None,
        n_constraints=outline.n_constraints if known else None,
        maximize=outline.maximize if any(outline.maximize) else None,
        objective_names=None if default_names else outline.objective_names,
        variable_names=outline.variable_names,
        constraint_names=outline.constraint_names,
        name=outline.name,
        noisy=stored.header["identity"].get("noisy", False),
    )


def stored_algorithm(stored: Checkpoint) -> Algorithm[Any]:
    if (algorithm := algorithm_from(stored.header["recipe"])) is None:
        raise InputError(
            f"{stored.path} was made with an algorithm of your own; "
            "pass it again, as Optimizer.load(path, algorithm)"
        )
    return algorithm


def version_of(path: Path) -> tuple[str | None, int]:
    """Returns a checkpoint's token and its count of events, or None and 0 for any other file."""
    try:
        header = container.read(path, FORMAT, header_only=True).header
    except InputError:
        return None, 0
    tail = journal.read(journal.path_beside(path), journal.Place())
    numbers = [event["number"] for event in tail.events if tail.token == header.get("journal")]
    return header.get("journal"), max([header.get("events", 0), *numbers])
