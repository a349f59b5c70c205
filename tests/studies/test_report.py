import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jmoead
from jmoead.studies.execution import runner
from jmoead.studies.execution.scores import Scores
from jmoead.studies.plan.reader import read_plan
from jmoead.studies.report import methods, wording
from jmoead.studies.report import writer as report
from jmoead.studies.report.figures import Drawing


@pytest.fixture
def drawn(monkeypatch):
    """The report's drawings, which are not rendered."""
    found = []

    def keep(drawing, path):
        found.append(drawing)
        return report._Image("", 1, drawing.caption, path.name)

    monkeypatch.setattr(report, "_saved", keep)
    return found


def test_tables_with_like_names_keep_their_own_figures(calls, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "drawings", lambda *_: [Drawing(Figure((1, 1)), "boxes", "")])
    tables = [{"name": "IGD", "indicators": "igd"}, {"name": "IGD+", "indicators": "igd"}]
    keys = {"problems": "zdt1", "algorithms": "moead-de", "evaluations": 500, "seeds": 2}
    jmoead.study(**keys, table=tables, figures=[], out=tmp_path)
    named = re.findall(r"figures/([^<]+)<", (tmp_path / "report.html").read_text("utf-8"))
    assert named == ["igd-boxes.pdf", "igd-boxes-2.pdf"]
    assert {path.name for path in (tmp_path / "figures").iterdir()} == set(named)

    (tmp_path / "figures/my-boxes.pdf").write_text("The user's own")
    jmoead.study(**keys, table=tables[:1], figures=[], out=tmp_path)
    kept = {path.name for path in (tmp_path / "figures").iterdir()}
    assert kept == {"igd-boxes.pdf", "my-boxes.pdf"}


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_the_fronts_of_a_problem_have_one_scale(n_obj, calls, drawn, tmp_path):
    jmoead.study(
        problems=[{"id": "dtlz2", "n_obj": n_obj}],
        algorithms=[{"id": "moead-de", "mutation_eta": [10, 900]}],
        evaluations=500,
        seeds=1,
        indicators="igd",
        front=[[0] * n_obj],
        figures=["fronts"],
        out=tmp_path,
    )
    near, far = drawn[0].figure.axes
    if n_obj == 4:
        ends = [[text.get_text() for text in ax.texts] for ax in (near, far)]
        assert ends[0] == ends[1] and ends[0][1] == "10"
    for name in "xyz"[:n_obj] if n_obj < 4 else "":
        own, other = (getattr(ax, f"get_{name}lim")() for ax in (near, far))
        assert own == pytest.approx(other) and own[1] > 9


@pytest.mark.parametrize(
    ("ref", "expected"), [(2, ["2.61000", "1.25000"]), (1.501, ["9.62801e-1", "2.00100e-3"])]
)
def test_a_table_has_one_notation(ref, expected, calls, tmp_path):
    """A run's hypervolume is (ref − offset)² − 1."""
    keys = {"problems": "zdt1", "evaluations": 500, "seeds": 1, "indicators": "hv", "figures": []}
    algorithms = [{"id": "moead-de", "mutation_eta": [10, 50]}]
    jmoead.study(**keys, algorithms=algorithms, hv={"ref": ref}, out=tmp_path)
    table = " ".join((tmp_path / "table.md").read_text("utf-8").split())
    assert "| 500 | **{}** | {} ? |".format(*expected) in table


def test_a_table_gives_the_sizes_and_scores_beyond_float32(calls, tmp_path):
    problem = {"id": "dtlz2", "n_obj": 5, "pop_size": 70, "hv": {"ref": 1e9}}
    keys = {"algorithms": "moead-de", "evaluations": 500, "seeds": 2, "indicators": "hv"}
    runs = jmoead.study(problems=[problem], **keys, figures=[], out=tmp_path)
    assert runs.hv.tolist() == pytest.approx([1e45] * 2)
    table = " ".join((tmp_path / "table.md").read_text("utf-8").split())
    assert "| Problem | Objectives | Variables | Population | Evaluations | moead-de |" in table
    assert "| dtlz2 | 5 | 14 | 70 | 500 | 1.00000e+45" in table


def test_a_noisy_problems_front_has_the_median_runs_errors(calls, drawn, tmp_path, monkeypatch):
    exact = runner.minimize

    def with_errors(*args, **options):
        result = exact(*args, **options)
        return result.replace(f_error=result.f / 10, g_error=result.g)

    monkeypatch.setattr(runner, "minimize", with_errors)
    problem = jmoead.Problem(lambda x, key: x, [0, 0], [1, 1], noisy=True, name="rough")
    keys = {"algorithms": "moead-de", "evaluations": 500, "seeds": 3, "indicators": "hv"}
    jmoead.study(problems=[problem], **keys, hv={"ref": 2}, figures=["fronts"], out=tmp_path)
    *_, bars, points = (line.get_xydata() for line in drawn[0].figure.axes[0].lines)
    np.testing.assert_allclose(points, [[0.201, 1.201], [1.201, 0.201]], rtol=1e-6)
    np.testing.assert_allclose(bars[:2, 0], [0.8 * 0.201, 1.2 * 0.201], rtol=1e-6)


