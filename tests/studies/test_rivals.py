"""Columns of files and of rival tools' functions, and the user's indicators."""

import shutil
import sys

import jax
import numpy as np
import pandas
import pytest

import jmoead
from jmoead import cli
from jmoead.changes import revisions
from jmoead.studies.execution.rival_runs import run_rival
from jmoead.studies.plan.reader import read_plan
from tests.results.made import result_of

CORNERS = np.array([[0.0, 1.0], [1.0, 0.0]])
OLD = {"label": "old", "fronts": "old/{problem}/{seed}.csv"}
PLAN = {
    "problems": "zdt1",
    "algorithms": [OLD],
    "evaluations": 500,
    "seeds": 2,
    "front": CORNERS.tolist(),
    "indicators": "igd",
    "figures": [],
}
OWN = """
import numpy as np
SHIFT = 0.1
log = []
def rival(problem, evaluations, seed, pop_size=2, alpha=0):
    log.append(seed)
    with open("calls", "a") as file:
        print(problem.name, evaluations, seed, pop_size, file=file)
    return np.eye(2)[np.arange(pop_size + seed) % 2] + SHIFT + seed / 100 + alpha
def reach(f, front, power=1):
    return -(f.sum(axis=1).min() ** power)
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """Seed s of the column `old` is the two corners, moved by (s + 1) / 10."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for problem in ("zdt1", "bnh"):
        (tmp_path / "old" / problem).mkdir(parents=True)
        for seed in range(2):
            np.savetxt(f"old/{problem}/{seed}.csv", CORNERS + (seed + 1) / 10, delimiter=",")
    (tmp_path / "own.py").write_text(OWN)
    yield tmp_path
    sys.modules.pop("own", None)


def offsets(**keys):
    """How far each run's points are from the corners, in each objective."""
    return (jmoead.study(PLAN, out="out", **keys).igd / np.sqrt(2)).round(9).tolist()


def table(here):
    return " ".join((here / "out" / "table.md").read_text("utf-8").split())


def test_files_are_scored_as_they_now_are_and_marked(here):
    assert offsets() == [0.1, 0.2]
    (here / "old/zdt1/1.csv").write_text("x1;f2;f1\n7;1,3;0,3\n7;0,3;1,3\n7;9,5;9,5\n")
    assert offsets(report_only=True) == [0.1, 0.3]
    assert "| Evaluations | old† |" in table(here) and "| 2 | 30 | n/a | 500 |" in table(here)
    assert "| Source | Another tool: the files old/{problem}/{seed}.csv |" in table(here)
    assert "Run time" not in table(here)


def test_patterns_and_options(here):
    for seed in (1, 2):
        (here / f"ZDT1_M2_D30_0{seed}.txt").write_text(f"5 0.{seed} 1.{seed}\n6 1.{seed} 0.{seed}")
    pattern = "{PROBLEM}_M{n_obj}_D{n_var}_{seed:02d}.txt"
    entry = OLD | {"fronts": pattern, "columns": [2, 3]}
    with pytest.raises(jmoead.InputError, match=r'00.txt is missing; .* add seeds = "1..2"'):
        offsets(algorithms=[entry])
    assert offsets(algorithms=[entry | {"seeds": "1..2"}]) == [0.1, 0.2]
    (here / "zdt1.dat").write_text("0.4 1.4\n1.4 0.4\n\n0.5 1.5\n1.5 0.5\n3 3\n")
    assert offsets(case=[{"where": {"problem": "zdt1"}, "fronts": "{problem}.dat"}]) == [0.4, 0.5]


