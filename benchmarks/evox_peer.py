"""Times jmoead beside EvoMO's TensorMOEAD (PyTorch), on a GPU if there is one.

    pip install evox==1.4.1 evomo==0.3.1
    python benchmarks/evox_peer.py [--work seeds medium large control]
        [--peer-modes eager compiled] [--limit 60] [--seeds N] [--points N] [--generations N]

seeds   30 seeds, 300 points, 300 generations; the peer's seeds go through `vmap`
medium  one seed, 10,011 points, 100 generations
large   one seed, 100,128 points, 20 generations; the peer's set-up asks for over 150 GB
control one seed, 300 points, 100 generations, on a pendulum's policy of 353 weights

The first three are DTLZ2 with 3 objectives and 12 variables. Both work in float32, a whole
generation at a time, with SBX, polynomial mutation, PBI and 20 neighbours. The peer's own tenth of
the population is cut to those 20, so that the work is the same. Its SBX clips children to the box;
ours is the bounded form.

Our warm time is a whole second call of `minimize`; the peer's leaves its set-up out. Each row has
its own process. First calls run side by side, so they are upper bounds; warm calls run alone.
"""

import argparse
import math
import multiprocessing
import os
import tempfile
import time
import traceback

import evox_control
import moocore
import numpy as np

WORKS = {
    "seeds": (30, 300, 300),
    "medium": (1, 10_011, 100),
    "large": (1, 100_128, 20),
    "control": (1, 300, 100),
}
# Above this the peer's square tables could take the memory that other rows are using.
MOST_POINTS_SIDE_BY_SIDE = 15_000


def neighbors(points):
    return min(20, math.ceil(points / 10))


def probe(n_var):
    """Points at which both sides' problems must agree. Small weights keep the pendulum regular."""
    return np.random.default_rng(0).random((100, n_var), np.float32) * min(1, 12 / n_var)


def our_problem(work):
    import jmoead

    if work == "control":
        return evox_control.in_jax()
    return jmoead.problems.get("dtlz2", n_obj=3, n_var=12)


def our_values(problem):
    import jax.numpy as jnp

    return np.asarray(problem.evaluate_rows(jnp.asarray(probe(problem.n_var))).f)


def quality(work, f):
    if work == "control":
        volumes = [moocore.hypervolume(one, ref=evox_control.CORNER) for one in f]
        return f"Hypervolume {np.median(volumes) / np.prod(evox_control.CORNER):.3f}"
    front = our_problem(work).pareto_front(5000)
    return f"IGD {np.median([moocore.igd(one, ref=front) for one in f]):.3g}"


def ours(work, seeds, points, generations):
    """A run that returns its objectives, the device's name, and the values of the probe."""
    import jax

    import jmoead

    jax.config.update("jax_enable_compilation_cache", False)
    problem = our_problem(work)
    sizes = {"pop_size": points, "batch_size": points, "n_neighbors": neighbors(points)}
    algorithm = jmoead.algorithms.get("moead-pbi", **sizes)
    budget = {"evaluations": (generations + 1) * points, "seeds": seeds}

    def run():
        return np.asarray(jmoead.minimize(problem, algorithm, progress=False, **budget).f)

    device = f"{jax.devices()[0].device_kind}, jax {jax.__version__}"
    return run, device, our_values(problem)


def peer(mode, work, seeds, points, generations):
    import evox
    import torch
    from evomo.algorithms import TensorMOEAD
    from evox.problems.numerical import DTLZ2
    from evox.workflows import StdWorkflow

    # Devices are named one by one, since a default device slows every eager operation.
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    torch.set_grad_enabled(False)
    if work == "control":
        problem, n_obj, n_var, low = evox_control.in_torch(device), 2, evox_control.N_VAR, -1
    else:
        problem, n_obj, n_var, low = DTLZ2(d=12, m=3), 3, 12, 0
    upper = torch.ones(n_var, device=device)
    algorithm = TensorMOEAD(points, n_obj, low * upper, upper, device=device)
    assert algorithm.pop_size == points
    algorithm.neighbors = algorithm.neighbors[:, : neighbors(points)].contiguous()
    workflow = StdWorkflow(algorithm, problem, device=device)
    begin, step = evox.use_state(workflow.init_step), evox.use_state(workflow.step)
    blank = dict(workflow.state_dict())
    if seeds > 1:
        begin, step = (evox.vmap(stage, randomness="different") for stage in (begin, step))
        blank = {name: torch.stack([value] * seeds) for name, value in blank.items()}
    if mode == "compiled":
        step = evox.compile(step)

    def run():
        torch.manual_seed(0)
        first = low + (1 - low) * torch.rand_like(blank["algorithm.pop"])
        state = begin(blank | {"algorithm.pop": first})
        for _ in range(generations):
            state = step(state)
        # The copy to the host waits for the device.
        return state["algorithm.fit"].cpu().numpy().reshape(seeds, points, n_obj)

    name = torch.cuda.get_device_name() if device.type == "cuda" else "cpu"
    values = problem.evaluate(torch.tensor(probe(n_var), device=device)).cpu().numpy()
    return run, f"{name}, torch {torch.__version__}", values


