"""Keeps a study's compiled programs few."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jmoead.core.pytree import bind
from jmoead.core.values import Evaluation
from jmoead.problem.built_in import is_built_in
from jmoead.problem.functions import Functions
from jmoead.problem.problem import Problem
from jmoead.studies.plan.model import Cell, Work
from jmoead.xla.platform import on_cpu


class CellProgram(NamedTuple):
    """How a cell is run.

    Attributes:
        problem: The cell's problem, or one with the same values whose code serves others too.
        identity: Equal for the cells that share their compiled code.
    """

    problem: Problem
    identity: Hashable


def programs_of(work: Work) -> dict[Cell, CellProgram]:
    """Returns each cell's program, with the cells that share one side by side.

    Compiling an algorithm takes several times as long as compiling a test problem. So built-in
    problems of one size become branches of one function, and the algorithm compiles once for all.
    """
    groups: dict[Hashable, list[Cell]] = {}
    for cell, seeds in work.items():
        if cell.is_rival:
            groups[cell] = [cell]
            continue
        problem = cell.instance.problem
        form = _without_formulas(problem) if _can_share(problem) else problem
        if problem.host:
            # Compiled code never gets them, and JAX may be unable to take them apart.
            form = form.replace(args=None)
        leaves, structure = jax.tree.flatten((cell.algorithm, form))
        shapes = tuple(np.shape(leaf) for leaf in leaves)
        groups.setdefault((structure, shapes, len(seeds), cell.snapshots), []).append(cell)
    return {
        cell: CellProgram(_branch_among(cells, cell.instance.problem), identity)
        for identity, cells in groups.items()
        for cell in cells
    }


def _can_share(problem: Problem) -> bool:
    # An accelerator would wait for the host at every branch.
    others = problem.host, problem.noisy, problem.equalities, problem.moves_points, problem.has_aux
    is_plain = problem.args is None and not any(others)
    return is_plain and is_built_in(problem) and on_cpu()


def _without_formulas(problem: Problem) -> Problem:
    return problem.replace(fn=None, constraints=None, name=None, front=None)


def _branch_among(cells: list[Cell], problem: Problem) -> Problem:
    members = (cell.instance.problem for cell in cells)
    formulas = tuple(dict.fromkeys((member.fn, member.constraints) for member in members))
    if len(formulas) == 1:
        return problem
    return _without_formulas(problem).replace(
        fn=bind(_evaluate_branch, formulas=formulas),
        args=np.int32(formulas.index((problem.fn, problem.constraints))),
    )


def _evaluate_branch(x: Array, index: Array, formulas: tuple[tuple[Any, Any], ...]) -> Evaluation:
    def evaluate(fn: Any, constraints: Any, x: Array) -> Evaluation:
        return Functions(fn, constraints, None, None, 0, False).traced(x, None, float)[0]

    return lax.switch(index, [functools.partial(evaluate, *pair) for pair in formulas], x)
