"""Starts, watches and ends the process of one task."""

import contextlib
import json
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
import time

from jmoead.benchmark.tasks import CAPTURED, DEVICE, Measurement, Task

_COMMAND = [sys.executable, "-P", "-m", "jmoead.benchmark.worker"]
_CAPTURE = "--xla_gpu_enable_command_buffer=+WHILE"
# These choose the cards that a process opens.
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES")


class Process:
    """A task's worker.

    Attributes:
        since: The `time.monotonic` at which it began to compile, or to run.
    """

    def __init__(self, task: Task, cores: list[int], platform: str) -> None:
        self.task, self.since = task, time.monotonic()
        self.is_ready = self.is_running = False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._child = subprocess.Popen(
            [*_COMMAND, json.dumps([task, cores, platform])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            bufsize=0,
            env=environment(task.place),
            # Ctrl-C would look like a failure of every task.
            start_new_session=True,
        )
        threading.Thread(target=self._read, daemon=True).start()

    def run(self) -> None:
        assert self._child.stdin is not None
        self.is_running, self.since = True, time.monotonic()
        # A worker that has died meanwhile is found by `poll`.
        with contextlib.suppress(OSError):
            self._child.stdin.write(b"\n")

    def poll(self) -> Measurement | None:
        """The measurement, or the failure, once there is one."""
        while not self._lines.empty():
            if not (line := self._lines.get()).endswith(b"\n"):
                return {"error": self._cause()}
            if (measurement := json.loads(line)) is not None:
                return measurement
            self.is_ready = True
        return None

    def end(self) -> None:
        """Returns once the worker has left the device, or is stuck in its driver."""
        assert self._child.stdin is not None
        self._child.kill()
        self._wait()
        self._child.stdin.close()
        self._log.close()

    def _read(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(b"")

    def _wait(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(timeout=5)

    def _cause(self) -> str:
        self._wait()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        # Python's exception or XLA's fatal line, which advice and stack frames follow.
        telling = [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b|F\d{4} ", line)]
        last = "".join((telling or lines)[-1:])[:300]
        return f"the process ended with status {self._child.returncode}: {last}".rstrip(": ")


def environment(place: str) -> dict[str, str]:
    """The variables that put a worker in its place, and let many share a card."""
    variables = dict(os.environ, PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)))
    if place not in (DEVICE, CAPTURED):
        return variables | {"JAX_PLATFORMS": "cpu"}
    variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    for name in _VISIBLE:
        variables[name] = variables.get(name, "0").partition(",")[0]
    if (platforms := variables.get("JAX_PLATFORMS")) and "cpu" not in platforms:
        variables["JAX_PLATFORMS"] = f"{platforms},cpu"
    if place == CAPTURED:
        variables["XLA_FLAGS"] = f"{variables.get('XLA_FLAGS', '')} {_CAPTURE}".strip()
        # So that a program compiled without the flag can never stand in.
        variables["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    return variables
