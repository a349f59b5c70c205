"""What the explorer, the workbook and a notebook say of a result."""

import dataclasses
import re
from typing import Any, Protocol

import numpy as np

from jmoead.core.kinds import Kind
from jmoead.core.outline import Outline
from jmoead.io.words import counted
from jmoead.results import choice


class _Result(Protocol):
    @property
    def outline(self) -> Outline: ...
    @property
    def algorithm(self) -> str: ...
    @property
    def info(self) -> dict[str, Any]: ...
    @property
    def valid(self) -> Any: ...
    @property
    def f_error(self) -> Any: ...
    @property
    def evaluations(self) -> Any: ...
    @property
    def failures(self) -> Any: ...


@dataclasses.dataclass(frozen=True)
class Summary:
    """A front as a table, with the facts of its runs.

    Attributes:
        columns: Those of `to_frame`.
        objectives: The names of the objectives' columns.
        variables: By the name of each variable's column, its kind, if it has a special one.
        errors: By the name of each estimate's column, that of its standard error.
        run_column: The name of the column that tells several runs apart.
        aspirations: What the search was aimed at, a row each, in the user's signs.
        picked: The row that `pick` chooses, for the first aspiration if there is one.
    """

    title: str
    sentences: list[str]
    columns: dict[str, Any]
    objectives: list[str]
    variables: dict[str, Kind | None]
    errors: dict[str, str]
    maximize: tuple[bool, ...]
    run_column: str | None
    aspirations: list[list[float]]
    picked: int | None

    @classmethod
    def of(cls, result: _Result, columns: dict[str, Any], errors: dict[str, str]) -> "Summary":
        outline, aspirations = result.outline, result.info.get("aspiration") or []
        names = [name for name in columns if name not in errors.values()]
        objectives, variables = names[: outline.n_obj], names[outline.n_obj :][: outline.n_var]
        kinds = {name: kind for kind, place in outline.layout.blocks for name in variables[place]}
        f = outline.flip(np.column_stack([columns[name] for name in objectives]))
        # A front of estimates also has points that are narrowly dominated, which `pick` passes by.
        rows = choice.front_rows(f, np.ones(len(f), bool)) if errors else np.arange(len(f))
        picked = None
        if len(f) and aspirations:
            picked = int(rows[choice.best_for(f[rows], outline.flip(np.array(aspirations))[0])])
        elif len(f):
            picked = int(rows[choice.compromise(f[rows], None)])
        labels = [name for name in columns if re.fullmatch("(seed|run)_*", name)]
        return cls(
            title=f"{result.algorithm} on {outline.name}" if outline.name else result.algorithm,
            sentences=_sentences(result, len(f), aspirations),
            columns=columns,
            objectives=objectives,
            variables={name: kinds.get(name) for name in variables},
            errors=errors,
            maximize=tuple(map(bool, outline.maximize)),
            run_column=labels[-1] if labels and result.valid.ndim > 1 else None,
            aspirations=aspirations,
            picked=picked,
        )


def sizes(outline: Outline) -> str:
    """The problem's counts of objectives, variables and any constraints."""
    counts = [counted(outline.n_obj, "objective"), counted(outline.n_var, "variable")]
    if outline.n_constraints:
        counts.append(counted(outline.n_constraints, "constraint"))
    return ", ".join(counts)


def noise_note(result: _Result) -> str | None:
    """How far a noisy result's values can be trusted; None without noise."""
    if result.f_error is None:
        return None
    if np.isnan(np.asarray(result.f_error)[np.asarray(result.valid)]).any():
        return "Values without a standard error are not yet measured again, and may be too good"
    return "Values are estimates, with their standard errors"


def _sentences(result: _Result, size: int, aspirations: list[list[float]]) -> list[str]:
    spent, failed = (np.asarray(n, np.int64) for n in (result.evaluations, result.failures))
    effort = counted(int(spent.sum()), "evaluation")
    if spent.size > 1:
        effort += f" in {spent.size:,} runs"
    if failed.any():
        effort += f", {failed.sum():,} failed"
    sentences = [sizes(result.outline), effort]
    if aspirations:
        points = (", ".join(f"{value:.5g}" for value in point) for point in aspirations)
        sentences.append(f"Searched near ({') and ('.join(points)})")
    if not size:
        return [*sentences, "No feasible point, so there is no front"]
    sentences.append(f"{counted(size, 'point')} on the front")
    return [*sentences, note] if (note := noise_note(result)) else sentences
