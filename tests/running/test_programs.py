"""What is compiled, and what is kept."""

import gc
import os
import signal
import subprocess
import sys
import threading
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import Problem, algorithms
from jmoead.cli._machine import use_cache
from jmoead.core.pytree import Module
from jmoead.problem.tracing.current import as_it_is_now
from jmoead.running.devices import cores, memory, program_files, programs
from jmoead.running.devices.placement import Placement
from jmoead.xla.batching import run_by_run
from tests.running.cases import assert_same, de, finish, python

pytestmark = pytest.mark.unoptimised
SMALL = algorithms.moead_de(pop_size=8, batch_size=8)


def line(k, **options):
    return Problem(lambda x: (x[0], k - x[0] + x[1]), [0, 0], [1, 1], **options)


def solve(problem, algorithm=SMALL, **options):
    return jmoead.minimize(problem, algorithm, evaluations=400, **options)


def assert_on_line(result, k):
    x, f = np.asarray(result.x), np.asarray(result.f)
    np.testing.assert_allclose(f[:, 1], k - x[:, 0] + x[:, 1], atol=1e-5)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache on disk, and nothing in memory."""
    monkeypatch.setenv("JMOEAD_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(programs, "cache", programs.ProgramCache())
    return tmp_path / "cache" / "programs"


def as_a_new_process(compiled):
    programs.forget_all()
    compiled.clear()


def test_a_study_of_ten_problems_of_one_shape_compiles_the_optimiser_once(
    folder, compiled, monkeypatch
):
    monkeypatch.setattr(cores, "core_count", lambda: 1)
    problems = [line(k, name=f"line {k}") for k in range(10)]
    plan = {"evaluations": 100, "seeds": 2, "indicators": ["igd"], "figures": []}
    runs = jmoead.study(problems=problems, algorithms=[SMALL], **plan)
    assert len(runs) == 20 and compiled.count("jit(accept_in_place)") == 1
    # For both seeds at once, and to compare 32 bits with 64.
    assert compiled.count("jit(evaluate)") == 10 * 3


def test_a_function_defined_again_compiles_nothing_even_when_fused(compiled):
    first = solve(line(2), de())
    compiled.clear()
    assert_same(solve(line(2), de()), first)
    assert not compiled and first.batch_size == 1
    assert_on_line(solve(line(4), de()), 4)


def test_fresh_functions_over_and_over_are_let_go(folder, monkeypatch):
    monkeypatch.setenv("JMOEAD_CACHE", "off")
    monkeypatch.setattr(programs, "cache", programs.ProgramCache(size=2))
    functions = []

    def stage(x, problem):
        # The way in which the fused loop gets a problem.
        return run_by_run(Problem.evaluate, problem, x)

    for k in range(5):
        problem = as_it_is_now(line(k))
        functions.append(weakref.ref(problem.fn.fn))
        placement = Placement(jax.devices()[:1], 1, None, np.inf)
        assert placement.call(stage, (np.zeros((1, 2), np.float32),), problem).f[0, 1] == k
    gc.collect()
    assert [function() is None for function in functions] == [True] * 3 + [False] * 2


def test_a_users_part_compiles_again_just_when_what_it_reads_has_changed(compiled):
    where, traces = [0.25], []

    def stage(x, part):
        return x * part.value()

    class Reads(Module):
        def value(self):
            traces.append(1)
            return where[0]

    def call():
        placement = Placement(jax.devices()[:1], 1, None, np.inf)
        return float(placement.call(stage, (np.ones(1, np.float32),), Reads())[0])

    assert [call(), call()] == [0.25, 0.25] and compiled.count("jit(stage)") == 1
    where[0] = 0.5
    assert call() == 0.5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and limits the address space")
def test_a_call_may_use_three_quarters_of_the_machine_or_of_a_lower_limit():
    with open("/proc/meminfo") as file:
        total = 1024 * int(file.readline().split()[1])
    usable = memory.usable_bytes(jax.devices("cpu"))
    assert 0 < usable <= 0.75 * total
    code = f"""
