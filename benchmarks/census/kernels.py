"""Compiles a program for an H100 that is only described, and adds up what it asks of the card."""

import collections
import functools
import re

import jax
import numpy as np
import trips
from jax.experimental import topologies

from jmoead.xla.fusion import equations

_H100 = """
gpu_device_info {
  name: "NVIDIA H100 80GB HBM3" core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  cuda_compute_capability { major: 9 feature_extension: ACCELERATED_FEATURES }
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 device_memory_size: 84942979072
  driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
  dnn_version: "9.12.0" cub_version: "3.1.2"
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 12 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


@functools.cache
def _on_h100():
    # The platform must be named: left out, JAX would look for a TPU.
    card = topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(card.devices[0])


def traced_for_h100(fn, *arguments):
    def described(leaf):
        kind = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, weak_type=kind.weak_type, sharding=_on_h100()
        )

    return jax.jit(fn).trace(*jax.tree.map(described, arguments))


def census(fn, *arguments):
    """`fn(*arguments)`, and its entries, trips, launches and waits by loop or branch."""
    traced = traced_for_h100(fn, *arguments)
    numbers, lines = trips.label(traced.jaxpr)
    module = _computations(traced.lower().compile().as_text())
    outputs, tally = trips.counted(traced.jaxpr, numbers, jax.tree.leaves(arguments))
    rows = collections.defaultdict(collections.Counter)

    def weigh(computation, times, place):
        for opcode, line in module[computation] if times else ():
            if opcode == "call":
                weigh(re.search(r"to_apply=%([\w.-]+)", line)[1], times, place)
            elif opcode in ("while", "conditional"):
                weigh_control(opcode, line, times, place)
            elif opcode not in _NO_KERNEL and not opcode.endswith("-done"):
                rows[place]["launches"] += times

    def weigh_control(opcode, line, times, outer):
        mark = re.search(r'N(\d+)N\)*/(?:while|cond)"', line)
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        where = lines[int(mark[1])] if mark else f"made by XLA in {outer}"
        reached, *turns = tally[int(mark[1])] if mark else [0]
        if not (known or reached):
            raise RuntimeError(f"cannot count the trips of a {opcode} at {where}")
        shares = np.array(turns) / max(reached, 1)
        if opcode == "while":
            test, body = re.search(r"condition=%([\w.-]+), body=%([\w.-]+)", line).groups()
            count = int(known[1]) if known else shares[0]
            waits = 0 if known else count + 1
            inner = [(body, count), (test, waits)]
        else:
            listed = re.search(r"branch_computations=\{(.*?)\}", line)
            pair = re.search(r"true_computation=(\S+), false_computation=(\S+)", line)
            names = re.findall(r"%([\w.-]+)", listed[1] if listed else f"{pair[2]} {pair[1]}")
            count, waits, inner = 1 - shares[0], 1, zip(names, shares, strict=False)
        place = f"{'for' if known else 'while' if opcode == 'while' else 'if'} {where}"
        rows[place].update(entries=times, trips=times * count, waits=times * waits)
        for computation, share in inner:
            weigh(computation, times * share, place)

    weigh("ENTRY", 1, "once")
    return jax.tree.unflatten(jax.tree.structure(traced.out_info), outputs), rows


def has_blocks(fn, *arguments):
    """Whether generations go in blocks, as `jmoead.xla.stepping` has them do where it pays."""
    traced = traced_for_h100(fn, *arguments)
    scans = (one for one in equations(traced.jaxpr) if one.primitive.name == "scan")
    return any(trips.source_of(scan).startswith("xla/stepping.py") for scan in scans)


def blocks_round_alike(fn, *arguments):
    """Whether a step in a block has the kernels of a single one, but for the block's counter.

    Other kernels might round otherwise, and a result would then depend on a run's pauses.
    """
    module = _computations(traced_for_h100(fn, *arguments).lower().compile().as_text())

    def loops_in(computation):
        lines = (line for opcode, line in module[computation] if opcode == "while")
        return [re.search(r"body=%([\w.-]+)", line)[1] for line in lines]

    def float_kernels(body):
        called = (re.search(r"calls=%([\w.-]+)", line) for _, line in module[body])
        kernels = (
            [(opcode, shape) for opcode, line in module[call[1]] for shape in _floats_made(line)]
            for call in called
            if call
        )
        return sorted(sorted(kernel) for kernel in kernels if kernel)

    (lanes,) = loops_in("ENTRY")
    blocks, single = loops_in(lanes)
    return float_kernels(*loops_in(blocks)) == float_kernels(single)


def _floats_made(line):
    return re.findall(r"= (f\d+\[[\d,]*\]\S*) ", line)


def _computations(text):
    """A compiled module as {computation: [(opcode, line of text)]}."""
    found = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            body = found["ENTRY" if head[1] else head[2]] = []
        elif operation := re.match(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][\w-]*)\(", line):
            body.append((operation[1], line))
    return found
