"""The defaults on an accelerator, with its arrangement run on the CPU."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import InputError, RunWarning, target
from jmoead.cli._outputs import print_heading
from jmoead.running.diagnosis import check_device
from jmoead.xla import options
from tests.running.cases import SIZE, corner, de, on_host, solve


def own():
    """An algorithm that no id and settings rebuild."""
    return de().configure(de_scale=0.6)


def test_an_open_batch_is_a_generation_and_the_result_says_why(capsys):
    with target("cuda"):
        unset, automatic, given = (solve(algorithm=de(batch_size=b)) for b in (None, "auto", SIZE))
    assert unset.batch_size == automatic.batch_size == SIZE
    assert unset.info["batch_note"] == automatic.info["batch_note"]
    assert "batch_note" not in given.info | solve().info
    print_heading(unset)
    printed = capsys.readouterr().out
    assert "a whole generation because the device is an accelerator; --batch-size 1 g" in printed


def test_one_child_at_a_time_warns_once_unless_the_function_is_on_the_host():
    with target("cuda"):
        with pytest.warns(RunWarning, match="a CPU runs faster") as warned:
            result = solve(algorithm=de(batch_size=1), evaluations=500)
        hosted = solve(on_host(), de(batch_size=1), evaluations=SIZE, seeds=1)
    assert len(warned) == result.batch_size == hosted.batch_size == 1


@pytest.mark.parametrize("name", ["moead-stm", "moead-ir"])
def test_a_matching_warns_on_an_accelerator_alone(name, recwarn):
    def check():
        check_device(jmoead.algorithms.get(name).resolve(corner().outline))

    check()
    assert not recwarn
    with target("cuda"), pytest.warns(RunWarning, match=f"{name} .* best run on a CPU"):
        check()


@pytest.mark.unoptimised
def test_rounds_that_an_accelerator_plans_together_stay_together_on_a_cpu(tmp_path):
    def run(**options):
        algorithm = jmoead.algorithms.moead_dra(pop_size=20)
        return solve(algorithm=algorithm, checkpoint=tmp_path / "run", **options)

    with target("cuda"):
        assert run(stop_after=200).batch_size == 20
    result = run()
    assert result.batch_size == 20 and result.info["resumed_evaluations"] == 600


@pytest.mark.parametrize("algorithm", [de, own])
def test_a_checkpoint_keeps_its_batch_on_another_device(algorithm, tmp_path):
    def begun(name):
        return solve(algorithm=algorithm(), checkpoint=tmp_path / name, stop_after=200)

    def resumed(name):
        result = solve(algorithm=algorithm(), checkpoint=tmp_path / name)
        assert result.info["resumed_evaluations"] >= 600 and (result.evaluations == 3000).all()
        return result

    begun("cpu")
    with target("cuda"):
        begun("gpu")
        assert "the device is an accelerator" in begun("gpu").info["batch_note"]
        with pytest.warns(RunWarning, match="a CPU runs faster"):
            assert resumed("cpu").batch_size == 1
    result = resumed("gpu")
    assert result.batch_size == SIZE and "the checkpoint began" in result.info["batch_note"]
    with pytest.raises(InputError, match="batch_size=13, not 1"):
        solve(algorithm=algorithm().replace(batch_size=1), checkpoint=tmp_path / "gpu")


@pytest.mark.unoptimised
def test_an_optimizer_keeps_the_batch_of_the_run_that_it_loads(tmp_path):
    saved = jmoead.Optimizer(corner(), own().replace(batch_size=4), evaluations=100)
    saved.tell(corner().evaluate(saved.ask()))
    saved.ask()
    saved.save(tmp_path / "run")
    with target("cuda"):
        points = jmoead.Optimizer.load(tmp_path / "run", own()).ask()
    np.testing.assert_allclose(points, saved.ask(), atol=1e-6)
    assert len(points) == 4


@pytest.mark.parametrize("noisy", [False, True])
def test_steps_in_place_harm_no_earlier_state_and_do_not_depend_on_pauses(noisy):
    def fn(x, key=None):
        return jnp.stack([x[0], 1 - x[0] + x[1] ** 2]) + (
            jax.random.normal(key) / 50 if key is not None else 0
        )

    problem = jmoead.Problem(fn, [0, -1], [1, 1], noisy=noisy, repair=lambda x: x.round(2))
    seen = []
    with target("cuda"):
        whole = solve(problem, evaluations=1000)
        paused = solve(problem, evaluations=1000, callback=seen.append)
    np.testing.assert_array_equal(paused.x, whole.x)
    np.testing.assert_array_equal(paused.f, whole.f)
    np.testing.assert_allclose(whole.x, np.round(whole.x, 2), atol=1e-6)
    assert (whole.evaluations == 1000).all() and np.median(np.abs(whole.x[..., 1])) < 0.1
    assert len(seen) > 10 and all(np.isfinite(result.f).all() for result in seen)


def test_a_loop_on_the_card_takes_products_solvers_sorts_loops_and_callbacks():
    mixing = np.random.default_rng(0).normal(size=(32, 32)) / 6

    def terms(x, xp, halved, on_host):
        y = xp.asarray(mixing, x.dtype) @ x
        solved = xp.linalg.solve(xp.outer(y, y) + xp.eye(32), x)
        return xp.stack([y @ y + halved(9 * x[0]), xp.sort(solved - 1)[3] ** 2 + on_host(x[1])])

    def halved(value):
        return jax.lax.while_loop(lambda v: v > 1, lambda v: v / 2, value)

    def on_host(value):
        return jax.pure_callback(np.cos, value, value, vmap_method="expand_dims")

    def in_numpy(x):
        return terms(x, np, lambda v: v / 2 ** max(np.ceil(np.log2(max(v, 1))), 0), np.cos)

    problem = jmoead.Problem(lambda x: terms(x, jnp, halved, on_host), [0] * 32, [1] * 32)
    with target("cuda"):
        # A history has the values that the search saw, and the answer those of 64 bits.
        result = solve(problem, de(batch_size=4), evaluations=600, history="front", records=1)
    exact = np.apply_along_axis(in_numpy, -1, np.asarray(result.x, float))
    np.testing.assert_allclose(result.f, exact, rtol=2e-5)
    np.testing.assert_allclose(result.history.values["front"][:, -1], exact, rtol=2e-5)


def test_a_device_gets_the_options_that_xla_knows_and_the_user_left_open(monkeypatch):
    def given(version="PJRT C API\ncuda 13000", is_ours=True):
        device = SimpleNamespace(client=SimpleNamespace(platform_version=version))
        return options.compiler_options(device, is_ours=is_ours)

    assert given("cpu") == {"xla_cpu_prefer_vector_width": 512}
    assert given("cpu", is_ours=False) == given("rocm 7") == {}
    if jax.__version_info__ < (0, 11, 2):
        assert given() == {}
        return
    assert len(given()) == 3 and len(given(is_ours=False)) == 1
    monkeypatch.setitem(options._GPU_FOR_OUR_CODE, "xla_gpu_retired", True)
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_autotune_level=4")
    assert len(given()) == 2 and "xla_gpu_autotune_level" not in given()
