"""A campaign's editable record: past data, corrections, late values and unplanned runs."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jmoead
from jmoead import InputError, Optimizer, Problem
from jmoead import variables as v
from tests.running.cases import de

SAMPLE = Path(__file__).parents[1] / "data" / "checkpoint-v5.npz"
VARIABLES = ["dose", "solvent", "temperature"]


def laboratory(hottest=90, **options):
    variables = {
        "temperature": v.Real(20, hottest, step=5),
        "dose": v.Real(0.001, 1, log=True),
        "solvent": v.Choice(["DMF", "THF"]),
    }
    names = {"objective_names": ["yield", "cost"], "maximize": [True, False]}
    return Problem(None, variables=variables, n_obj=2, **names, **options)


def outcome(x):
    gain = x["temperature"] * (1 + 0.1 * np.log10(x["dose"])) * (1 + 0.1 * (x["solvent"] == "THF"))
    return {"yield": gain, "cost": x["temperature"] ** 2 / 1000 + 5 * x["dose"]}


def past(count, seed=0):
    random = np.random.default_rng(seed)
    columns = 10 ** random.uniform(-3, 0, count), random.choice(["DMF", "THF"], count).tolist()
    points = zip(*columns, random.uniform(18, 92, count), strict=True)
    return [(x := dict(zip(VARIABLES, point, strict=True))) | outcome(x) for point in points]


def campaign(algorithm=None, problem=None, **options):
    options = {"evaluations": 20} | options
    return Optimizer(problem or laboratory(), algorithm or de(), **options)


def points(trials):
    return [trial.x for trial in trials]


def front_of(frame):
    """The non-dominated (yield, cost) among each recipe's means."""
    means = frame.groupby(VARIABLES)[["yield", "cost"]].mean().dropna().to_numpy()
    return sorted(
        (a, b)
        for a, b in means
        if not any(c >= a and d <= b and (c, d) != (a, b) for c, d in means)
    )


def lived_through(optimizer, seed):
    """A campaign with every kind of row."""
    random = np.random.default_rng(seed)
    rows = past(16, seed)
    ids = optimizer.record([*rows, rows[0] | {"yield": 3.0}, rows[1] | {"cost": None}])
    first, second, third, fourth, _ = optimizer.suggest(5)
    optimizer.observe(first, outcome(first.x), aux={"operator": "=A1", "vial": 7})
    optimizer.observe(second, [np.nan, random.random()])
    optimizer.record([{"id": third.id, "yield": 50}, {"id": fourth.id, "status": "withdrawn"}])
    optimizer.record([{"id": random.choice(ids[:16]), "status": "failed"}])
    return optimizer


@pytest.mark.parametrize("seed", range(4))
def test_recording_the_trials_changes_nothing(seed, tmp_path):
    optimizer = lived_through(campaign(checkpoint=tmp_path / "a.npz"), seed)
    twin, before = lived_through(campaign(), seed), optimizer.trials()
    assert set(before["status"]) == {"ok", "pending", "failed", "withdrawn"}
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    before.to_csv(tmp_path / "trials.csv")
    read = pd.read_csv(tmp_path / "trials.csv", dtype=str)
    for table in (before, before.to_dict("records"), before.set_index("id"), read):
        assert optimizer.record(table) == before["id"].tolist()
    assert files == {path: path.read_bytes() for path in files}
    pd.testing.assert_frame_equal(optimizer.trials(), before)
    pd.testing.assert_frame_equal(Optimizer.load(tmp_path / "a.npz").trials(), before)
    assert points(optimizer.suggest(3)) == points(twin.suggest(3))


@pytest.mark.parametrize("algorithm", [de(), "auto"], ids=["moead-de", "auto"])
def test_the_order_of_rows_and_columns_never_changes_the_answer(algorithm):
    for seed in range(3):
        rows = past(20, seed)
        rows += [rows[0] | {"yield": value} for value in (0.1, 0.7, 1e3)]
        rows += [row | {"yield": np.nan} for row in past(3, seed + 10)]
        frame, answers = pd.DataFrame(rows), []
        shuffled = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for table in (frame, shuffled.rename(columns=str.upper)):
            (optimizer := campaign(algorithm)).record(table)
            answers.append((optimizer.result().to_frame(), points(optimizer.suggest(3))))
        pd.testing.assert_frame_equal(answers[0][0], answers[1][0], check_exact=True)
        assert answers[0][1] == answers[1][1]


