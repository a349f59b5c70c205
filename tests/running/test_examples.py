import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

import jmoead
from tests.running.cases import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.unoptimised
def test_the_constrained_design_matches_an_exhaustive_search():
    example = runpy.run_path(str(EXAMPLES / "constrained_design.py"), run_name="__main__")
    width, wall = np.meshgrid(np.linspace(40, 200, 1601), np.arange(2, 13))
    f, g = example["cantilever"]({"width": width.ravel(), "wall": wall.ravel()})
    feasible = np.transpose(f)[np.max(g, axis=0) <= 0]
    found = example["result"].front()[1]
    np.testing.assert_allclose(found.min(0), feasible.min(0), rtol=0.03)
    # No design is 3% better in both objectives than one that was found.
    assert not (feasible[:, None] < 0.97 * found[None]).all(-1).any()


@pytest.mark.unoptimised
def test_the_simulator_runs_in_a_pool_and_leaves_a_checkpoint():
    example = runpy.run_path(str(EXAMPLES / "numpy_simulator.py"), run_name="__main__")
    result = example["result"]
    x, f = result.front()
    np.testing.assert_allclose([example["simulate"](point) for point in x], f, rtol=1e-3)
    assert result.failures > 0 and len(f) > 20 and f[:, 0].min() < 1.3
    assert jmoead.Optimizer.load("controller.npz").done


def test_the_external_program_is_driven_through_files():
    example = runpy.run_path(str(EXAMPLES / "external_program" / "optimize.py"))
    result = example["main"](evaluations=20, workers=1)
    trials = result.trials()
    assert set(trials.status[trials.rows * trials.diameter > 60]) == {"failed"}
    for case, grams in result.to_frame()[["case", "grams"]].to_numpy():
        assert json.loads(Path(case, "output.json").read_text())["mass"] == grams
    assert len(result.to_frame()) > 3 and Path("heat_sink/front.png").exists()


def test_the_network_trades_its_losses():
    example = runpy.run_path(str(EXAMPLES / "two_loss_network.py"), run_name="__main__")
    f = example["result"].front()[1]
    # Halfway between the two targets lies the best that any function could do for both.
    best_sum = np.mean((np.sin(example["inputs"]) - np.cos(example["inputs"])) ** 2) / 2
    assert (f.min(0) < 0.05).all() and best_sum - 1e-4 < f.sum(1).min() < 1.1 * best_sum


@pytest.mark.unoptimised
def test_the_evolved_policy_swings_up_on_new_episodes():
    example = runpy.run_path(str(EXAMPLES / "evolve_policy.py"), run_name="__main__")
    policy = example["result"].pick([1, 0])[0]
    keys = jax.random.split(jax.random.key(1), 200)
    height, _ = jax.vmap(lambda key: example["episode"](policy, key))(keys).mean(0)
    # Left alone, the pendulum has a mean height of about -0.5.
    assert height > 0.3 and example["result"].front()[1][:, 1].min() < 0.03
    assert Path("evolve_policy.png").exists()
