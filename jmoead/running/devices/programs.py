"""Compiled programs: a stage mapped over seeds, kept in memory and, if it is all ours, on disk."""

import collections
import contextlib
import functools
import secrets
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jmoead.changes.fingerprint import SelfEdits, of_structure
from jmoead.problem.sharded import spread_over
from jmoead.running.devices import background, cluster, program_files
from jmoead.xla.batching import each_run
from jmoead.xla.fusion import equations, staged
from jmoead.xla.options import compiler_options
from jmoead.xla.platform import on_cpu

Stage = Callable[..., Any]

_overwritten: dict[Stage, int] = {}
_on_one_device = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)


def overwrites(count: int) -> Callable[[Stage], Stage]:
    """Marks a stage whose program writes into its first `count` arguments, which are then gone."""

    def mark(stage: Stage) -> Stage:
        _overwritten[stage] = count
        return stage

    return mark


class Lanes(NamedTuple):
    """Where a program runs: on one device, or on a mesh with the seeds split as `own` says."""

    devices: tuple[Any, ...]
    mesh: Mesh | None
    own: PartitionSpec

    def sharding(self, spec: PartitionSpec) -> Any:
        if self.mesh is None:
            return _on_one_device(self.devices[0])
        return NamedSharding(self.mesh, spec)


class CompiledStage:
    """A stage's program, which takes the leaves of its arguments. It may still be compiling.

    Attributes:
        outputs: The shapes of what it returns.
        calls_python: Whether it holds a callback.
    """

    def __init__(
        self, outputs: Any, compiled: Callable[[], Any], calls_python: bool = False
    ) -> None:
        self.outputs, self._finish, self.calls_python = outputs, compiled, calls_python

    @functools.cached_property
    def call(self) -> Any:
        return self._finish()

    @functools.cached_property
    def needed_bytes(self) -> int:
        return needed_bytes(self.call)


class ProgramCache:
    """The programs in memory, of which the least recently used goes first.

    Attributes:
        self_edits: What users' parts did to their own data while they were traced.
    """

    def __init__(self, size: int = 32) -> None:
        self._size, self._lock = size, threading.Lock()
        self._kept: collections.OrderedDict[Hashable, CompiledStage] = collections.OrderedDict()
        self.self_edits = SelfEdits()

    def get(self, key: Hashable) -> CompiledStage | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def keep(self, key: Hashable, program: CompiledStage) -> None:
        with self._lock:
            self._kept[key] = program
            while len(self._kept) > self._size:
                self._kept.popitem(last=False)

    def forget(self, program: CompiledStage) -> None:
        """Drops a program that failed to compile, so that the next call tries again."""
        with self._lock:
            for key in [key for key, kept in self._kept.items() if kept is program]:
                del self._kept[key]

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()


cache = ProgramCache()


def program_for(
    stage: Stage,
    arguments: tuple[tuple[Any, ...], tuple[Any, ...]],
    lanes: Lanes,
    on_compiling: Callable[[], None],
    met: dict[Any, tuple[str, bool]],
) -> CompiledStage:
    """The program for arguments like these: those with a seed axis, then those that are shared.

    A user's part is the same class after the data that it reads has changed, so its fingerprint is
    part of the key. `met` keeps those that one call has taken.
    """
    structure, kinds = form_of(arguments)
    if structure not in met:
        found = of_structure(structure)
        met[structure] = cache.self_edits.original(found.digest), found.is_ours
    (code, is_ours), settings = met[structure], _settings()
    key = stage, structure, code, kinds, lanes, settings
    if (kept := cache.get(key)) is not None:
        return kept
    # Processes may confer while they compile, so they must all do it, and in one order.
    is_alone = cluster.process_count() == 1
    description = stage, code, repr(kinds), str(lanes.own), settings
    file = program_files.file_for(description, lanes.devices) if is_alone and is_ours else None
    if file is not None and (stored := program_files.load(file, lanes.devices)) is not None:
        program = CompiledStage(stored.out_info, lambda: stored)
    else:
        on_compiling()
        # A program out of JAX's own cache would be stored without its code. A new name misses that.
        suffix = "" if file is None else f"__{secrets.token_hex(6)}"
        traced = traced_over_seeds(stage, arguments, lanes, suffix)
        cache.self_edits.note(code, of_structure(structure).digest)
        options = compiler_options(lanes.devices[0], is_ours=is_ours)
        compiling = background.started(program_files.compiled, traced.lower(), options, file)
        names = () if is_ours else (equation.primitive.name for equation in equations(traced.jaxpr))
        calls_python = any("callback" in name or name == "debug_print" for name in names)
        program = CompiledStage(traced.out_info, compiling.result, calls_python)
        if not is_alone:
            program.call  # noqa: B018
    cache.keep(key, program)
    return program