def test_initial_is_a_record_and_replicates_have_their_mean():
    rows = past(16)
    best = {"dose": 0.0005, "solvent": "DMF", "temperature": 20.0, "cost": 0.1}
    frame = pd.DataFrame([*rows, *(best | {"yield": y} for y in (np.nan, 22.5, 12, 13))])
    given = campaign("auto", initial=(frame[VARIABLES], frame[["cost", "yield"]]))
    recorded = campaign("auto")
    recorded.record(frame.assign(status=np.where(frame["yield"].isna(), "failed", "ok")))
    pd.testing.assert_frame_equal(given.trials(), recorded.trials())
    assert len(given.result().trials()) == 20 and given.evaluations == 0
    x, f = given.result().front()
    assert f[::-1] == pytest.approx(np.array(front_of(frame)))
    assert (x["dose"][-1], f[-1, 0]) == (0.0005, pytest.approx(47.5 / 3))
    assert points(given.suggest(2)) == points(recorded.suggest(2))


def test_a_compiled_run_takes_the_mean_of_replicates_in_any_order():
    problem = Problem(lambda x: (x[0], 2 - x[0] + x[1]), [0, 0], [1, 1])
    for values in ([np.nan, -1, -2], [-2, np.nan, -1]):
        initial = np.zeros((3, 2)), np.column_stack([[-1] * 3, values])
        result = jmoead.minimize(problem, de(), evaluations=26, initial=initial)
        assert result.front()[1].tolist() == [[-1, -1.5]]


def test_a_corrected_typo_leaves_no_trace():
    rows, clean, mistyped = past(16), campaign("auto"), campaign("auto")
    clean.record(rows)
    ids = mistyped.record([rows[0] | {"yield": 910, "temperature": 650}, *rows[1:]])
    assert mistyped.result().front()[1][0, 0] == 910
    mistyped.record([{"id": ids[0]} | rows[0]])
    assert points(mistyped.suggest(2)) == points(clean.suggest(2))
    (trial, _), top = mistyped.pending, clean.result().front()[1][0, 0]
    mistyped.observe(trial, [910, 1])
    mistyped.suggest()
    mistyped.record([{"id": trial.id, "yield": 9.1}])
    assert mistyped.result().front()[1][0, 0] == top


def test_how_far_off_a_typo_is_does_not_steer_the_search():
    suggested = []
    for typo in (910, 9100):
        (optimizer := campaign("auto")).record([past(1, 1)[0] | {"yield": typo}, *past(16)])
        suggested.append(points(optimizer.suggest(2)))
    assert suggested[0] == suggested[1]


def test_a_late_value_completes_a_trial_and_an_old_table_does_not_undo_it():
    optimizer = campaign()
    (trial,) = optimizer.suggest()
    old = optimizer.trials()
    optimizer.record([{"id": trial.id, "yield": 91}])
    assert (optimizer.evaluations, len(optimizer.pending)) == (0, 1)
    optimizer.record([{"id": trial.id, "cost": "4.5"}])
    optimizer.record(old)
    assert (optimizer.evaluations, optimizer.pending) == (1, [])
    assert optimizer.result().front()[1].tolist() == [[91, 4.5]]
    failing, moved = optimizer.suggest(2)
    old = optimizer.trials()
    optimizer.observe(failing, np.nan)
    optimizer.record([{"id": moved.id, "dose": 0.55}])
    optimizer.observe(moved, [1, 1])
    optimizer.record(old)
    assert optimizer.trials()["status"].tolist() == ["ok", "failed", "ok"]
    assert optimizer.trials()["dose"][2] == 0.55


def test_a_trial_that_was_called_failed_stays_so():
    (optimizer := campaign()).record([past(1)[0] | {"status": "failed"}])
    optimizer.record(optimizer.trials().assign(dose=0.5, cost=1))
    assert optimizer.trials()["status"].tolist() == ["failed"]
    optimizer.record([{"id": -1, "status": "withdrawn"}])
    with pytest.raises(InputError, match="no result yet"):
        optimizer.result()


def test_nothing_unplanned_or_forbidden_is_handed_out_again(tmp_path):
    path = tmp_path / "a.npz"
    first = campaign(checkpoint=path)
    first.record([past(1)[0] | {"cost": None}])
    assert first.ask()["temperature"].max() > 50 and len(first.pending) == 13
    tighter = laboratory(known_constraints=lambda x: x["temperature"] - 50)
    assert campaign(problem=tighter, checkpoint=path).ask()["temperature"].max() <= 50
    simulator = laboratory().replace(fn=outcome, host=True)
    with pytest.raises(InputError, match=r"trial -1 of .* is pending, but unplanned"):
        jmoead.minimize(simulator, de(), evaluations=20, checkpoint=path)


