"""Counts what a generation asks of an H100, on a machine that need not have a GPU.

    python benchmarks/census table [ID ...]     launches and waits of each algorithm, as Markdown
    python benchmarks/census check              a few algorithms against their limits
    python benchmarks/census detail ID          one algorithm's counts, by source line
    python benchmarks/census memory [ID ...]    the memory that the compiler asks for

It needs XLA's CUDA compiler but no driver; see docs/measurements/gpu.md for the method.
"""

import argparse
import collections
import itertools
import sys

import jax
import kernels
import numpy as np

import jmoead
from jmoead.engines.transitions import advance_by_run, init, result
from jmoead.running.devices.programs import needed_bytes
from jmoead.xla.stepping import STEPS_PER_BLOCK

jax.config.update("jax_platforms", "cpu")  # The CUDA plugin is then loaded only as a compiler.

PROBLEMS = "zdt1", "dtlz2"
# A surrogate has no generations of hundreds of points to count.
IDS = [name for name in jmoead.algorithms.names() if name != "moead-gp"]
# The counted stretch is late, so archives are full, and holds a turn of every periodic step.
GENERATIONS, COUNTED = 200, range(160, 170)
# Generations that go in blocks need a longer one: whole blocks, and the mean rest of half a block.
COUNTED_IN_BLOCKS = 12 * STEPS_PER_BLOCK + STEPS_PER_BLOCK // 2
# An algorithm, a problem, and the most launches and waits for a generation.
LIMITS = (
    ("moead-ira", "uf1", 40, 0.1),
    ("moead-dra", "dtlz2", 50, 0.1),
    ("moead-es", "zdt1", 60, 0.1),
    ("nsga2", "dtlz2", 100, 6),
    ("auto", "dtlz2", 200, 10),
    ("moead-dpaw", "dtlz2", 600, 30),
)
ANSWER_LIMIT = 3000
# XLA asks a real card how much room a very long radix sort needs.
NO_CUB = {"xla_gpu_enable_cub_radix_sort": False}


def start(seeds, algorithm, problem, budget):
    keys = jax.vmap(jax.random.key)(seeds)
    return jax.vmap(lambda key: init(algorithm, key, problem, budget))(keys)


def advance(runs, until, algorithm, problem):
    return jax.vmap(lambda run, stop: advance_by_run(algorithm, run, problem, stop))(runs, until)


def answer(runs, algorithm):
    return result(algorithm, runs)