def test_files_are_in_the_users_sign_and_join_the_joint_front(here):
    problem = jmoead.Problem(lambda x: x, [0, 0], [1, 1], maximize=[True, True], name="zdt1")
    plan = {key: PLAN[key] for key in PLAN.keys() - {"front", "evaluations"}}
    assert jmoead.study(plan, problems=problem).igd.tolist() == pytest.approx([0.02**0.5, 0])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (None, {}, r"line 3: old/zdt1/1.csv is missing; correct the pattern"),
        ("hello", {}, r"line 3: old/zdt1/1.csv: no line holds two"),
        ("", {}, r"1.csv: no line holds two"),
        ("1.5,2.5,3.5\n2.5,1.5,3.5", {}, r"1.csv: found 3 columns .* as in columns ="),
        ("0,1\n0.5,0.25", {}, "1.csv: .* add header = true or false"),
        ("1 2", {"seeds": 4}, "2.csv is missing, as are 1 more of zdt1"),
        ("1 2", {"fronts": '"old/zdt1/{seed}.csv"'}, r"would serve two problems; put \{problem\}"),
        ("1 2", {"fronts": '"old/{problem}/0.csv"'}, "holds 1 of the runs, but there are 2 seeds"),
        ("1 2", {"fronts": '"old/{problem}"'}, "cannot read old/zdt1: Is a directory"),
        ("1 2", {"fronts": '"{run}.csv"'}, r"only these in braces: \{problem\}"),
        ("1 2", {"fronts": '"{seed.real}.csv"'}, "only these in braces"),
        ("1 2", {"fronts": '"{problem:d}/{seed"'}, "only these in braces"),
        ("1 2", {"colums": 1}, "unknown key 'colums'; did you mean 'columns'"),
        ("1 2", {"id": '"nsga2"'}, "has id or fronts; leave one out"),
    ],
)
def test_a_bad_file_is_named_before_anything_runs(text, keys, message, here, calls, capsys):
    path = here / "old/zdt1/1.csv"
    path.unlink() if text is None else path.write_text(text)
    entry = ", ".join(
        f"{k} = {v}" for k, v in ({k: f'"{v}"' for k, v in OLD.items()} | keys).items()
    )
    (here / "plan.toml").write_text(
        f'problems = ["zdt1", "bnh"]\nalgorithms = ["nsga2",\n{{ {entry} }}]\n'
        "seeds = 2\nevaluations = 500"
    )
    with pytest.raises(jmoead.InputError, match=message):
        jmoead.study("plan.toml", out="out")
    assert not calls and not (here / "out").exists()


def test_seeds_that_a_command_adds_need_their_files_too(here, calls, capsys):
    (here / "plan.toml").write_text(
        'problems = "zdt1"\nseeds = 2\nevaluations = 500\n'
        'algorithms = ["nsga2", { label = "old", fronts = "old/{problem}/{seed}.csv" }]'
    )
    assert cli.main(["study", "plan.toml", "--seeds", "3"]) == 2
    assert "2.csv is missing" in capsys.readouterr().err and not calls


@pytest.mark.parametrize("text", ["", "f1,f2\n", "[]", "f1,f2,cv\n1,2,0.5\n", np.empty((0, 2))])
def test_under_constraints_a_file_without_a_point_is_an_infeasible_run(text, here):
    with open("old/bnh/1.csv", "wb") as file:
        file.write(text.encode()) if isinstance(text, str) else np.save(file, text)
    with pytest.warns(jmoead.RunWarning, match="1.csv holds no feasible point"):
        assert offsets(problems="bnh") == [0.1, np.inf]
    assert "| bnh | 50% (1 of 2) |" in table(here)


def test_points_that_beat_the_true_front_are_refused(here, calls):
    keys = {"front": "true", "indicators": REACH}
    jmoead.study(PLAN | keys)
    (here / "old/zdt1/1.csv").write_text("0.2,0.4\n")
    with pytest.raises(jmoead.InputError, match="old on zdt1, seed 1: it has points that are bett"):
        jmoead.study(PLAN | keys, algorithms=["nsga2", OLD])
    assert not calls
    with pytest.warns(jmoead.RunWarning, match="failed: seed 0: it has points that are better"):
        assert jmoead.study(PLAN | keys, algorithms={"function": lambda *_: [[0.2, 0.4]]}).empty


def test_runs_are_not_merged_and_go_to_the_seeds_that_they_name(here):
    rows = "seed,f1,f2\n1,0.5,1.5\n0,0.4,1.4\n1,1.5,0.5\n0,1.4,0.4\n"
    for name in ("zdt1.csv", "old/zdt1/1.csv"):
        (here / name).write_text(rows)
    assert offsets(algorithms=OLD | {"fronts": "{problem}.csv"}) == [0.4, 0.5]
    with pytest.raises(jmoead.InputError, match=r"1.csv holds 2 sets where one run is expected"):
        offsets()


def test_our_own_joint_front_stands_for_its_runs_in_their_directions(here):
    names = {"objective_names": ["a", "b"], "variable_names": ["width"]}
    runs = np.array([[[0, 1], [2, 0.5]], [[0, 2], [1, 0]]]) + 0.5
    for maximize in ([False, False], [False, True]):
        result = result_of(runs * np.where(maximize, -1, 1), maximize=maximize, **names)
        result.save("result.npz"), result.to_csv("front.csv")
        keys = {"algorithms": OLD | {"fronts": "front.csv"}, "indicators": "hv", "hv": {"ref": 4}}
        if any(maximize):
            with pytest.raises(jmoead.InputError, match="its run maximised b, which would be"):
                jmoead.study(PLAN | keys)
        else:
            assert jmoead.study(PLAN | keys).hv.tolist() == [9.5, 10.25]