def test_a_withdrawal_does_not_repeat_another_trial():
    (optimizer := campaign()).record(past(16))
    trials = optimizer.suggest(3)
    optimizer.record([{"id": trials[0].id, "status": "withdrawn"}])
    assert optimizer.suggest()[0].x not in points(trials)


def test_a_reopened_campaign_follows_its_problem(tmp_path):
    def opened(variable, limit, **options):
        problem = Problem(None, variables=[variable], n_obj=2, constraints=lambda x: x[0] - limit)
        return campaign(problem=problem, checkpoint=tmp_path / "a.npz", **options)

    first = opened(v.Real(0, 1), 0.9, initial=([np.array([0, 0.8])], [[0, 1], [1, 0]]))
    first.record([{"0": 0.2, "f1": 2, "f2": 2}])
    assert len(first.result().front()[1]) == 2
    assert opened(v.Real(0, 0.7), 0.5).result().front()[1].tolist() == [[0, 1]]
    with pytest.raises(InputError, match="trial -2 at 0 = 0, but a log scale"):
        opened(v.Real(0.1, 1, log=True), 0.5)


def test_a_correction_keeps_a_noisy_runs_measurement():
    problem, random = Problem(None, [0, 0], [1, 1], n_obj=2, noisy=True), np.random.default_rng(0)
    optimizer = campaign(problem=problem, evaluations=400)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(np.c_[x[:, 0], 1 - x[:, 0] + x[:, 1]] + random.normal(0, 0.1, x.shape))
    before = optimizer.result().to_frame()
    optimizer.record([{"id": 0, "f1": 5}])
    after = optimizer.result().to_frame()
    both = before.merge(after, on=["x1", "x2"])
    assert len(both) >= 0.8 * len(before) and after["f2_error"].notna().all()
    assert (abs(both["f2_x"] - both["f2_y"]) < both["f2_error_x"]).all()


def test_only_suggestions_that_stand_cost_the_budget():
    optimizer = campaign()
    *_, waiting = optimizer.record([*past(16), past(1, 1)[0] | {"cost": None}])
    trials = optimizer.suggest(25)
    assert len(trials) == 20
    optimizer.record([{"id": trials[0].id, "status": "Withdrawn"}])
    (another,) = optimizer.suggest(5)
    optimizer.observe(waiting, [1, 1])
    for trial in [*trials[1:], another]:
        assert not optimizer.done
        optimizer.observe(trial, outcome(trial.x))
    result = optimizer.result()
    assert optimizer.done and result.evaluations == 20 and len(result.trials()) == 37
    with pytest.raises(InputError, match="trial 0 is not out"):
        optimizer.observe(trials[0], [1, 1])


def test_a_trial_is_recorded_as_it_was_mixed():
    optimizer = campaign()
    (trial,) = optimizer.suggest()
    trial.x["dose"] = -1
    with pytest.raises(InputError, match="trial 0 has -1 for 'dose', but a log scale"):
        optimizer.observe(trial, [1, 2])
    trial.x["dose"] = 0.55
    optimizer.observe(trial, [1, 2])
    assert optimizer.result().pick()[0]["dose"] == optimizer.trials()["dose"][0] == 0.55


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solvent": "thf"}, "row 1 has 'thf' for 'solvent', .*give one of DMF, THF"),
        ({"solvent": 1}, "row 1 has 1 for 'solvent'"),
        ({"yield": "9,5"}, "row 1 has '9,5' for 'yield', which is no number"),
        ({"dose": None}, "row 1 has nothing for 'dose'"),
        ({"dose": 0}, "row 1 has 0.0 for 'dose', but a log scale"),
        ({"id": 99}, "row 1 has 99 for 'id', which no trial has"),
        ({"id": 0}, "as row 0 has"),
        ({"status": "done"}, "row 1 has 'done' for 'status'"),
        ({"status": "ok", "cost": None}, "but lacks a value"),
    ],
)
def test_one_bad_row_refuses_the_table(change, message):
    (optimizer := campaign()).suggest()
    before = optimizer.trials()
    with pytest.raises(InputError, match=message):
        optimizer.record([{"id": 0, "yield": 1, "cost": 1}, past(1)[0] | change])
    pd.testing.assert_frame_equal(optimizer.trials(), before)