def measure(name, problem_id, options):
    """A generation's counts by place, the archive's fill, and the launches for the answer."""
    problem, points = jmoead.problems.get(problem_id), options.points
    first = 1 if options.early else COUNTED.start
    with jmoead.target("cuda"):
        algorithm = jmoead.algorithms.get(name, pop_size=points, batch_size=options.batch)
        if name == "moead-es":
            algorithm = algorithm.configure(n_pairs=points // 2)
        algorithm = algorithm.resolve(problem.outline)

    def until(generation):
        return np.full(options.seeds, generation * points, np.int32)

    seeds = np.arange(options.seeds, dtype=np.uint32)
    with jmoead.target("cuda"):
        shapes = jax.eval_shape(start, seeds, algorithm, problem, 0)
        in_blocks = kernels.has_blocks(advance, shapes, until(0), algorithm, problem)
    counted = options.generations or (COUNTED_IN_BLOCKS if in_blocks else len(COUNTED))
    budget = max(GENERATIONS, first + counted) * points
    # A state suits either arrangement, and the CPU's gets there much sooner.
    runs = jax.jit(start)(seeds, algorithm, problem, budget)
    if not options.early:
        runs = jax.jit(advance)(runs, until(first), algorithm, problem)
    before = runs.evaluations
    with jmoead.target("cuda"):
        runs, rows = kernels.census(advance, runs, until(first + counted), algorithm, problem)
        if in_blocks and not kernels.blocks_round_alike(
            advance, runs, until(0), algorithm, problem
        ):
            raise RuntimeError(f"{name} on {problem_id} has other kernels in a block than outside")
        generations = float((runs.evaluations - before).mean()) / points
        chooses = isinstance(getattr(algorithm, "archive", None), jmoead.parts.HypervolumeArchive)
        final = total(kernels.census(answer, runs, algorithm)[1])["launches"] if chooses else None
    archive = getattr(algorithm, "archive", None)
    fill = archive and float(archive.points(runs.parts["archive"]).valid.mean())
    jax.clear_caches()
    rows = {at: {k: n / generations for k, n in row.items()} for at, row in rows.items()}
    return rows, fill, final


def total(rows):
    return sum(map(collections.Counter, rows.values()), collections.Counter())


def table(options):
    print("| Algorithm | Problem | Launches | Waits | Archive's fill | Launches for the answer |")
    print("|---|---|---|---|---|---|")
    for name in options.ids or IDS:
        for problem in options.problems:
            rows, fill, final = measure(name, problem, options)
            counts = total(rows)
            cells = f"{counts['launches']:.0f}", f"{counts['waits']:.2f}"
            notes = f"{fill:.0%}" if fill else "", f"{final:.0f}" if final else ""
            print("", f"`{name}`", problem, *cells, *notes, "", sep=" | ", flush=True)


def check(options):
    faults = 0
    for name, problem, most_launches, most_waits in LIMITS:
        rows, _, final = measure(name, problem, options)
        launches, waits = total(rows)["launches"], total(rows)["waits"]
        sound = (
            0 < launches <= most_launches and waits <= most_waits and (final or 0) <= ANSWER_LIMIT
        )
        faults += not sound
        print(
            f"{'ok' if sound else 'TOO MANY'}: {name} on {problem}, {launches:.0f} launches "
            f"(limit {most_launches}), {waits:.2f} waits (limit {most_waits})"
            + (f", {final:.0f} launches for the answer (limit {ANSWER_LIMIT})" if final else ""),
            flush=True,
        )
    return faults


def detail(options):
    columns = "entries", "trips", "launches", "waits"
    for name in options.ids:
        for problem in options.problems:
            rows, fill, final = measure(name, problem, options)
            print(*(f"{column:>9}" for column in columns), f" {name} on {problem}")
            for place, row in [
                *rows.items(),
                (f"in all; fill {fill}, answer {final}", total(rows)),
            ]:
                print(*(f"{row.get(column, 0):9.2f}" for column in columns), "", place, flush=True)


def memories(options):
    seeds, budget = np.arange(options.seeds, dtype=np.uint32), GENERATIONS * options.points
    for name, problem_id in itertools.product(options.ids or IDS, options.problems):
        problem = jmoead.problems.get(problem_id)
        algorithm = jmoead.algorithms.get(name, pop_size=options.points, batch_size=options.batch)
        with jmoead.target("cuda"):
            algorithm = algorithm.resolve(problem.outline)
            runs = jax.eval_shape(start, seeds, algorithm, problem, budget)
            programs = (
                (start, seeds, algorithm, problem, budget),
                (advance, runs, seeds.astype(np.int32), algorithm, problem),
                (answer, runs, algorithm),
            )
            compiled = (kernels.traced_for_h100(*one).lower().compile(NO_CUB) for one in programs)
            most = max(map(needed_bytes, compiled))
        jax.clear_caches()
        print(
            f"{name} on {problem_id} with {options.points} points: {most / 1e9:.2f} GB", flush=True
        )


if __name__ == "__main__":
    tasks = {"table": table, "check": check, "detail": detail, "memory": memories}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("ids", nargs="*", metavar="ID")
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--points", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--batch", type=int, help="default: unset, as a user would leave it")
    parser.add_argument(
        "--generations",
        type=int,
        help=f"how many to count (default {len(COUNTED)}, or {COUNTED_IN_BLOCKS} in blocks)",
    )
    parser.add_argument("--early", action="store_true", help="count a run's first generations")
    options = parser.parse_args()
    sys.exit(tasks[options.task](options))
