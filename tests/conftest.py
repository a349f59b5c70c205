import os
import signal
from pathlib import Path

import jax
import pytest

import jmoead

CACHE = os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".cache" / "jax")
)
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--full-matrix", action="store_true", help="run every contract on every algorithm"
    )


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["cpu", "cuda"])
def arrangement(request):
    """Runs a test with the loops arranged for a CPU, and again for an accelerator."""
    with jmoead.target(request.param):
        yield request.param
