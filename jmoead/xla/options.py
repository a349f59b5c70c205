"""What XLA is told when it compiles. docs/measurements has the gains: performance.md, gpu.md."""

import functools
import os
from typing import Any

import jax
import numpy as np

# Older versions capture loops in another way, which has not run on a card.
_OLDEST_JAX = 0, 11, 2
_GPU_FOR_ANY_CODE = {
    # XLA's own list and `WHILE`, with which a loop's test stays on the card. The scheduling mode
    # `CONCURRENT` would gain another tenth, but with it a captured loop of `moead-dae` never ends.
    "xla_gpu_enable_command_buffer": (
        "CONDITIONAL,CUBLAS,CUBLASLT,CUDNN,CUSTOM_CALL,DYNAMIC_SLICE_FUSION,FUSION,WHILE"
    ),
}
# Trying out kernels gains nothing in ours, and lets timing decide how sums are rounded.
_GPU_FOR_OUR_CODE = {
    "xla_gpu_autotune_level": 0,
    "xla_gpu_experimental_enable_fusion_autotuner": False,
}
# XLA leaves half of an AVX-512 register idle. A processor with narrower ones ignores this.
_CPU_FOR_OUR_CODE = {"xla_cpu_prefer_vector_width": 512}


def compiler_options(device: Any, *, is_ours: bool) -> dict[str, Any]:
    """The options for a program on this device, but for those that `XLA_FLAGS` sets.

    `is_ours` says that it holds no code of the user's, whose products may well need tuning.
    """
    platform, flags = device.client.platform_version, os.getenv("XLA_FLAGS", "")
    wanted: dict[str, Any] = {}
    if "cuda" in platform and jax.__version_info__ >= _OLDEST_JAX:
        wanted = _GPU_FOR_ANY_CODE | (_GPU_FOR_OUR_CODE if is_ours else {})
    elif platform == "cpu" and is_ours:
        wanted = _CPU_FOR_OUR_CODE
    return {
        name: value
        for name, value in wanted.items()
        if f"--{name}" not in flags and _is_known(name, value)
    }


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """XLA retires options without notice, and refuses a program that names one."""
    try:
        jax.jit(lambda x: x).lower(np.zeros(0, np.int32)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
