"""What the built-in recipes and problems give, beside the revisions that they gave it at.

    python -m tests.changes.revisions

records it anew. It refuses a result that changed while its revision stayed. For what has
never been released, delete its line from tests/data/revisions.json first.
"""

import functools
import hashlib
import json
import re
import sys
from pathlib import Path

import jax
import numpy as np

import jmoead
from jmoead import problems
from jmoead.benchmark.coverage import covering_ids
from jmoead.changes.revisions import REVISIONS
from jmoead.studies.plan.reader import read_plan
from tests.problems.tools import run_once

LEDGER = Path(__file__).parents[1] / "data" / "revisions.json"
PACKAGE = Path(jmoead.__file__).parent
KINDS = ("problems", "recipes")


@functools.cache
def sources(kind):
    """The digest of each file that results may depend on. Cases of unchanged files need not run."""
    packages = {"problems"} if kind == "problems" else {"core", "engines", "ops", "parts", "xla"}
    paths = (path for package in packages for path in (PACKAGE / package).rglob("*.py"))
    return {
        _module(path): hashlib.sha256(path.read_text("utf-8").encode()).hexdigest()[:8]
        for path in sorted(paths)
    }


def cases(kind):
    """By name: what studies know the case by, and what `results` needs of it."""
    if kind == "problems":
        return {name: (REVISIONS.get(name, 1), name) for name in problems.names()}
    # A recipe's choice of parts and settings is in its cells' names, so only parts can go unseen.
    # The surrogate takes a minute to compile.
    ids = [name for name in covering_ids()[0] if name != "moead-gp"]
    keys = {"pop_size": 12, "evaluations": 600, "figures": []}
    with jax.enable_x64(True):
        cells = read_plan(keys | {"problems": "c2-dtlz2", "algorithms": ids}).cells
        # Two objectives have forms of their own.
        cells += read_plan(keys | {"problems": "zdt3", "algorithms": "auto"}).cells
        return {str(cell): (cell.digest, cell) for cell in cells}


def suspects(kind, found, recorded):
    """Enough cases to run every class in an edited file, and some user of each other such file."""
    edited = {name for name, now in sources(kind).items() if recorded.get(name) != now}
    if kind == "problems":
        return found if edited else {}
    chosen, seen = {}, set()
    for name, (_, cell) in found.items():
        classes = set(_classes(jax.tree.structure(cell.algorithm)))
        reached = {cls for cls in classes if cls.__module__ in edited}
        reached |= edited & _imported({cls.__module__ for cls in classes})
        if reached - seen:
            chosen[name], seen = found[name], seen | reached
    return chosen


def _module(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def _classes(tree):
    if node := tree.node_data():
        yield from node[0].__mro__
    for child in tree.children():
        yield from _classes(child)


def _imported(modules):
    """These modules, and all of the package that they import in the end."""
    more = set(modules).union(*map(_imports, modules))
    return more if more == modules else _imported(more)


@functools.cache
def _imports(module):
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    text = path.read_text("utf-8") if path.exists() else ""
    lines = re.findall(r"from (jmoead\S*) import (.*)", text)
    inner = (f"{home}.{name}" for home, names in lines for name in names.split(", "))
    return {*inner, *(home for home, _ in lines)}


def results(kind, found):
    """A few sums for each case, in float64, so that rounding does not show."""
    with jax.enable_x64(True):
        if kind == "recipes":
            return {name: _of_a_run(cell) for name, (_, cell) in found.items()}
        built = {name: problems.get(name) for name in found}
        points = {name: _points(problem.space) for name, problem in built.items()}
        values = run_once(lambda x: {k: _evaluated(built[k], x[k]) for k in x}, points)
    return {name: [_sum(f), _sum(g)] for name, (f, g) in values.items()}


def unannounced(ledger, found, values):
    """The cases that studies would take for the recorded ones, but that give other results."""
    same = [name for name in values if name not in stale(ledger, {name: found[name]})]
    return [name for name in same if not np.allclose(values[name], ledger[name][1:], 1e-7, 1e-12)]


def _points(space):
    low, high = np.asarray(space.lower)[None], np.asarray(space.upper)[None]
    # Multiples of the golden ratio, since no release of NumPy changes those.
    shares = (0.618033988749895 * np.arange(1, 1 + 4 * low.size) ** 2 % 1).reshape(4, -1)
    return low + shares * (high - low)


def _evaluated(problem, rows):
    return problem.evaluate_rows(problem.repaired(problem.space.nearest(rows)), jax.random.key(0))


def _of_a_run(cell):
    def run(algorithm, problem):
        state = algorithm.init(jax.random.key(0), problem, evaluations=cell.evaluations)
        return algorithm.result(algorithm.advance(state, problem))

    result = run_once(run, cell.algorithm, cell.instance.problem)
    return [_sum(np.sort(array[result.valid], axis=0)) for array in (result.x, result.f)]


def _sum(array):
    """Weighted by place, and with large values damped so that they hide no small one."""
    flat = np.ravel(array)
    return float(f"{np.arcsinh(flat) @ np.linspace(1, 2, flat.size):.12g}")


def stale(recorded, found):
    """The cases that are new, or that studies now know by another name."""
    return {name: case for name, case in found.items() if recorded.get(name, [0])[0] != case[0]}


def record():
    ledger = json.loads(LEDGER.read_text()) if LEDGER.exists() else {}
    for kind in KINDS:
        found, old = cases(kind), ledger.get(kind, {"sources": {}, "cases": {}})
        values = results(kind, stale(old["cases"], found) | suspects(kind, found, old["sources"]))
        if changed := unannounced(old["cases"], found, values):
            sys.exit(f"Raise a revision in jmoead/changes/revisions.py for: {', '.join(changed)}")
        known = old["cases"] | {name: [found[name][0], *values[name]] for name in values}
        ledger[kind] = {"sources": sources(kind), "cases": {name: known[name] for name in found}}
    # A line for each file and case.
    LEDGER.write_text(re.sub(r"\n {4}|\n {3}(?=])", " ", json.dumps(ledger, indent=1)) + "\n")


if __name__ == "__main__":
    record()
