import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import moocore
import numpy as np
import pandas
import pytest

import jmoead
from jmoead.cli import run
from jmoead.storage import locks

SIMULATOR = """
import os, signal, threading
import jmoead

calls, lock = 0, threading.Lock()

def simulate(x):
    global calls
    with lock, open("calls", "a") as log:
        calls += log.write(".")
    for name in {"SIGINT", "SIGTERM", "SIGKILL"} & {*os.listdir()} if calls == 45 else ():
        os.remove(name), signal.raise_signal(getattr(signal, name))
    if calls > 45 and os.path.exists("crash"):
        raise RuntimeError("mesh failed")
    g = 20 + x[0] if os.path.exists("no") else -1
    return jmoead.Evaluation([x[0] ** 2, -((x[0] - 2) ** 2)], [g])

bowls = jmoead.Problem(
    simulate, [-5], [5], host=True, n_obj=2, n_constraints=1,
    maximize=[False, True], objective_names=["=1+1", "gain in $"], variable_names=["width"],
)
"""
SIMULATE = "run simulator.py:bowls -a moead-de --pop-size 10 -e 100 --out out"
WRITTEN = ["explore.html", "front.csv", "front.png", "result.npz", "runs.csv", "trials.csv"]


@pytest.fixture
def simulator(command):
    Path("simulator.py").write_text(SIMULATOR)
    yield command
    sys.modules.pop("simulator", None)


def in_a_process(line, folder):
    return subprocess.run(
        [sys.executable, "-m", "jmoead", *line.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(Path(jmoead.__file__).parent.parent)},
        capture_output=True,
        text=True,
    )


def contents(folder):
    """The bytes of each visible file in a folder."""
    return {file.name: file.read_bytes() for file in Path(folder).glob("[!.]*.*")}


def test_the_main_job_in_a_process_of_its_own(tmp_path):
    line = "run zdt1 -a moead-de --pop-size 20 -e 2e3 --seeds 7,1-2 --de-scale 0.7 --float64"
    line += " --set scalarizing=pbi --n-var 5 --cores 2 --history --records 4 --out a/b"
    done = in_a_process(line, tmp_path)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "a" / "b"
    result, runs = jmoead.load(out / "result.npz"), pandas.read_csv(out / "runs.csv")
    assert (result.x.shape, result.f.dtype) == ((3, 20, 5), np.float64)
    settings = result.info["settings"]
    assert (settings["de_scale"], settings["scalarizing"]["kind"]) == (0.7, "PBI")
    assert list(runs)[:5] == ["algorithm", "problem", "n_obj", "seed", "evaluations"]
    assert runs.iloc[:, :5].values.tolist() == [["moead-de", "zdt1", 2, s, 2000] for s in (7, 1, 2)]
    truth = jmoead.problems.get("zdt1").pareto_front(1000)
    np.testing.assert_allclose(runs["igd"], [moocore.igd(f, truth) for f in result.f])
    np.testing.assert_allclose(runs["hv"], [moocore.hypervolume(f, ref=1.1) for f in result.f])
    for words in (f"{runs['igd'].mean():.5g}", f"{runs['hv'].std():.2e}", "2 cores, float64"):
        assert words in done.stdout
    front = pandas.read_csv(out / "front.csv")
    np.testing.assert_allclose(front[["f1", "f2"]], result.front()[1])
    history = pandas.read_csv(out / "history.csv")
    assert history["evaluations"].tolist() == [500, 1000, 1500, 2000] * 3
    np.testing.assert_allclose(history["igd"][3::4], runs["igd"])
    for name in ("front.png", "history.png"):
        pixels = matplotlib.image.imread(out / name)
        assert (pixels[..., 2] - pixels[..., 0] > 0.5).sum() > 100