def test_an_estimate_stops_at_the_first_digit_of_its_error():
    cases = [(1.234567, 0), (1.234567, 0.003), (1234567, 3000), (345.678, 20)]
    printed = [
        wording.number(
            value, "hv", error=error, in_decimals=wording.suit_decimals("hv", [value], error)
        )
        for value, error in cases
    ]
    assert printed == ["1.23457", "1.235", "1.235e+6", "3.5e+2"]


def test_the_printed_statistics_are_scipys(tmp_path):
    """A run is one point, and its score is its first objective. Some runs are infeasible."""
    labels, problems = "abc", ["bnh", "osy", "tnk", "mw1"]
    values = np.random.default_rng(0).random((4, 3, 9)) + np.array([0, 0.3, 0.6])[None, :, None]
    values[0, 2, :5] = np.inf

    def tool(problem, evaluations, seed, column):
        return [[values[problems.index(problem.name), column, seed], 0]]

    jmoead.study(
        problems=problems,
        algorithms=[{"function": tool, "label": k, "column": labels.index(k)} for k in labels],
        indicators={"function": lambda f, front: f[0, 0], "label": "first", "better": "lower"},
        evaluations=1,
        seeds=9,
        front=[[0, 0]],
        summary="median",
        holm=True,
        figures=["ranks", "attainment"],
        figures_where={"problem": "bnh"},
        out=tmp_path,
    )
    table = " ".join((tmp_path / "table.md").read_text("utf-8").split())
    medians = np.median(values, axis=-1)
    test, ranks = stats.friedmanchisquare(*medians.T), stats.rankdata(medians, axis=1).mean(axis=0)
    assert f"| first | {test.statistic:.2f}<br>p = {test.pvalue:.3f} |" in table
    nemenyi = stats.studentized_range.sf((ranks[2] - ranks[0]) / 0.5, 3, np.inf)
    assert f"| {ranks[2]:.2f}<br>p = {nemenyi:.3f} |" in table
    assert "The critical difference at α = 0.05 is 1.66." in table
    for name, (a, b, c) in list(zip(problems, values, strict=True))[1:]:
        own, other = stats.mannwhitneyu(b, a), stats.mannwhitneyu(c, a)
        p = max(own.pvalue, 2 * other.pvalue) if own.pvalue > other.pvalue else 2 * own.pvalue
        assert re.search(rf"\| {name} \| {1 - own.statistic / 81:.2f} \w+<br>p = {p:.3f} ", table)
    assert "| bnh | 100% (9 of 9) | 100% (9 of 9) | 44% (4 of 9) |" in table
    assert table.count("Vargha and Delaney") == 1
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"ranks", "attainment"}


def test_settings_sizes_and_times_are_those_of_the_runs(calls, tmp_path, monkeypatch):
    made_up = runner.minimize
    times = {"run_seconds": 3.0, "compile_seconds": 7.0}
    monkeypatch.setattr(runner, "minimize", lambda *a, **k: made_up(*a, **k).with_info(**times))
    jmoead.study(
        problems=["zdt1", "zdt2"],
        algorithms=[{"id": "moead-de", "de_scale": 0.7}, {"id": "nsga2", "evaluations": 900}],
        case=[{"where": {"problem": "zdt2", "algorithm": "nsga2"}, "pop_size": 40}],
        evaluations=500,
        seeds=2,
        indicators="igd",
        front=[[0, 1], [1, 0]],
        figures=[],
        out=tmp_path,
    )
    table = " ".join((tmp_path / "table.md").read_text("utf-8").split())
    assert "| zdt2 | 2 | 30 | 40 to 100 | 500 to 900 |" in table
    assert "| crossover | DE (de_scale=0.7, crossover_rate=1) | SBX (" in table
    assert "| pop_size | 100 | 100 on zdt1; 40 on zdt2 |" in table
    assert "| zdt2 | 1.50 | 1.50 | | Compiling, in all | 14.0 | 14.0 |" in table
    assert "feasible point" not in table and "†" not in table


def test_the_settings_of_a_handover_are_those_of_both_its_stages():
    plan = read_plan({"problems": "zdt1", "algorithms": "auto", "evaluations": 1000})
    (cell,) = plan.cells
    (sheet,) = methods.settings_sheets(plan, Scores({cell: None}))
    found = {name.text: value.text for name, value in sheet.rows}
    sizes = cell.algorithm.pop_size, cell.algorithm.successor.pop_size
    assert (int(found["pop_size, before the handover"]), int(found["pop_size"])) == sizes


def test_a_name_alone_credits_no_paper():
    columns = ["moead-de", {"id": "moead-de", "name": "nsga2"}]
    plan = read_plan({"problems": "zdt1", "algorithms": columns, "evaluations": 1000})
    (sheet,) = methods.settings_sheets(plan, Scores(dict.fromkeys(plan.cells)))
    assert [field.text[:17] for field in sheet.rows[0][1:]] == [
        "jmoead's moead-de",
        "A recipe of the u",
    ]