def test_a_misspelt_column_is_refused_and_any_other_ignored():
    (optimizer := campaign()).suggest()
    with pytest.raises(InputError, match="'cots' is unknown; name it as cost"):
        optimizer.record([{"id": 0, "yield": 1, "cots": 2}])
    optimizer.record([{"id": 0, "Yield (%)": 1, "cost": 2, "notes": "cloudy"}])
    assert optimizer.evaluations == 1


@pytest.mark.parametrize(
    "form", [pd.DataFrame, list, lambda rows: pd.DataFrame(rows).to_dict("list")]
)
def test_a_wrong_option_in_initial_is_named(form):
    x = [{"dose": 0.1, "solvent": solvent, "temperature": 20} for solvent in ("DMF", "thf")]
    with pytest.raises(InputError) as refusal:
        campaign(initial=(form(x), [[1, 2], [2, 3]]))
    assert all(word in str(refusal.value) for word in ("row 1", "solvent", "'thf'", "DMF, THF"))


def test_names_of_ours_and_arrays_find_their_columns():
    variables = {"mix": v.Simplex(2), "id": v.Choice([None, (1, 2)])}
    problem = Problem(None, variables=variables, n_obj=2, objective_names=["seconds", "error"])
    optimizer = campaign(problem=problem)
    optimizer.record([{"mix": [0.33, 0.66], "id_": None, "seconds": 1, "error": 2}])
    optimizer.record([{"mix[0]": 1, "mix[1]": 0, "id_": (1, 2), "seconds_": 2, "error_": 1}])
    frame = optimizer.trials()
    assert optimizer.record(frame) == [-1, -2]
    columns = frame[["id_", "mix[1]", "seconds_", "error_"]].to_numpy().tolist()
    assert columns == [[None, 0.66, 1, 2], [(1, 2), 0, 2, 1]]


def test_a_problems_own_constraints_are_applied():
    problem = laboratory(constraints=lambda x: x["temperature"] - 50)
    x = {"dose": 0.1, "solvent": "DMF", "temperature": 60}
    optimizer = campaign(problem=problem, initial=([x], [[1, 1]]))
    optimizer.record([x | {"temperature": 70, "yield": 2, "cost": 2}])
    (trial,) = optimizer.suggest()
    optimizer.observe(trial, [3, 3])
    optimizer.tell(np.ones((len(optimizer.ask()["dose"]), 2)))
    optimizer.record(optimizer.trials().head(1).assign(temperature=45))
    frame = optimizer.trials()
    assert frame["g1"].tolist() == (frame["temperature"] - 50).tolist()
    assert (optimizer.result().front()[0]["temperature"] <= 50).all()


def test_a_campaign_goes_on_with_other_bounds_and_with_an_aspiration(tmp_path):
    options = {"algorithm": "auto", "checkpoint": tmp_path / "a.npz"}
    first = campaign(**options)
    first.record(past(16))
    hottest = {}
    for bound in (90, 45, 150):
        optimizer = campaign(problem=laboratory(bound), **options)
        for trial in (trials := optimizer.suggest(4)):
            optimizer.observe(trial, outcome(trial.x))
        hottest[bound] = max(x["temperature"] for x in points(trials))
    assert hottest[45] == 45 and hottest[90] <= 90 < hottest[150]
    assert len(first.trials()) == 28 and first.suggest()[0].x["temperature"] <= 90
    other = Problem(None, variables={"dose": v.Real(0, 1)}, n_obj=2)
    with pytest.raises(InputError, match="was made with"):
        campaign(problem=other, **options)
    aimed = campaign(aspiration={"yield": 30, "cost": 1.5}, **options)
    yields = [outcome(x)["yield"] for x in points(aimed.suggest(5))]
    assert abs(np.median(yields) - 30) < 12


def test_the_stored_sample_opens_whole(tmp_path):
    for file in SAMPLE.parent.glob(f"{SAMPLE.name}*"):
        shutil.copy(file, tmp_path)
    optimizer = Optimizer.load(tmp_path / SAMPLE.name)
    found = optimizer.trials()
    stored = pd.read_csv(SAMPLE.with_suffix(".csv"))
    pd.testing.assert_frame_equal(found[list(stored)], stored, check_dtype=False)
    assert optimizer.suggest()[0].x["temperature"] % 5 == 0
