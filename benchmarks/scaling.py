"""Measures start-up time, and how time and memory grow with cores, points, seeds and variables.

    python benchmarks/scaling.py [startup] [cores] [population] [seeds] [variables]

Each measurement is a fresh process. Run it on an idle machine: these are wall-clock times.
"""

import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import jax
from tabulate import tabulate
from timing import Ours, hardware, pygmo_moead, seconds, use_one_core

import jmoead

GENERATIONS = 50


def apart(function, *args, **keywords):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args, **keywords).result()


def one_call(name, problem="uf1", n_var=None, has_all_cores=False, **settings):
    """Seconds of set-up and compilation, seconds of the run, and peak megabytes."""
    if not has_all_cores:
        use_one_core()
    jax.config.update("jax_enable_compilation_cache", False)
    ours = Ours(jmoead.problems.get(problem, n_var=n_var), name, **settings)
    running = statistics.median(seconds(ours.run) for _ in range(3))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return ours.compile_seconds, running, peak / (1e6 if sys.platform == "darwin" else 1e3)


def startup():
    small = "run zdt1 --algorithm moead-ira --evaluations 10000 --seeds 4"
    main = "run uf1 --algorithm moead-ira --pop-size 300 --evaluations 300000 --seeds 30"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}

        def command(arguments):
            line = [sys.executable, "-m", "jmoead", *arguments.split(), "--out", f"{folder}/out"]
            subprocess.run(line, env=environment, check=True, capture_output=True)

        for arguments in (small, main):
            cold, *warm = (seconds(lambda a=arguments: command(a)) for _ in range(4))
            yield {"jmoead": arguments, "Cold, s": cold, "Warm, s": statistics.median(warm)}


def cores():
    settings = {"pop_size": 300, "evaluations": 300_000, "seeds": 30}
    for name in ("moead-de", "moead-ira"):
        rounds = [
            [apart(one_call, name, has_all_cores=flag, **settings) for flag in (False, True)]
            for _ in range(3)
        ]
        yield {
            "Algorithm": name,
            "Compilation, s": statistics.median(one[0] for one, _ in rounds),
            "One core, s": statistics.median(one[1] for one, _ in rounds),
            "All cores, s": statistics.median(two[1] for _, two in rounds),
            "Speed-up": statistics.median(one[1] / two[1] for one, two in rounds),
        }


def row(sizes, compiling, running, peak):
    return sizes | {"Set-up and compilation, s": compiling, "Run, s": running, "Peak, MB": peak}


def weights_and_neighbors(pop_size):
    from jmoead.ops.geometry.neighbors import nearest_neighbors
    from jmoead.ops.weights import spread_weights

    use_one_core()
    return seconds(lambda: nearest_neighbors(spread_weights(pop_size, 3), 20))


def pygmo_generation(pop_size):
    import pygmo

    use_one_core()
    return pop_size / pygmo_moead(pygmo.dtlz(2, 12, 3), pop_size, 20)()


def population():
    # pygmo's lattice needs this size for about 10,000 points.
    for pop_size in (10_011, 100_000):
        sizes = {"pop_size": pop_size, "batch_size": pop_size, "seeds": 1}
        budget = (GENERATIONS + 1) * pop_size
        measured = apart(one_call, "moead-de", "dtlz2", evaluations=budget, **sizes)
        extra = {"Of that, weights, s": apart(weights_and_neighbors, pop_size)}
        if pop_size < 20_000:
            extra["× pygmo"] = apart(pygmo_generation, pop_size) / (measured[1] / GENERATIONS)
        yield row({"Subproblems": pop_size}, *measured) | extra


def seeds():
    for count in (100, 1000):
        measured = apart(one_call, "moead-de", pop_size=100, evaluations=25_000, seeds=count)
        yield row({"Seeds": count}, *measured)


def variables():
    for n_var in (1000, 10_000):
        measured = apart(
            one_call, "moead-de", "zdt1", n_var, pop_size=100, evaluations=25_000, seeds=10
        )
        yield row({"Variables": n_var}, *measured)


SECTIONS = {section.__name__: section for section in (startup, cores, population, seeds, variables)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(__doc__)
    print(hardware())
    for name in sys.argv[1:] or SECTIONS:
        print("\n" + tabulate(list(SECTIONS[name]()), "keys", "github", ".2f"), flush=True)
