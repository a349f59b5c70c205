import os
import signal
from pathlib import Path

import jax
import pytest

import jmoead

CACHE = os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".cache" / "jax")
)
os.environ["JMOEAD_CACHE"] = CACHE
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--full-matrix", action="store_true", help="run every contract on every algorithm"
    )
    parser.addoption(
        "--device",
        choices=("cpu", "gpu"),
        default="cpu",
        help="where the tests run; gpu is meant for tests/test_contract.py",
    )


def pytest_configure(config):
    if config.getoption("--device") == "cpu":
        # The variable is for the processes that tests start.
        os.environ["JAX_PLATFORMS"] = "cpu"
        jax.config.update("jax_platforms", "cpu")
        return
    # Otherwise the first of xdist's processes would take most of the card.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        found = jax.default_backend()
    except RuntimeError as error:
        found = f"an error ({error})"
    if found != "gpu":
        raise pytest.UsageError(
            f"--device gpu needs a GPU, but JAX finds only {found}; install '.[cuda]' and unset "
            "JAX_PLATFORMS, or drop the flag"
        )


@pytest.fixture
def strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["cpu", "cuda"])
def arrangement(request):
    """Runs a test with the loops arranged for a CPU, and again for an accelerator."""
    with jmoead.target(request.param):
        yield request.param
