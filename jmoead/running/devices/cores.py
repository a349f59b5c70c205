"""How many of a CPU's cores a call uses, as threads or as devices."""

import os
from typing import Any

import jax

from jmoead.errors import InputError, whole_number


def use_all_cores(count: int | None = None) -> int:
    """Makes each core a JAX device, which then also shares a single run's costly evaluations.

    Several seeds use every core without it, but `count` limits them too. Call it once, after the
    imports and before the first JAX array exists. It does not affect a GPU or a TPU.

    Args:
        count: How many cores to use. By default, all that this process may use, within any
            container's quota, unless `JAX_NUM_CPU_DEVICES` or `XLA_FLAGS` has chosen already.

    Returns:
        The number of CPU devices.

    Raises:
        InputError: If JAX has already set up another number of them.
    """
    chosen = _chosen_devices()
    count = (chosen or core_count()) if count is None else whole_number("count", count)
    if count != chosen:
        try:
            jax.config.update("jax_num_cpu_devices", count)
        except RuntimeError:
            if count != len(jax.local_devices(backend="cpu")):
                raise InputError(
                    "JAX has already set up its devices; "
                    "call jmoead.use_all_cores() right after the imports, before the first array"
                ) from None
    return count


def threads_for(seeds: int, devices: list[Any]) -> int:
    """How many threads share the seeds: one for each core, unless cores were made devices."""
    is_whole_cpu = devices[0].platform == "cpu" and len(devices) == 1 and not _chosen_devices()
    return min(seeds, core_count()) if is_whole_cpu and seeds > 1 else 1


def _chosen_devices() -> int | None:
    if (configured := jax.config.jax_num_cpu_devices) > 0:  # type: ignore[attr-defined]
        return configured
    flag = os.environ.get("XLA_FLAGS", "").partition("xla_force_host_platform_device_count=")[2]
    return int(flag.split()[0]) if flag else None


def core_count() -> int:
    """How many cores this process may use."""
    import loky

    return loky.cpu_count()