@pytest.mark.parametrize(("name", "expected"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_keeps_the_work_and_the_same_command_finishes_it(simulator, name, expected):
    Path(name).touch()
    status, out, err = simulator(f"{SIMULATE} --checkpoint run.ckpt")
    assert (status, err) == (expected, "jmoead: interrupted\n") and "resumes from run.ckpt" in out
    assert sorted(os.listdir("out")) == WRITTEN
    assert 40 <= jmoead.load("out/result.npz").evaluations <= 50
    assert simulator(f"{SIMULATE} --checkpoint run.ckpt").status == 0
    assert 40 <= jmoead.load("out/result.npz").info["resumed_evaluations"] <= 50
    assert sorted(os.listdir("out")) == WRITTEN
    resumed = Path("out/front.csv").read_text()
    assert simulator(f"{SIMULATE} --ref 25,-25").status == 0
    assert Path("out/front.csv").read_text() == resumed
    assert resumed.startswith("'=1+1,gain in $,width,g1,design\n")
    scored = simulator("score out/front.csv --problem simulator.py --ref 25,-25 --json")
    assert json.loads(scored.out)["hv"] == pytest.approx(pandas.read_csv("out/runs.csv")["hv"][0])


def test_an_error_in_the_users_function_names_its_line_and_keeps_the_work(simulator):
    Path("crash").touch()
    status, _, err = simulator(SIMULATE)
    assert (status, err.count("\n")) == (1, 1)
    assert "simulator.py, line 14: RuntimeError: mesh failed" in err
    assert jmoead.load("out/result.npz").evaluations >= 40

    Path("simulator.py").write_text(SIMULATOR.replace('"crash"', '"mended"'))
    before = contents("out")
    status, _, err = simulator(SIMULATE)
    assert status == 2 and "--same-function" in err and contents("out") == before
    assert simulator(f"{SIMULATE} --same-function").status == 0
    assert jmoead.load("out/result.npz").info["resumed_evaluations"] >= 40


def test_a_long_run_of_caught_errors_is_a_failure_that_keeps_the_work(simulator):
    Path("crash").touch()
    status, _, err = simulator(f"{SIMULATE} --catch RuntimeError")
    assert status == 1 and "mesh failed" in err and "the work so far is in" in err
    assert (pandas.read_csv("out/trials.csv")["status"] == "ok").sum() == 45


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_the_same_command_goes_on_after_a_kill(simulator, tmp_path):
    simulator(f"{SIMULATE} --seed 1")
    earlier = contents("out")
    Path("calls").unlink(), Path("SIGKILL").touch()
    assert in_a_process(SIMULATE, tmp_path).returncode == -signal.SIGKILL
    assert contents("out/earlier/1") == earlier and not {*WRITTEN} & {*os.listdir("out")}
    assert simulator(SIMULATE).status == 0
    # The killed call is made again, and one stored point is, to see that its value still holds.
    assert len(Path("calls").read_text()) <= 102
    assert len(pandas.read_csv("out/trials.csv")) == 100


def test_workers_import_the_file_so_that_its_lock_need_not_travel(simulator):
    assert simulator(f"{SIMULATE} --workers 2").status == 0
    assert sys.modules["simulator"].calls == 0
    assert jmoead.load("out/result.npz").evaluations == 100


def test_the_checkpoint_may_not_take_the_name_of_the_trials(simulator):
    status, _, err = simulator(f"{SIMULATE} --checkpoint out/trials.csv")
    assert status == 2 and "give --checkpoint another name" in err


def test_another_run_moves_the_earlier_one_aside_whole(simulator):
    simulator(f"{SIMULATE} --history --ref 25,-25")
    first = contents("out")
    assert {"history.csv", "checkpoint.npz"} < first.keys()
    Path("out/notes").write_text("mine")
    assert simulator(SIMULATE.replace("-e 100", "-e 60 --pop-size 2")).status == 2
    assert contents("out") == first and not Path("out/earlier").exists()

    assert f"is now in {Path('out/earlier/1')}" in simulator(f"{SIMULATE} --seed 1").out
    second = contents("out")
    assert contents("out/earlier/1") == first and "history.csv" not in second

    Path("crash").touch()
    sys.modules["simulator"].calls = 0
    assert simulator(f"{SIMULATE} --seed 2 --checkpoint apart.npz").status == 1
    assert contents("out/earlier/2") == second
    assert contents("out").keys() == {"result.npz", "trials.csv"}
    assert Path("out/notes").read_text() == "mine"


def test_a_folder_in_which_a_run_is_going_on_is_refused(simulator):
    simulator(SIMULATE)
    before = contents("out")
    with locks.reserved(Path("out/checkpoint.npz")):
        status, _, err = simulator("run zdt1 --out out")
    assert status == 2 and "in use" in err and contents("out") == before


def test_a_finished_run_is_not_paid_for_again_unless_its_function_is_edited(simulator):
    simulator(SIMULATE), simulator(SIMULATE)
    assert len(Path("calls").read_text()) <= 101 and not Path("out/earlier").exists()
    Path("simulator.py").write_text(SIMULATOR.replace("[x[0] ** 2,", "[x[0] ** 2 + 1000,"))
    assert simulator(SIMULATE).status == 0
    old, new = (jmoead.load(f"{name}/result.npz").f[:, 0] for name in ("out/earlier/1", "out"))
    assert old.max() < 1000 <= new.min()


@pytest.mark.parametrize("text", ["3-5", "3..5", "3,4..5"])
def test_seeds_may_be_a_range_as_in_a_plan(text):
    assert run._seeds(text) == [3, 4, 5]


def test_nothing_feasible_is_said_plainly(simulator):
    Path("no").touch()
    status, out, err = simulator(SIMULATE)
    assert status == 0 and "least violating" in out and "no feasible point" in err
    assert len(pandas.read_csv("out/front.csv")) == 0


def test_errors_are_printed_written_and_not_scored(simulator, monkeypatch):
    def with_errors(*args, **options):
        result = jmoead.minimize(*args, **options)
        return result.replace(f_error=np.full(result.f.shape, 0.125), g_error=0 * result.g)

    monkeypatch.setattr(run, "minimize", with_errors)
    done = simulator(SIMULATE)
    first, second = jmoead.load("out/result.npz").pick()[1]
    assert f"=1+1 = {first:.5g} ± 0.12, gain in $ = {second:.5g} ± 0.12" in done.out
    assert (pandas.read_csv("out/front.csv")["gain in $_error"] == 0.125).all()
    assert simulator("score out/front.csv --ref 30,-50").status == 0
