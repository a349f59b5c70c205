import json
import pickle
import signal
import types

import jax
import numpy as np
import pytest

import jmoead
from jmoead import InputError, RunWarning, Scorer
from jmoead.running.compiled.driver import CompiledDriver
from jmoead.running.devices import cores, memory
from jmoead.running.diagnosis import diagnose
from jmoead.running.stopping import improvement
from tests.running.cases import SIZE, assert_same, corner, de, files_in, on_host, plain_auto, solve

VOLUME = Scorer("hv", ref=[1.1, 1.1])


def test_each_stage_compiles_once_and_new_numbers_compile_nothing(compiled):
    single = solve(seeds=None, seed=2**32 - 1)
    # The function is also compiled by itself, in 32 bits and in 64.
    stages = [name for name in compiled if name != "jit(evaluate)"]
    assert len(stages) == len(set(stages)) <= 3 and len(compiled) <= len(stages) + 2
    compiled.clear()
    other = solve(corner(0.8, upper=0.9), de(de_scale=0.7), evaluations=777, seeds=None)
    assert not compiled
    assert single.f.shape == (SIZE, 2) and other.evaluations == 777


@pytest.mark.parametrize("name", ["auto", pytest.param("nsga2", marks=pytest.mark.unoptimised)])
def test_an_edit_compiles_the_function_alone_and_a_host_function_nothing(name, compiled):
    def solved(k, **options):
        def fn(x):
            return jmoead.Evaluation((x[0], k - x[0] + x[2]), [x[0] - 1])

        problem = jmoead.Problem(fn, [0, 0.3, 0], [1, 0.3, 1], **options)
        result = solve(problem, algorithm, evaluations=400, seeds=None)
        x, f = np.asarray(result.x), np.asarray(result.f)
        np.testing.assert_allclose(f[:, 1], k - x[:, 0] + x[:, 2], atol=1e-5)
        return result

    algorithm = plain_auto() if name == "auto" else jmoead.algorithms.get(name, pop_size=SIZE)
    for host in (False, True):
        solved(1, host=host)
    compiled.clear()
    edited = solved(5.25 + len(name), name="other", objective_names=["a", "b"])
    assert compiled == ["jit(evaluate)"] * len((32, 64))
    assert (edited.algorithm, edited.outline.objective_names) == (name, ("a", "b"))
    solved(3, host=True)
    assert len(compiled) == 2 and edited.batch_size == SIZE


def test_a_seed_does_not_depend_on_its_company():
    together = solve()
    assert together.f.shape == (3, SIZE, 2) and (together.evaluations == 3000).all()
    np.testing.assert_array_equal(solve(seeds=[2, 7, 0]).x[::2], together.x[::-2])
    np.testing.assert_array_equal(solve(seeds=None, seed=1).x, together.x[1])
    assert not np.array_equal(together.x[0], together.x[1])
    assert jax.tree.structure(solve()) == jax.tree.structure(together)


def test_history_holds_the_scores_of_runs_paused_there_and_run_agrees():
    options = {"evaluations": 400, "history": VOLUME, "records": [5, 100, 101, 400]}
    result = solve(**options)
    np.testing.assert_array_equal(result.history.evaluations, [[SIZE, 100, 101, 400]] * 3)
    for column, count in enumerate(options["records"]):
        paused = solve(evaluations=400, stop_after=count)
        np.testing.assert_allclose(result.history.values["hv"][:, column], VOLUME(paused), 1e-6)
    np.testing.assert_array_equal(result.x, paused.x)

    early = solve(**options | {"records": 4}, stop_after=250).history
    np.testing.assert_array_equal(early.evaluations[0], [100, 200, 0, 0])
    np.testing.assert_array_equal(np.isnan(early.values["hv"][0]), [False, False, True, True])

    keys = jax.vmap(jax.random.key)(np.arange(3))
    pure = jax.vmap(lambda key: jmoead.run(key, corner(), de(), **options))(keys)
    assert_same(pure.history, result.history)
    np.testing.assert_allclose(pure.x, result.x, rtol=1e-6)


def test_info_says_what_was_run():
    info = solve(algorithm=de(de_scale=0.6, batch_size="auto"), seeds=[4, 2, 9]).info
    assert json.loads(json.dumps(info)) == info
    assert (info["seeds"], info["stopped"], info["budget"]) == ([4, 2, 9], "budget", 3000)
    assert info["settings"]["de_scale"] == 0.6 and info["settings"]["n_neighbors"] == SIZE
    assert info["layout"]["batch_size"] == 1 and info["layout"]["seeds_per_device"] == 3
    assert info["versions"]["jax"] == jax.__version__ and info["run_seconds"] > 0