def test_distances_see_every_objective_of_a_problem_in_real_units(here):
    """Seed 0 misses the least sag by half its range, and seed 1 the least mass by a hundredth."""
    (here / "zdt1.dat").write_text("0 0.002\n200 0.001\n\n2 0.002\n200 0\n")
    keys = {"algorithms": OLD | {"fronts": "{problem}.dat"}, "front": [[0, 0.002], [200, 0]]}
    own = jmoead.Problem(lambda x: x, [0, 0], [1, 1], name="zdt1")

    def igd(**more):
        return jmoead.study(PLAN | keys, **more).igd.tolist()

    assert igd(problems=own) == pytest.approx([0.25, 0.005])
    assert igd(problems=own, igd={"normalize": False}) == igd() == pytest.approx([0.0005, 1])


def test_one_remark_stands_for_all_files(here):
    for seed in range(2):
        (here / f"old/zdt1/{seed}.csv").write_text("0.5,1.5\n1.5,0.5\nnan,1\n")
    with pytest.warns(jmoead.RunWarning, match="0.csv: left out 1 of 3 rows") as remarks:
        assert offsets() == [0.5, 0.5]
    assert len(remarks) == 1


def test_a_function_runs_again_just_if_it_or_its_settings_change(here, monkeypatch):
    def ran(entry=(), **keys):
        (here / "calls").write_text("")
        found = offsets(algorithms=[{"function": "own.py:rival", **dict(entry)}], **keys)
        return found, (here / "calls").read_text().splitlines()

    assert ran() == ([0.1, 0.11], ["zdt1 500 0 2", "zdt1 500 1 2"])
    assert "| Another tool: the function own.py:rival | | pop_size | 2 |" in table(here)
    assert ran({"label": "renamed"}, seeds=3) == ([0.1, 0.11, 0.12], ["zdt1 500 2 2"])
    assert ran(pop_size=300, seeds=1) == ([0.1], ["zdt1 500 0 300"])
    assert "| 2 | 30 | 300 | 500 |" in table(here)
    assert ran({"alpha": [0.1, 0.2]}, seeds=1)[0] == [0.2, 0.3]
    assert len(ran({"version": 2})[1]) == len(ran(evaluations=600)[1]) == 2
    (here / "own.py").write_text(f"# A comment.\n{OWN}")
    assert ran()[1] == []
    (here / "own.py").write_text(OWN.replace("0.1", "0.3"))
    assert ran()[0] == [0.3, 0.31]
    monkeypatch.setitem(revisions.REVISIONS, "zdt1", 2)
    with pytest.warns(jmoead.RunWarning, match="older revision.*rival on zdt1"):
        assert ran(report_only=True) == ([0.3, 0.31], [])
    assert len(ran()[1]) == 2


def test_a_new_version_of_a_package_that_it_imports_counts(monkeypatch):
    def rival(problem, evaluations, seed):
        from moocore import filter_dominated

        return filter_dominated(CORNERS)

    def cell():
        return read_plan(PLAN, {"algorithms": [{"function": rival}]}).cells[0]

    before = cell()
    assert list(before.algorithm.function.versions) == ["moocore"]
    monkeypatch.setattr(revisions, "_version", lambda package: "99")
    assert cell().digest != before.digest


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (jmoead.Evaluation([*CORNERS + 0.5, *CORNERS], [[0], [-1], [1], [1]]), 0.5),
        ([[0.5, 1.5], [1.5, 0.5], [np.nan, 0]], 0.5),
        (None, np.inf),
        ([], np.inf),
    ],
)
def test_what_a_function_may_return(answer, expected):
    assert offsets(algorithms=[{"function": lambda *_: answer}], seeds=1) == [expected]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (lambda: 1 / 0, r"test_rivals.py, line \d+: ZeroDivisionError"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: np.ones((2, 3)), r"returned an array of shape \(2, 3\); return"),
        (lambda: (CORNERS, CORNERS), r"shape \(2, 2, 2\)"),
        (object, "returned a object"),
    ],
)
def test_a_function_that_fails_keeps_its_earlier_seeds(last, message):
    entry = {"label": "mine", "function": lambda _, __, seed: last() if seed else CORNERS}
    with pytest.warns(jmoead.RunWarning, match=f"mine on zdt1 failed: seed 1: .*{message}"):
        assert offsets(algorithms=[entry, OLD]) == [0, 0.1, 0.2]