import resource
from jmoead.problem.tracing.current import as_it_is_now
from jmoead.running.devices import memory
cpu = jax.devices("cpu")
resource.setrlimit(resource.RLIMIT_AS, ({int(usable)},) * 2)
assert memory.usable_bytes(cpu) == 0.75 * {int(usable)}
"""
    finish(python(code))


def test_the_compilers_figure_decides_what_fits():
    def stage(x):
        return jnp.sort(x[:, None] * x[None]).sum(0)

    def call(limit):
        placement = Placement(jax.devices()[:1], 1, None, limit)
        return placement.call(stage, (np.ones((1, 1000), np.float32),))

    # Its argument and result are 4 kB each, but it sorts a million numbers.
    with pytest.raises(jmoead.InputError, match=r"needs about [4-8][.\d]* MB .* 3 MB is usable"):
        call(3e6)
    assert call(2e7)[0, 0] == 1000


def test_functions_that_differ_only_in_a_callback_are_told_apart():
    def calling(k):
        def fn(x):
            shift = jax.pure_callback(lambda: np.float32(k), jax.ShapeDtypeStruct((), jnp.float32))
            return x[0], shift - x[0] + x[1]

        return Problem(fn, [0, 0], [1, 1])

    for k in (1, 2):
        assert_on_line(solve(calling(k)), k)


def test_a_changed_derivative_is_another_program_for_an_engine_that_takes_it():
    def with_slope(slope):
        identity = jax.custom_jvp(lambda x: x)
        identity.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        problem = Problem(lambda x: (identity(x[0]), x[1]), [0, 0], [1, 1])
        return [jax.tree.structure(as_it_is_now(problem, d)) for d in (False, True)]

    one, again, other = with_slope(1.0), with_slope(1.0), with_slope(2.0)
    assert one == again and one[0] == other[0] and one[1] != other[1]


def test_compiled_apart_a_noisy_run_with_a_history_is_the_fused_one():
    def noisy(x, key):
        return x[0], x[1] - x[0] + jax.random.bernoulli(key)

    problem = Problem(noisy, [0, 0], [1, 1], noisy=True)
    options = {
        "evaluations": 100,
        "history": jmoead.Scorer("hv", ref=[2, 2]),
        "records": [3, 50, 100],
    }
    apart = jmoead.minimize(problem, SMALL, seed=3, **options)
    fused = jmoead.run(jax.random.key(3), problem, SMALL, **options)
    np.testing.assert_allclose(apart.f, fused.f, atol=1e-5)
    np.testing.assert_array_equal(apart.history.evaluations, [8, 56, 100])
    np.testing.assert_allclose(apart.history.values["hv"], fused.history.values["hv"], 1e-5)


def test_programs_come_from_disk_and_damaged_ones_are_replaced(folder, compiled):
    expected = solve(line(1))
    files = sorted(folder.iterdir())
    as_a_new_process(compiled)
    assert_same(solve(line(1)), expected)
    assert compiled == ["jit(evaluate)"] * 2 and len(files) == 5

    data = files[0].read_bytes()
    files[0].write_bytes(data[: len(data) // 2])
    files[1].write_bytes(files[1].read_bytes()[:-1] + b"?")
    for n_compiled in (4, 2):
        as_a_new_process(compiled)
        assert_same(solve(line(1)), expected)
        assert len(compiled) == n_compiled


def test_two_processes_share_the_folder_and_leave_jaxs_settings_alone(folder, compiled):
    code = """
