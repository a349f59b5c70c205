"""Where the seeds of a call run."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoead.errors import is_key
from jmoead.running.devices import cluster, memory, programs, threads
from jmoead.running.devices.programs import CompiledStage, Lanes, Stage
from jmoead.running.progress import compiling_notice

_AXIS = "devices"


class Placement:
    """The devices of a call.

    Args:
        devices: Those to use.
        seeds: How many seeds run at once.
        sharded: What the devices share out: "seeds", "evaluations" or None.
        memory_limit: The bytes that a program may need.
        progress: Whether to say when something compiles; None is on a terminal or in a notebook.
        n_threads: How many threads call its programs at once, each for `seeds` of its own.

    Attributes:
        lanes: `seeds`, rounded up so that every device has equally many.
        compile_seconds: The time spent tracing and compiling so far.
    """

    def __init__(
        self,
        devices: list[Any],
        seeds: int,
        sharded: str | None,
        memory_limit: float,
        progress: bool | None = None,
        n_threads: int = 1,
    ) -> None:
        self.devices, self.sharded, self.memory_limit = devices, sharded, memory_limit
        self.n_threads = n_threads
        self.mesh = None if sharded is None else Mesh(np.array(devices), (_AXIS,))
        shards = len(devices) if sharded == "seeds" else 1
        self.seeds_per_device = math.ceil(seeds / shards)
        self.lanes = self.seeds_per_device * shards
        self.compile_seconds = 0.0
        self._own = PartitionSpec(_AXIS) if sharded == "seeds" else PartitionSpec()
        self._lanes, self._progress = Lanes(tuple(devices), self.mesh, self._own), progress
        self._met: dict[Any, tuple[str, bool]] = {}
        self._found: dict[Any, CompiledStage] = {}

    def busy_seconds(self) -> float:
        """A clock that stands still while programs compile."""
        return time.perf_counter() - self.compile_seconds

    def per_seed(self, tree: Any) -> Any:
        """Arrays with a leading seed axis, padded and on their devices."""

        def place(leaf: Any) -> Any:
            if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct):
                return leaf
            if spare := self.lanes - len(leaf):
                leaf = np.concatenate([leaf, np.repeat(leaf[-1:], spare, axis=0)])
            return leaf if self.mesh is None else self._distributed(leaf, self._own)

        return jax.tree.map(place, tree)

    def shared(self, tree: Any) -> Any:
        """Data that every seed reads, moved to the devices once and not at every call."""

        def place(leaf: Any) -> Any:
            if not isinstance(leaf, np.ndarray | jax.Array):
                return leaf
            if is_key(leaf):
                words = place(jax.random.key_data(leaf))
                return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
            return self._distributed(cluster.gathered(leaf), PartitionSpec())

        if cluster.process_count() == 1:
            return jax.device_put(tree, self._lanes.sharding(PartitionSpec()))
        return jax.tree.map(place, tree)

    def on_lanes(self, counts: np.ndarray) -> Any:
        """Each seed's count to go up to. The lanes that are only padding stay where they are."""
        room = [(0, self.lanes - len(counts))] + [(0, 0)] * (counts.ndim - 1)
        return self.per_seed(np.pad(counts, room).astype(np.int32))

    def call(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Any:
        """`stage(*own, *shared)` for every seed, where `own` has a leading seed axis."""
        own = self.per_seed(own)
        return jax.block_until_ready(self.bound(stage, own, *shared)(*own))

    def bound(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Callable[..., Any]:
        """`call` as a function of arguments like `own`, on their lanes. It never waits."""
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return lambda *own: programs.over_seeds(stage, own, shared)
        key = stage, *programs.form_of((own, shared))
        program = self._found.get(key)
        # The user's Python may not be safe to call from several threads.
        if program is None or program.calls_python:
            with self._programs() as find:
                program = self._found[key] = find(stage, own, *shared)
        call, constants = program.call, jax.tree.leaves(shared)
        return lambda *own: call(*jax.tree.leaves(own), *constants)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[Callable[..., Any]]:
        """Gives a `call` that returns only shapes. Its programs compile side by side."""
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            yield self.shapes
            return
        with self._programs() as find:
            yield lambda *arguments: find(*arguments).outputs

    def shapes(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Any:
        """What `call` would return, without compiling it."""
        with self._timed(), jax.disable_jit(False):
            return programs.traced_over_seeds(
                stage, (self.per_seed(own), shared), self._lanes
            ).out_info

    @contextlib.contextmanager
    def _programs(self) -> Iterator[Callable[..., CompiledStage]]:
        """On leaving, every program that was asked for is ready, and known to fit."""
        threads.leave_to_caller()
        found: list[CompiledStage] = []

        def find(stage: Stage, own: tuple[Any, ...], *shared: Any) -> CompiledStage:
            arguments = self.per_seed(own), shared
            found.append(programs.program_for(stage, arguments, self._lanes, announce, self._met))
            return found[-1]

        with self._timed(), compiling_notice(self._progress) as announce:
            yield find
            for program in found:
                try:
                    needed = program.needed_bytes * self._copies_per_memory()
                except Exception:
                    programs.cache.forget(program)
                    raise
                if needed > self.memory_limit:
                    raise memory.TooLargeError(needed, self.memory_limit)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.compile_seconds += time.perf_counter() - began

    def _distributed(self, array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        assert self.mesh is not None
        sharding = NamedSharding(self.mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    def _copies_per_memory(self) -> int:
        shared = self.devices[0].platform == "cpu"
        return (
            self.n_threads * math.ceil(len(self.devices) / cluster.process_count()) if shared else 1
        )


class BoundStages:
    """Finds each stage's program once, since a cheap function would notice a search at every step.

    So a stage must get the same shapes and the same shared arguments at every call.
    """

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._bound: dict[Stage, Callable[..., Any]] = {}

    def call(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Any:
        """`Placement.call` for arguments that are on their lanes. It never waits."""
        if stage not in self._bound:
            self._bound[stage] = self._placement.bound(stage, own, *shared)
        return self._bound[stage](*own)