def test_the_bar_shows_only_when_asked_or_on_a_terminal(capsys, monkeypatch):
    solve()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    solve(progress=False)
    assert capsys.readouterr() == ("", "")
    solve()
    assert "9.00k/9.00k" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "kind"),
    [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit), ("SIGHUP", SystemExit)],
)
def test_a_signal_saves_the_work_and_is_raised(name, kind, tmp_path):
    def interrupt(result):
        if result.evaluations[0] > 100:
            signal.raise_signal(getattr(signal, name))

    # A shell may have started the tests with the signal ignored.
    handler = signal.signal(getattr(signal, name), signal.SIG_DFL)
    with pytest.raises(kind) as caught:
        solve(evaluations=50_000, checkpoint=tmp_path / "run", callback=interrupt)
    signal.signal(getattr(signal, name), handler)
    cut = caught.value.partial_result
    count = int(cut.evaluations[0])
    assert cut.info["stopped"] == "interrupt" and 100 < count < 50_000
    assert kind is KeyboardInterrupt or caught.value.code == 128 + getattr(signal, name)
    assert "sys.last_value.partial_result" in caught.value.__notes__[0]
    assert_same(cut, solve(evaluations=50_000, stop_after=count))
    assert_same(cut, solve(evaluations=50_000, stop_after=0, checkpoint=tmp_path / "run"))


def test_wall_time_stops_a_run():
    result = solve(evaluations=2e9, max_seconds=0.05)
    assert result.info["stopped"] == "max_seconds"
    assert (result.evaluations > SIZE).all() and (result.evaluations < 2e9).all()


def test_stagnation_stops_each_seed_by_itself_and_survives_a_pause(tmp_path):
    options = {"evaluations": 1_000_000, "patience": 200}
    result = solve(**options)
    spent = np.asarray(result.evaluations)
    assert result.info["stopped"] == "stagnation" and len(set(spent)) > 1
    assert (spent > 400).all() and (spent < 20_000).all() and (VOLUME(result) > 0.6).all()
    assert solve(**options, seeds=None, seed=1).evaluations == spent[1]
    for pause in (300, int(spent.min()) - 50, int(spent.min()) + 50, None):
        resumed = solve(**options, checkpoint=tmp_path / "run", stop_after=pause)
    assert_same(resumed, result)


def test_improvement_is_net_progress_in_units_of_the_range():
    line, none = np.array([[0.0, 10], [1, 0]]), np.full((2, 2), np.nan)
    assert improvement(np.add(line, [1, 0]), 0, line, 0) == pytest.approx(0.5)
    assert improvement(line, 0, line[::-1], 0) == 0 > improvement(line, 0, line + 1, 0)
    assert improvement(none, 4, none, 3) == 0.25 and improvement(none, 4, line, 0) == np.inf
    assert improvement(none, np.inf, none, np.inf) == 0


