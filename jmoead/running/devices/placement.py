"""Where the seeds of a call run, and the one compiled function that maps a stage over them."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoead.errors import is_key
from jmoead.running.devices import cluster, memory
from jmoead.running.devices.executables import compiler_for
from jmoead.xla.platform import on_cpu

_AXIS = "devices"
Stage = Callable[..., Any]


class Placement:
    """The devices of a call.

    Args:
        devices: Those to use.
        seeds: How many seeds run at once.
        sharded: What the devices share out: "seeds", "evaluations" or None.
        memory_limit: The bytes that a program may need.

    Attributes:
        lanes: `seeds`, rounded up so that every device has equally many.
        compile_seconds: The time spent tracing and compiling so far.
    """

    def __init__(
        self, devices: list[Any], seeds: int, sharded: str | None, memory_limit: float
    ) -> None:
        self.devices, self.sharded, self.memory_limit = devices, sharded, memory_limit
        self.mesh = None if sharded is None else Mesh(np.array(devices), (_AXIS,))
        shards = len(devices) if sharded == "seeds" else 1
        self.seeds_per_device = math.ceil(seeds / shards)
        self.lanes = self.seeds_per_device * shards
        self.compile_seconds = 0.0
        self._own = PartitionSpec(_AXIS) if sharded == "seeds" else PartitionSpec()
        self._ready: dict[Stage, Any] = {}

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
            if self.mesh is None:
                return jax.device_put(leaf)
            if is_key(leaf):
                words = place(jax.random.key_data(leaf))
                return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
            return self._distributed(cluster.gathered(leaf), PartitionSpec())

        return jax.tree.map(place, tree)

    def call(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Any:
        """`stage(*own, *shared)` for every seed, where `own` has a leading seed axis."""
        if stage not in self._ready:
            self.compile({stage: (own, *shared)})
            # JAX keeps that executable, and makes another should the sizes change.
            self._ready[stage] = _program(stage, self.mesh, self._own)
        return jax.block_until_ready(self._ready[stage](self.per_seed(own), shared))

    def compile(self, calls: dict[Stage, tuple[Any, ...]]) -> None:
        """Compiles the stages for these arguments of `call`, side by side, and checks they fit."""
        if jax.config.jax_disable_jit or calls.keys() <= self._ready.keys():  # type: ignore[attr-defined]
            return
        with self._compiling(), ThreadPoolExecutor() as pool:
            pending = {}
            for stage, (own, *shared) in calls.items():
                arguments = self.per_seed(own), tuple(shared)
                program = _program(stage, self.mesh, self._own)
                pending[stage] = compiler_for(program, arguments, self.devices)
                # Processes may confer while they compile, so they must keep to one order.
                if len(calls) > 1 and cluster.process_count() == 1:
                    pending[stage] = pool.submit(pending[stage]).result
            executables = {stage: finish() for stage, finish in pending.items()}
        for stage, executable in executables.items():
            needed = executable.needed_bytes * self._devices_per_memory()
            if needed > self.memory_limit:
                raise memory.TooLargeError(needed, self.memory_limit)
            self._ready[stage] = executable.call

    def shapes(self, stage: Stage, own: tuple[Any, ...], *shared: Any) -> Any:
        """What `call` would return, without compiling it."""
        with self._compiling():
            shapes = _program(stage, self.mesh, self._own).eval_shape(self.per_seed(own), shared)
        if self.mesh is None:
            return shapes
        sharding = NamedSharding(self.mesh, self._own)
        return jax.tree.map(lambda leaf: leaf.update(sharding=sharding), shapes)

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.compile_seconds += time.perf_counter() - began

    def _distributed(self, array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        assert self.mesh is not None
        sharding = NamedSharding(self.mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    def _devices_per_memory(self) -> int:
        shared = self.devices[0].platform == "cpu"
        return math.ceil(len(self.devices) / cluster.process_count()) if shared else 1


@functools.cache
def _program(stage: Stage, mesh: Mesh | None, own: PartitionSpec) -> Any:
    def over_seeds(lanes: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
        def one(lane: tuple[Any, ...]) -> Any:
            return stage(*lane, *shared)

        # As `vmap` would arrange it on a CPU (see `core.batching`), with less to trace.
        return lax.map(one, lanes) if on_cpu() else jax.vmap(one)(lanes)

    over_seeds.__name__ = stage.__name__
    if mesh is None:
        return jax.jit(over_seeds)
    program = over_seeds
    if own != PartitionSpec():
        program = jax.shard_map(
            over_seeds, mesh=mesh, in_specs=(own, PartitionSpec()), out_specs=own, check_vma=False
        )
    # Left to XLA, an empty array's sharding would change, and the next call would compile again.
    return jax.jit(program, out_shardings=NamedSharding(mesh, own))
