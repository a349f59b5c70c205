"""The process that measures one task: it compiles, says so, and runs when it is told to."""

import json
import os
import sys
import threading
import warnings

import jax

from jmoead.benchmark.measures import prepared
from jmoead.benchmark.tasks import ALL_CORES, CAPTURED, DEVICE, HARDWARE, Task
from jmoead.core.warning import RunWarning
from jmoead.running.devices.cores import use_all_cores
from jmoead.xla.platform import target


def main(task: Task, cores: list[int], platform: str) -> None:
    """Writes a line of JSON when it is ready and another with the measurement."""
    # Libraries print too, and must not break into those lines.
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    turn = threading.Event()
    threading.Thread(target=_listen, args=(turn,), daemon=True).start()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)
    use_all_cores(len(cores) if task.place == ALL_CORES else 1)
    warnings.simplefilter("ignore", RunWarning)
    on_device = task.place in (DEVICE, CAPTURED)
    # JAX may fall back on the CPU when it cannot open the card.
    if on_device and task.kind != HARDWARE and jax.default_backend() != platform:
        raise RuntimeError(f"JAX could not open the {platform}; try fewer --cores")
    with target("cuda" if on_device else "cpu"):
        measure = prepared(task)
        print("null", file=channel)
        turn.wait()
        print(json.dumps(measure()), file=channel)


def _listen(turn: threading.Event) -> None:
    while os.read(0, 64):
        turn.set()
    # The command has gone, and nobody else would end this process.
    os._exit(1)


if __name__ == "__main__":
    fields, *rest = json.loads(sys.argv[1])
    main(Task(*fields), *rest)
