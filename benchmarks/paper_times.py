"""Extrapolates each paper's whole time on one core from a sample. See the page on reproduction.

    python benchmarks/paper_times.py [PAPER ...] [--programs 6]

It draws compiled programs at even steps along their guessed running times. Each is compiled cold,
and a few of its cells run their whole budget for a few seeds. A draw's measured seconds over its
guessed ones scale the whole paper's guess, so a poor guess widens the error but adds no bias.
"""

import argparse
import os
import time

import jax
import numpy as np
from tabulate import tabulate
from timing import hardware, seconds, use_one_core

import jmoead
from jmoead.parts import Interrelationship, StableMatching
from jmoead.running.history import Snapshot
from jmoead.studies.execution.branches import programs_of
from jmoead.studies.execution.progress import duration
from jmoead.studies.plan.conventions import Measure
from jmoead.studies.plan.published import PAPERS, plan_file
from jmoead.studies.plan.reader import read_plan

CELLS_A_PROGRAM = 3
SECONDS_A_CELL = 0.5


def drawn(items, sizes, count):
    """A systematic sample, with chances in proportion to the sizes. An item may come twice."""
    ends = np.cumsum(sizes)
    return [items[i] for i in np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)]


def guess(cell):
    """The seconds of the cell's runs on a typical core."""
    algorithm, problem = cell.algorithm, cell.instance.problem
    # An archive, a matching or survival by fronts compares all pairs.
    replacement = getattr(algorithm, "replacement", None)
    is_matching = isinstance(replacement, StableMatching | Interrelationship)
    is_plain = replacement is not None and algorithm.archive is None and not is_matching
    comparisons = algorithm.pop_size * problem.n_obj * (0.15 if is_plain else 1)
    each = 2.2e-7 + 7.5e-9 * problem.n_var + 1.5e-9 * comparisons
    return 0.05 + each * cell.evaluations * len(cell.seeds)


def timed(work):
    return seconds(work, time.process_time)


def scoring(cell, f):
    """The seconds of the cell's scores, from those of one set `f`, compiled beforehand."""
    row = cell.instance
    is_joint = row.conventions.is_joint
    front = f[np.isfinite(f).all(axis=1)] if is_joint else row.conventions.fixed_front(row.problem)
    total = 0
    for name in row.indicators:
        measure = Measure(name, row.conventions, row.problem, front)
        measure.with_error(f)
        total += timed(lambda m=measure: m.with_error(f)) * (
            1 + cell.snapshots * (name in cell.curves)
        )
    return total * len(cell.seeds)


def measured(cells, programs):
    """The seconds of compiling, and those of running and scoring over the guessed running."""
    seeds = int(np.clip(SECONDS_A_CELL / guess(cells[0]) * len(cells[0].seeds), 1, 30))
    results, ratios = [], {}

    def run(cell, evaluations):
        options = (
            {"history": {"f": Snapshot()}, "records": cell.snapshots} if cell.snapshots else {}
        )
        problem = programs[cell].problem
        results.append(
            jmoead.minimize(
                problem, cell.algorithm, evaluations=evaluations, seeds=seeds, **options
            )
        )

    compiling = timed(lambda: run(cells[0], 3 * cells[0].algorithm.pop_size))
    chosen = drawn(cells, [*map(guess, cells)], CELLS_A_PROGRAM)
    for cell in dict.fromkeys(chosen):
        running = timed(lambda c=cell: run(c, c.evaluations)) * len(cell.seeds) / seeds
        f = np.asarray(Snapshot()(results[-1]))[0]
        ratios[cell] = np.array([running, scoring(cell, f)]) / guess(cell)
        print(f"{cell}: compiling {compiling:.1f} s, over the guess {ratios[cell].round(2)}")
    return compiling, *np.mean([ratios[cell] for cell in chosen], axis=0)


def extrapolated(paper, count):
    cells = {cell.digest: cell for cell in read_plan(plan_file(paper)).cells}.values()
    programs, sharing = programs_of({cell: cell.seeds for cell in cells}), {}
    for cell in sorted(cells, key=lambda cell: (cell.label, cell.instance.problem.n_obj)):
        sharing.setdefault(programs[cell].identity, []).append(cell)
    sizes = [sum(map(guess, group)) for group in sharing.values()]
    chosen = drawn(list(sharing), sizes, count)
    found = {key: measured(sharing[key], programs) for key in dict.fromkeys(chosen)}
    draws = np.array([found[key] for key in chosen]) * [len(sharing), sum(sizes), sum(sizes)]
    totals = draws.sum(axis=1)
    error = f"{totals.std(ddof=1) / count**0.5 / totals.mean():.0%}"
    return paper, len(cells), *map(duration, [*draws.mean(axis=0), totals.mean()]), error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", default=PAPERS)
    parser.add_argument("--programs", type=int, default=6, help="how many to draw for each paper")
    args = parser.parse_args()
    use_one_core()
    os.environ["JMOEAD_CACHE"] = "off"
    jax.config.update("jax_enable_compilation_cache", False)
    rows = [extrapolated(paper, args.programs) for paper in args.papers]
    header = ["Paper", "Cells", "Compiling", "Running", "Scoring", "Whole", "Standard error"]
    print(hardware(), tabulate(rows, header, "github"), sep="\n")
