import fnmatch
import gc
import os
import signal
from pathlib import Path

import jax
import pytest

import jmoead

pytest_plugins = ["tests.browser"]

CACHE = os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".cache" / "jax")
)
os.environ["JMOEAD_CACHE"] = CACHE
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_numpy_rank_promotion", "raise")
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
# The workers have a core each, so compiling a program in parts only adds work.
_IN_ONE_PART = "--xla_cpu_parallel_codegen_split_count=1"
if _IN_ONE_PART not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_IN_ONE_PART}".strip()
# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Most tests spend their time compiling, which takes a quarter less without LLVM's optimisations.
# These keep them, unless they are marked `unoptimised`.
OPTIMISED = (
    # They compare bits between programs, or check rounding.
    "test_released*",
    *(
        "benchmark/*",
        "cli/test_run*",
        "cli/test_suggest*",
        "running/*",
        "ops/test_powers*",
        "problems/test_numerics*",
    ),
    # They run for longer than they compile, or share programs with one that does.
    *("indicators/test_hypervolume*", "indicators/test_magnitudes*", "indicators/test_reference*"),
    *("test_auto*", "test_real_units*", "results/test_model*"),
    *(f"test_manual*{page}.md*" for page in ("README", "own-problems", "commands")),
    *(f"test_manual*{page}.md*" for page in ("engineer", "simulators", "campaigns")),
)

# A plain `pytest` leaves these out. They run under `--slow` or `--full-matrix`, or when named.
SLOW = (
    "test_auto.py::test_a_long_run_*",
    "test_contract.py::test_behaviour?*-4-gpu?",
    "benchmark/test_command.py::test_calls_add_up_*",
    "engines/test_strategy.py::test_a_long_run_*",
    "engines/test_protocols.py::test_each_archive_*",
    "engines/test_protocols.py::test_a_generational_archive_*",
    "indicators/test_reference.py::test_on_the_device*",
    "problems/test_fronts.py::test_front_is_the_image_*",
    "results/test_model.py::test_a_few_spread_trials_*",
    "running/test_devices.py::test_two_processes_*",
    "running/test_devices.py::test_seeds_or_costly_*",
    "running/test_examples.py::test_the_evolved_policy_*",
    "running/test_examples.py::test_the_external_program_*",
    "running/test_noise.py::test_auto_finds_out_how_noisy_*",
    "running/test_noise.py::test_auto_does_not_take_a_rare_event_*",
    "running/test_precision.py::test_noise_is_not_taken_for_rounding*",
    "engines/test_newton.py::test_a_thousand_variables_*",
    "running/test_ordinary_inputs.py::test_three_processes_*",
    "running/test_record.py::test_a_campaign_goes_on_*",
    "variables/test_known_constraints.py::test_no_suggestion_breaks_a_limit?auto?",
    "variables/test_known_constraints.py::test_a_compiled_search_*?moead-grad?",
    "variables/test_known_constraints.py::test_a_strategy_*",
    "variables/test_known_constraints.py::test_a_forbidden_run_*",
    "running/test_trials.py::test_auto_follows_the_budget_*",
    "studies/test_processes.py::test_a_killed_study_*",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run only what a plain run leaves out")
    parser.addoption(
        "--full-matrix",
        action="store_true",
        help="run every contract on every algorithm, and optimise every program",
    )
    parser.addoption(
        "--device",
        choices=("cpu", "gpu"),
        default="cpu",
        help="where the tests run; gpu is meant for tests/test_contract.py",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "unoptimised: shares no program with the tests around it")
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


def pytest_collection_modifyitems(config, items):
    is_plain = config.args_source != config.ArgsSource.ARGS and not config.option.full_matrix
    if not (is_plain or config.option.slow):
        return
    kept, dropped = [], []
    for item in items:
        is_slow = any(fnmatch.fnmatch(item.nodeid, f"tests/{pattern}") for pattern in SLOW)
        (kept if is_slow == config.option.slow else dropped).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_collection_finish():
    # The collector would search the imported modules and the tests for garbage again and again.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    is_listed = any(fnmatch.fnmatch(item.nodeid, f"tests/{pattern}") for pattern in OPTIMISED)
    is_quick = not is_listed or item.get_closest_marker("unoptimised") is not None
    is_quick &= item.config.option.device == "cpu" and not item.config.option.full_matrix
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(is_quick))
    jax.config.update("jax_disable_most_optimizations", is_quick)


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