REACH = {"function": "own.py:reach", "better": "higher"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"algorithms": {"function": "own.py:rivl"}}, "did you mean 'rival'"),
        ({"algorithms": {"function": "nsga2"}}, 'must be "file.py:name"'),
        ({"algorithms": {"function": lambda problem: 0}}, r"take \(problem, evaluations, seed\)"),
        ({"algorithms": {"function": lambda a, b, c, size: 0}}, "missing .* 'size'"),
        ({"algorithms": {"function": "own.py:rival", "alfa": 1}}, "did you mean 'alpha'"),
        ({"algorithms": {"front": "a.csv"}}, "did you mean 'fronts'"),
        ({"algorithms": {"fronts": "a.csv"}}, "label is missing"),
        ({"algorithms": print}, "give another tool as"),
        ({"indicators": "own.py:reach"}, "give your own indicator as"),
        ({"indicators": {"function": "own.py:reach"}}, "better is missing"),
        ({"indicators": REACH | {"label": "hv"}}, "hv is the name of another column"),
        ({"indicators": [REACH, REACH | {"power": 2}]}, "reach is the name of another column"),
        ({"indicators": REACH | {"function": lambda *_: np.nan}}, "old on zdt1 .* returned nan"),
        ({"indicators": REACH | {"function": lambda f, _: f}}, "return one finite number"),
    ],
)
def test_bad_entries(keys, message):
    with pytest.raises(jmoead.InputError, match=message):
        jmoead.study(PLAN | keys)


@pytest.mark.filterwarnings("ignore:.*holds no feasible point")
def test_an_own_indicator_has_a_direction_and_is_scored_again_after_an_edit(here):
    def values(**entry):
        keys = {"algorithms": [{"function": "own.py:rival"}, OLD], "problems": "bnh"}
        return jmoead.study(PLAN | keys, indicators=REACH | entry, out="out").reach.tolist()

    (here / "old/bnh/0.csv").write_text("")
    assert values() == pytest.approx([-1.2, -1.22, -np.inf, -1.4])
    assert r"| **-1.210e+0 (1.4e-2)** | -inf ? \[1 infeasible\] |" in table(here)
    assert "| bnh | 0.00 large<br>" in table(here) and "reach (higher is better)" in table(here)
    assert values(better="lower", power=2) == pytest.approx([-1.44, -1.4884, np.inf, -1.96])
    (here / "own.py").write_text(OWN.replace("return -(", "return ("))
    assert values()[0] == pytest.approx(1.2)
    assert len((here / "calls").read_text().splitlines()) == 2


def test_an_own_indicator_gets_curves_and_may_ask_for_the_problem(calls):
    def size(f, front, problem):
        return len(f) + 10 * len(front) + 100 * problem.n_var

    plan = PLAN | {"indicators": {"function": size, "better": "lower"}, "algorithms": "nsga2"}
    assert jmoead.study(plan, figures="convergence")["size"].tolist() == [3022] * 2


@pytest.mark.filterwarnings("ignore:These are runs of an older")
def test_the_stored_sample_opens(request, here):
    """Another Python has other bytecode, and so shows the function's runs as older."""
    folder = shutil.copytree(request.config.rootpath / "tests/data/study-outside-v1", here / "s")
    stored = pandas.read_csv(folder / "runs.csv")
    runs = jmoead.study(folder / "plan.toml", out=folder, report_only=True)
    pandas.testing.assert_frame_equal(runs, stored)
    assert runs.reach.tolist() == [-1.5, -2, -1.25, -1.75]


def test_the_example_traces_its_variant_and_runs_pymoo(request):
    plan = request.config.rootpath / "examples/maf_study/plan.toml"
    keys = {"problems": "maf1", "figures_where": {}, "evaluations": 182, "seeds": 1}
    own, *_, rival = read_plan(plan, keys).cells
    problem, algorithm = own.instance.problem, own.algorithm
    state = jax.eval_shape(lambda: algorithm.init(jax.random.key(0), problem, evaluations=182))
    assert jax.eval_shape(algorithm.step, state, problem).population.f.shape == (91, 3)
    # On MaF1 the objectives sum to 2(1 + g), and g is not negative.
    assert 2 <= run_rival(rival, 0).f.sum(axis=-1).min() < 3.5
