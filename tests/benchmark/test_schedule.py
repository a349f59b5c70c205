import math
import types

import psutil
import pytest

from jmoead.benchmark import process, schedule
from jmoead.benchmark.schedule import Schedule
from jmoead.benchmark.tasks import CAPTURED, CHECK, DEVICE, ONE_CORE, TIMING, Task


def tasks(*names, kind=TIMING):
    return [Task(kind, DEVICE, name) for name in names]


def clock_that_leaps(monkeypatch, leap):
    """Stands still but for `leap()` seconds."""
    clock = types.SimpleNamespace(monotonic=leap, sleep=schedule.time.sleep)
    monkeypatch.setattr(schedule, "time", clock)
    monkeypatch.setattr(process, "time", clock)


def reached(workers, step, name):
    return any(what == step and task[2] == name for what, task, _ in workers.steps())


def test_a_timed_task_runs_alone_and_no_two_share_the_device(workers):
    wanted = [*tasks("a", "b"), *tasks("c", "d", "e", kind=CHECK), *tasks("f", "g")]
    found = dict(Schedule([0, 1, 2], "gpu", 5, math.inf).measurements(wanted))
    assert found.keys() == set(wanted)
    compiling, running, live = set(), set(), set()
    for what, (kind, _, name, *_), _ in workers.steps():
        group = compiling if what in ("start", "ready") else running
        (group.add if what in ("start", "run") else group.remove)((kind, name))
        (live.discard if what == "end" else live.add)(name)
        assert len(running) <= 1 and len(compiling | running) <= 3 and len(live) <= 5
        assert not (compiling and any(kind == TIMING for kind, _ in running))
    timed = [task[2] for what, task, _ in workers.steps() if (what, task[0]) == ("run", TIMING)]
    assert timed == ["a", "b", "f", "g"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("crash at start", "the process ended with status 1: RuntimeError: out of luck"),
        ("crash at run", "the process ended with status 1: RuntimeError: out of luck"),
        ("hang at start", "still compiling after 180 s"),
        ("hang at run", "still running after 20 s"),
    ],
)
def test_a_crash_or_a_hang_costs_only_its_row(workers, monkeypatch, fault, cause):
    workers.script({"captured bad": fault})
    kind, _, step = fault.split()
    clock_that_leaps(monkeypatch, lambda: 1000 * (kind == "hang" and reached(workers, step, "bad")))
    bad, good = Task(TIMING, CAPTURED, "bad"), Task(TIMING, DEVICE, "good")
    found = dict(Schedule([0], "gpu", 2, math.inf).measurements([bad, good]))
    assert found[bad] == {"error": cause} and found[good]["rate"] == 1e6
    assert not any(psutil.pid_exists(pid) for *_, pid in workers.steps())


def test_near_the_deadline_what_has_compiled_is_timed_and_the_rest_is_left(workers, monkeypatch):
    workers.script({"device slow": "hang at start"})
    clock_that_leaps(monkeypatch, lambda: 99 * reached(workers, "start", "slow"))
    found = dict(Schedule([0], "gpu", 3, 100).measurements(tasks("quick", "slow", "later")))
    assert [task.algorithm for task in found] == ["quick"]
    assert not any(psutil.pid_exists(pid) for *_, pid in workers.steps())


def test_each_place_gets_its_variables(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    monkeypatch.setenv("XLA_FLAGS", "--own")
    device, captured, core = map(process.environment, (DEVICE, CAPTURED, ONE_CORE))
    assert (device["JAX_PLATFORMS"], core["JAX_PLATFORMS"]) == ("cuda,cpu", "cpu")
    assert device["XLA_FLAGS"] == "--own"
    assert captured["XLA_FLAGS"] == "--own --xla_gpu_enable_command_buffer=+WHILE"
    for variables in (device, captured):
        assert variables["CUDA_VISIBLE_DEVICES"] == "2"
        assert variables["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
