"""Tells the user's code in a cell from any that would give other runs."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.changes.fingerprint import Fingerprint, fingerprint, of_structure
from jmoead.changes.program import Program, program_of
from jmoead.core.pytree import bind
from jmoead.core.values import Evaluation
from jmoead.engines import transitions
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.start import first_state
from jmoead.problem.problem import Problem
from jmoead.running.devices import programs
from jmoead.running.provenance import Provenance
from jmoead.xla.settings import in_64_bits

_traced_before: dict[str, Program] = {}


class Digests(NamedTuple):
    """Two views of the same code. They are equal where nothing is traced.

    Attributes:
        exact: By traced programs, which miss nothing but differ between versions of JAX.
        source: By bytecode and the data that it names, which do not.
    """

    exact: str
    source: str


NO_CODE = Digests("", "")


def problem_digests(provenance: Provenance, differentiated: bool) -> Digests:
    """Returns the digests of a problem's functions, and of the data that they reach."""
    problem, source = provenance.problem, provenance.state.source
    if problem.host:
        # It is handed the options themselves, which may be code too.
        options = [list(getattr(kind, "options", ())) for kind, _ in problem.space.layout.blocks]
        source = fingerprint(source, options)
        return Digests(source, source)
    # In 32 bits, constants such as 1e9 and 1e9 + 1 are one number.
    with in_64_bits(provenance.runs_in_64_bits):
        return _traced(provenance.program(differentiated), source)


def algorithm_digests(
    algorithm: Algorithm[Any], problem: Problem, traced: dict[str, Program]
) -> Digests:
    """Returns the digests of the user's parts in a resolved algorithm.

    Args:
        algorithm: The cell's.
        problem: The cell's.
        traced: The programs that this plan has traced, by their code and shapes.
    """
    algorithm = algorithm.replace(name="")
    structure = jax.tree.structure(algorithm)
    if (code := of_structure(structure)).is_ours:
        return NO_CODE
    stand_in = _stand_in(problem)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(algorithm)]
    if (key := fingerprint(code.digest, shapes, stand_in.outline)) not in traced:
        traced[key] = Program("", False)
        # A part that raises is reported when its cell runs.
        with contextlib.suppress(Exception):
            traced[key] = _program(algorithm, stand_in)
        # What `minimize` compiled earlier is told apart by the source alone.
        if _traced_before.get(key, traced[key]) != traced[key]:
            programs.forget_all()
        _traced_before[key] = traced[key]
    return _traced(traced[key], fingerprint(list(_users_nodes(structure))))


def _traced(program: Program, source: str) -> Digests:
    return Digests(fingerprint(program.digest, program.is_whole or source), source)


def _users_nodes(structure: Any) -> Iterator[str]:
    """Yields a digest for each node with the user's code, so that our own fields do not count."""
    if not (node := Fingerprint(structure.node_data(), ordered=True)).is_ours:
        yield node.digest
    for child in structure.children():
        yield from _users_nodes(child)


def _program(algorithm: Algorithm[Any], problem: Problem) -> Program:
    def run(algorithm: Algorithm[Any], problem: Problem, budget: Any) -> Any:
        state = first_state(algorithm, jax.random.key(0), problem, budget)
        state = transitions.advance_by_run(algorithm, state, problem, state.budget)
        return transitions.result(algorithm, state)

    return program_of(jax.make_jaxpr(run)(algorithm, problem, 0), mapped=False)


def _stand_in(problem: Problem) -> Problem:
    counts: dict[str, Any] = {"n_obj": problem.n_obj, "n_constraints": problem.n_constraints or 0}
    return Problem(None, 0, 1, **counts).replace(
        fn=bind(_zeros, **counts),
        space=problem.space,
        maximize=problem.maximize,
        objective_names=problem.objective_names,
    )


def _zeros(x: Any, n_obj: int, n_constraints: int) -> Evaluation:
    return Evaluation(jnp.zeros(n_obj), jnp.zeros(n_constraints))