@pytest.mark.parametrize("judge", ["the estimate", "the compiler"])
def test_seeds_that_do_not_fit_run_in_chunks(judge, tmp_path, monkeypatch):
    """Three fit, so that the programs are those of the other tests."""

    def three_at_most(self, *arguments, prepare=CompiledDriver._prepare):
        if self.placement.lanes > 3:
            raise memory.TooLargeError(self.placement.lanes, 3)
        prepare(self, *arguments)

    def stop(result):
        if (result.evaluations >= 500).all():
            raise KeyboardInterrupt

    whole = [solve(seeds=seeds) for seeds in ([0, 1, 2], [3, 4, 5], [6, 7, 0])]
    if judge == "the estimate":
        monkeypatch.setattr(memory, "seeds_at_once", lambda *_: 3)
    else:
        monkeypatch.setattr(CompiledDriver, "_prepare", three_at_most)
        monkeypatch.setattr(cores, "core_count", lambda: 1)
    (tmp_path / "run.1").write_text("my notes")
    options = {"seeds": 8, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(**options, callback=stop)
    paused = caught.value.partial_result
    assert paused.info["layout"]["chunks"] == 3 and paused.f.shape == (8, SIZE, 2)
    monkeypatch.setattr(memory, "seeds_at_once", lambda *_: 3)
    resumed = solve(**options)
    assert resumed.info["resumed_evaluations"] == paused.evaluations.sum() >= 8 * 500
    np.testing.assert_array_equal(resumed.x, np.concatenate([result.x for result in whole])[:8])
    assert files_in(tmp_path) == {"run", "run.1"} and (tmp_path / "run.1").read_text() == "my notes"


def test_what_the_compiler_finds_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "least_bytes", lambda *_: 1)
    with pytest.raises(
        InputError, match=r"this run needs about [\d.]+ kB .* 2.1 kB is usable"
    ) as refusal:
        solve(seeds=None, max_memory=2100)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"algorithm": de(pop_size=2e9), "evaluations": 2e9, "max_memory": 1e10},
            "GB.*pop_size to",
        ),
        ({"seeds": 2**32}, r"4,294,967,296 seeds .* TB of memory.* run at most"),
        ({"algorithm": "moead-ria"}, "did you mean 'moead-ira'"),
        ({"algorithm": jmoead.algorithms.moead_de}, "call it first"),
        ({"problem": "zdt1"}, r"problems.get\('zdt1'\)"),
        ({"problem": jmoead.Problem(None, 0, 1, n_obj=2)}, "Optimizer"),
        ({"evaluations": 12}, "less than the first population of 13"),
        ({"evaluations": 99.5}, "evaluations must be a whole number"),
        ({"seed": 1}, "not both"),
        ({"seeds": []}, "seeds is empty"),
        ({"seeds": 0}, "seeds must be between"),
        ({"seeds": [2**32]}, "each seed must be between"),
        ({"stop_after": -1}, "stop_after"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"patience": 0}, "patience"),
        ({"history": "igd"}, "true front"),
        ({"history": [VOLUME, VOLUME]}, "name them in a dict"),
        ({"history": VOLUME, "records": [9, 3]}, "rising"),
        ({"history": VOLUME, "records": [3001]}, "between 1 and 3000"),
        ({"workers": 2}, "host=True"),
        ({"problem": on_host(), "executor": 4}, "concurrent.futures"),
        ({"checkpoint": "."}, "not an ordinary file"),
    ],
)
def test_bad_input_is_refused_before_compiling(options, message, compiled):
    with pytest.raises(InputError, match=message) as refusal:
        solve(**options)
    assert "\n" not in str(refusal.value) and not compiled


@pytest.mark.unoptimised
def test_the_pure_call_and_minimize_seat_the_same_initial_points():
    """Forty points of the front, one of them twice, come with their values after a poor one."""
    front = np.linspace([0, 0.3, 1], [1, 0.3, 0], 40, dtype=np.float32)
    x = np.concatenate([[[1, 0.3, 1]], front, front[:1]])
    options = {"initial": (x, x[:, ::2], np.full(len(x), -1.0)), "evaluations": SIZE}
    pure = jmoead.run(jax.random.key(0), corner(), de(), **options)
    assert pure.evaluations == SIZE and pure.feasible.all()
    assert np.sum(np.abs(pure.f.sum(1) - 1) < 1e-6) > SIZE / 2
    np.testing.assert_allclose(pure.x, solve(seeds=None, **options).x, atol=1e-6)


def test_the_pure_and_the_host_call_point_to_each_other():
    with pytest.raises(InputError, match=r"use jmoead\.run"):
        jax.jit(lambda scale: solve(algorithm=de(de_scale=scale)))(0.5)
    with pytest.raises(InputError, match=r"use jmoead\.minimize"):
        jmoead.run(jax.random.key(0), on_host(), evaluations=200)
    for seeds in (jax.random.key(0), jax.random.split(jax.random.key(0))):
        with pytest.raises(InputError, match=r"jmoead\.run takes keys"):
            solve(seeds=seeds)
    with pytest.raises(InputError, match="one JAX key"):
        jmoead.run(0, corner(), evaluations=200)


def test_doubtful_objectives_warn_at_the_callers_line():
    with pytest.warns(RunWarning, match="f2 spans about .* range of f1.*normalize=True") as caught:
        solve(corner(scale=1024))
    assert caught[0].filename.endswith("cases.py")


@pytest.mark.parametrize(("far", "warnings"), [(1, 0), (20, 1)])
def test_a_few_far_points_are_no_sign_of_bad_scales(far, warnings, recwarn):
    f = np.linspace([0, 1], [1, 0], 100)[None]
    f[0, :far, 1] = 500
    everything = np.ones((1, 100), bool)
    result = solve().replace(f=f, valid=everything, feasible=everything)
    job = types.SimpleNamespace(algorithm=de().replace(normalize=False), problem=corner())
    diagnose(result, job, first_extent=np.array([[[0, 0]], [[1, 500]]]))
    assert sum("normalize=True" in str(caught.message) for caught in recwarn) == warnings