before = dict(jax.config.values)
jmoead.minimize(on_host(), de(), evaluations=100)
assert jax.config.values == before
"""
    finish(python(code), python(code))
    assert [path.suffix for path in folder.iterdir()] == [".program"] * 5


@pytest.mark.parametrize("cause", ["switch", "shared", "own part"])
def test_nothing_is_stored_when_off_unsafe_or_not_ours(cause, folder, monkeypatch):
    class Own(jmoead.parts.DE):
        pass

    algorithm = SMALL.replace(crossover=Own()) if cause == "own part" else SMALL
    folder.mkdir(parents=True)
    os.chmod(folder, 0o777 if cause == "shared" else 0o700)
    if cause == "switch":
        monkeypatch.setenv("JMOEAD_CACHE", "off")
    jmoead.Optimizer(line(1), algorithm, evaluations=100).ask()
    assert not list(folder.iterdir())


@pytest.mark.parametrize("mode", [0o700, 0o777])
def test_the_commands_use_jaxs_cache_only_in_a_private_folder(folder, monkeypatch, mode):
    own, settings = folder.with_name("xla"), {}
    own.mkdir(parents=True)
    os.chmod(own, mode)
    config = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True}
    with monkeypatch.context() as patch:
        patch.setattr(jax, "config", types.SimpleNamespace(**config, update=settings.__setitem__))
        use_cache()
    assert settings.get("jax_compilation_cache_dir") == (str(own) if mode == 0o700 else None)


SLOW_COMPILER = """
import os, signal, sys, threading, time
import jmoead
from jmoead.running.devices import program_files

def compiled(lowered, options, file):
    os.kill(os.getpid(), signal.SIGINT)
    sys.stdin.readline()
    print("compiled", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
program_files.compiled = compiled
try:
    jmoead.Optimizer(jmoead.Problem(None, [0], [1], n_obj=2), "moead-de", evaluations=200).ask()
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""


@pytest.mark.parametrize("is_patient", [True, False])
def test_ctrl_c_does_not_wait_for_the_compiler_and_an_exit_does(is_patient):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = os.environ | {"JMOEAD_CACHE": "off"}
    command = [sys.executable, "-c", SLOW_COMPILER]
    with subprocess.Popen(command, env=environment, text=True, **pipes) as child:
        deadline = threading.Timer(120, child.kill)
        deadline.start()
        assert child.stdout.readline() == "interrupted\n"
        assert any("waiting for the compiler" in line for line in child.stderr)
        child.stdin.close() if is_patient else child.send_signal(signal.SIGINT)
        outcome = child.wait(), child.stdout.read()
        deadline.cancel()
    assert outcome == ((0, "compiled\n") if is_patient else (130, ""))


def test_the_least_recently_used_programs_go_first(folder, monkeypatch):
    folder.mkdir(parents=True, mode=0o700)
    for age, name in enumerate(["new.program", "old.program", ".x.program.0123abcd.tmp", "other"]):
        (folder / name).write_bytes(bytes(10**6))
        os.utime(folder / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(program_files, "_MOST_BYTES", 1_500_000)
    jmoead.Optimizer(line(1), SMALL, evaluations=100).ask()
    names = {path.name for path in folder.iterdir()}
    assert len(names) == 3 and {"new.program", "other"} < names


def test_a_terminal_is_told_of_compiling_only_while_it_happens(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    for problem, progress, told in (
        (line(71), None, True),
        (line(71), None, False),
        (line(72), False, False),
    ):
        solve(problem, progress=progress)
        assert ("compiling" in capsys.readouterr().err) == told


def test_a_users_part_still_sees_the_labels():
    class Reads(jmoead.parts.DE):
        def resolve(self, sizes):
            return self.replace(de_scale=sizes.outline.objective_names.index("mass") / 4)

    result = solve(line(1, objective_names=["cost", "mass"]), SMALL.replace(crossover=Reads()))
    assert result.info["settings"]["de_scale"] == 0.25


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    file, square = tmp_path / "program", np.float32([[4, 0], [0, 9]])

    def factor(matrix):
        return jnp.linalg.cholesky(matrix)

    # A new name keeps it from coming out of JAX's own cache, without its code.
    factor.__name__ += os.urandom(6).hex()
    program_files.compiled(jax.jit(factor).lower(square), {}, file)
    code = f"""
import pathlib, jax, numpy as np
from jmoead.running.devices import program_files
program = program_files.load(pathlib.Path({str(file)!r}), jax.devices()[:1])
print(program(np.float32({square.tolist()})).trace())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "5.0"