def form_of(arguments: Any) -> tuple[Any, tuple[Any, ...]]:
    """The structure of some arguments, and the shape and type of each leaf."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(map(_kind, leaves))


def forget_all() -> None:
    """Empties the cache in memory."""
    cache.clear()


def over_seeds(stage: Stage, own: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
    return each_run(lambda lane: stage(*lane, *shared), own)


def _over_devices(stage: Stage, own: Any, shared: Any, lanes: Lanes) -> Any:
    # jax 0.11 crashes on an empty input to `shard_map`, so those are made again inside.
    def filled(tree: Any, given: Any, parts: int) -> Any:
        def leaf(whole: Any, part: Any) -> Any:
            if part is not None:
                return part
            return jnp.zeros((len(whole) // parts, *whole.shape[1:]), whole.dtype)

        return jax.tree.map(leaf, tree, given)

    def on_one(own_part: Any, shared_part: Any) -> Any:
        parts = filled(own, own_part, len(lanes.devices)), filled(shared, shared_part, 1)
        # Constants that the stage closes over would be inputs as well.
        program = staged(functools.partial(over_seeds, stage), *parts)
        inputs = (leaf if leaf.size else jnp.zeros_like(leaf) for leaf in program.inputs)
        return program.structure.unflatten(program.call(*inputs))

    inputs = jax.tree.map(lambda leaf: leaf if leaf.size else None, (own, shared))
    specs = lanes.own, PartitionSpec()
    return jax.shard_map(
        on_one, mesh=lanes.mesh, in_specs=specs, out_specs=lanes.own, check_vma=False
    )(*inputs)


def traced_over_seeds(stage: Stage, arguments: Any, lanes: Lanes, suffix: str = "") -> Any:
    structure: Any = jax.tree.structure(arguments)

    # A new function each time, so that JAX's own caches keep nothing alive after ours lets go.
    def flat(*leaves: Any) -> Any:
        own, shared = structure.unflatten(leaves)
        if lanes.own == PartitionSpec():
            # Devices that do not share out the seeds share out the evaluations.
            with spread_over(lanes.mesh):
                return over_seeds(stage, own, shared)
        return _over_devices(stage, own, shared, lanes)

    flat.__name__ = stage.__name__ + suffix
    shapes = [
        jax.ShapeDtypeStruct(shape, dtype, weak_type=weak, sharding=lanes.sharding(spec))
        for tree, spec in zip(arguments, (lanes.own, PartitionSpec()), strict=True)
        for shape, dtype, weak in map(_kind, jax.tree.leaves(tree))
    ]
    donated = jax.tree.leaves(arguments[0][: _overwritten.get(stage, 0)])
    return jax.jit(
        flat,
        in_shardings=[shape.sharding for shape in shapes],
        out_shardings=lanes.sharding(lanes.own),
        donate_argnums=range(len(donated)),
    ).trace(*shapes)


def needed_bytes(compiled: Any) -> int:
    """What the compiler says that one copy of a program needs."""
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        if (sizes := compiled.memory_analysis()) is not None:
            return (
                sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
            )
    return 0


def _kind(leaf: Any) -> tuple[Any, ...]:
    kind = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return kind.shape, kind.dtype, kind.weak_type


def _settings() -> str:
    """All that tracing and compiling may read of JAX's configuration."""
    skipped = "cache", "log", "num_cpu_devices", "platforms", "transfer_guard"
    values = sorted(jax.config.values.items())
    return repr([on_cpu(), *(item for item in values if not any(w in item[0] for w in skipped))])