def measure(pipe, who, work, seeds, points, generations):
    """One row's process. It sends None once it only awaits its turn, then its results or error."""

    def await_turn():
        pipe.send(None)
        pipe.recv()

    sizes = work, seeds, points, generations
    alone = who != "jmoead" and points > MOST_POINTS_SIDE_BY_SIDE
    try:
        # Importing is no part of the first call.
        __import__("jmoead" if who == "jmoead" else "evomo.algorithms")
        if alone:
            await_turn()
        start = time.perf_counter()
        run, device, values = ours(*sizes) if who == "jmoead" else peer(who, *sizes)
        run()
        first = time.perf_counter() - start
        if not alone:
            await_turn()
        start = time.perf_counter()
        f = run()
        pipe.send((first, time.perf_counter() - start, f, device, values))
    except Exception as error:
        traceback.print_exc(limit=-3)
        reason = " ".join(str(error).replace("|", " ").split())[:70]
        pipe.send(f"{type(error).__name__}: {reason}")


def receive(process, pipe, deadline):
    """The next message, or why none came. Only a process that awaits its turn is left alive."""
    try:
        message = pipe.recv() if pipe.poll(max(0, deadline - time.monotonic())) else "out of time"
    except (EOFError, ConnectionError):
        message = "the process died"
    if message is not None:
        process.kill()
        process.join()
    return message


def main(options):
    import jax

    jax.config.update("jax_platforms", "cpu")
    context, rows = multiprocessing.get_context("spawn"), []
    for work in options.work:
        seeds, points, generations = WORKS[work]
        # The peer takes only the sizes of a simplex lattice.
        side = (math.isqrt(8 * (options.points or points) + 1) - 1) // 2
        sizes = options.seeds or seeds, math.comb(side + 1, 2), options.generations or generations
        for who in ("jmoead", *options.peer_modes):
            pipe, theirs = context.Pipe()
            process = context.Process(target=measure, args=(theirs, who, work, *sizes))
            process.start()
            theirs.close()
            rows.append((who, work, sizes, process, pipe))
    deadline = time.monotonic() + options.limit
    failures = [receive(process, pipe, deadline) for *_, process, pipe in rows]
    print("| Seeds × points × generations | Who | First call, s | Warm, s ", end="")
    print("| Evaluations per second | Median quality | Device |\n" + "|---" * 7 + "|", flush=True)
    try:
        for (who, work, sizes, process, pipe), outcome in zip(rows, failures, strict=True):
            if outcome is None and process.is_alive():
                pipe.send("go")
            outcome = outcome or receive(process, pipe, time.monotonic() + options.limit)
            cells = [outcome, "", "", "", ""]
            if not isinstance(outcome, str):
                first, warm, f, device, values = outcome
                np.testing.assert_allclose(values, our_values(our_problem(work)), atol=1e-3)
                rate = sizes[0] * sizes[1] * (sizes[2] + 1) / warm
                cells = [f"{first:.1f}", f"{warm:.3g}", f"{rate:,.0f}", quality(work, f), device]
            title = f"{work}: " + " × ".join(f"{size:,}" for size in sizes)
            label = who if who == "jmoead" else f"TensorMOEAD, {who}"
            print(f"| {' | '.join([title, label, *cells])} |", flush=True)
    finally:
        for *_, process, _ in rows:
            process.kill()


if __name__ == "__main__":
    modes = ["eager", "compiled"]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--work", nargs="+", choices=WORKS, default=list(WORKS))
    parser.add_argument("--peer-modes", nargs="*", choices=modes, default=modes)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each call of a row")
    for size in ("seeds", "points", "generations"):
        parser.add_argument(f"--{size}", type=int, help="overrides that of every work")
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    # An empty cache, so that the peer's first call compiles as ours does.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = cache
        main(parser.parse_args())
