"""A report's opening sentences, on scores that are made by hand."""

import html
import itertools

import numpy as np
import pytest
from scipy import stats

from jmoead import cli
from jmoead.cli import _machine
from jmoead.studies.execution.scores import Scored, Scores
from jmoead.studies.execution.store import Store
from jmoead.studies.plan.model import Claim
from jmoead.studies.plan.reader import read_plan
from jmoead.studies.report import figures, verdicts
from jmoead.studies.report.writer import Report

PROBLEMS = ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "uf1"]


def report_of(igd, labels="abc", hv=None, **keys):
    """`igd` is (problems, algorithms, seeds), with NaN for a run that is missing."""
    igd = np.array(igd, float)
    labels = labels[: igd.shape[1]]
    plan = read_plan(
        {
            "problems": PROBLEMS[: len(igd)],
            "algorithms": [{"id": "moead-de", "label": label} for label in labels],
            "evaluations": 500,
            "seeds": igd.shape[2],
            "indicators": ["igd"] if hv is None else ["igd", "hv"],
        }
        | keys
    )
    scores = Scores()
    for cell in plan.cells:
        place = PROBLEMS.index(cell.instance.label), labels.index(cell.label)
        if len(seeds := np.flatnonzero(~np.isnan(igd[place]))):
            values = {"igd": igd[place][seeds], "hv": (igd if hv is None else hv)[place][seeds]}
            solved, errors = np.isfinite(values["igd"]), dict.fromkeys(values, 0)
            scores.cells[cell] = Scored([*seeds], 0 * seeds, solved, values, seeds, {}, errors)
    return Report(plan, scores, {})


def runs(means, seeds):
    """Algorithms whose means differ by 0.2 or more have no run in common."""
    return np.array(means)[..., None] + np.linspace(-0.09, 0.09, seeds)


def written(report, folder):
    store = Store(folder)
    store.pieces = lambda cell: {}
    report.write(store, with_figures=False)
    return [(folder / name).read_text("utf-8") for name in ("table.md", "table.tex", "report.html")]


def test_a_clear_winner():
    igd = runs([[2, 1, 3]] * 5 + [[1, 2, 3]], 10)
    table, gaps = report_of(igd, hv=igd).findings
    # Nemenyi's critical difference is 2.343 · √(12 / 36) = 1.35, between the gaps 0.67 and 1.83.
    assert table.startswith(
        "By mean IGD on 6 problems, b ranks first, with a mean rank of 1.17 against 1.83 for a. "
        "Its lead is significant over c only (Friedman's p = 0.00"
    )
    assert table.endswith(
        "Problem by problem, b is significantly better than a on 5 and worse on 1; it beats every "
        "other algorithm on 5, and loses to at least one on 1 (rank-sum test at α = 0.05, with "
        "Holm's correction for all 18 comparisons). The table's marks have no such correction. "
        "By Hypervolume, c ranks first."
    )
    assert gaps == "No run is missing."


def test_wins_are_scipys_after_a_correction_for_every_pair_on_every_problem():
    igd = np.random.default_rng(0).normal(size=(6, 3, 15)) + np.array([0, 1.1, 1.5])[:, None]
    pairs = [*itertools.combinations(range(3), 2)]
    p = np.array([[stats.mannwhitneyu(row[i], row[j]).pvalue for i, j in pairs] for row in igd])
    ordered = np.sort(p, axis=None)
    first_kept = ordered[np.argmax(ordered >= 0.05 / np.arange(18, 0, -1))]
    wins = (p[:, 0] < first_kept).sum()
    assert 0 < wins < (p[:, 0] < 0.05).sum()
    assert f"a is significantly better than b on {wins} and" in report_of(igd).findings[0]


@pytest.mark.parametrize(
    ("igd", "words"),
    [
        (
            runs([[1, 1.01, 2]], 9),
            "a is significantly better than c, and not significantly different from b (",
        ),
        (runs([[1, 1.01]] * 2, 9), "On no single problem does a differ significantly from b ("),
        (runs([[1, 2], [2, 1]], 9), "By mean IGD on 2 problems, no algorithm ranks above another."),
        (runs([[1, 2, 3], [2, 1, 3]], 9), "a and b share the first rank. Problem by problem"),
        (runs([[1, 2, 3]] * 2, 9), "for b. The problems are too few to test that lead."),
        (runs([[1, 2, 3], [1, 3, 2], [3, 2, 1]], 9), "That lead is not significant (Friedman's"),
        # The best mean, and yet the worse in 19 of 20 runs.
        ([[[2] * 20, [1] * 19 + [99]]], "a ranks first. a is significantly worse than b ("),
        (
            runs([[np.inf, np.inf]], 9),
            "No algorithm found a feasible point on zdt1, so none leads.",
        ),
        (runs([[1, np.nan]], 9), "Only a has runs, so there is nothing to compare."),
        (runs([[1, np.nan], [np.nan, 1]], 9), "No problem has runs of every algorithm"),
        (runs([[1, 2], [1, 2], [1, np.nan]], 9), "on the 2 problems that all have run, a ranks"),
        # Each pair alone could reject, at 2 / C(10, 5) = 0.0079, but not one among 9.
        (runs([[1, 2, 3]] * 3, 5), "p cannot be below 0.0714 (rank-sum test at α = 0.05, with "),
    ],
)
def test_no_more_is_claimed_than_the_runs_show(igd, words):
    assert words in report_of(igd).findings[0]


def test_unequal_budgets_are_told():
    case = [{"where": {"algorithm": "a"}, "evaluations": 900}]
    assert "budgets differ" in report_of(runs([[1, 2]], 4), case=case).findings[0]


def test_five_pairs_of_runs_are_never_alike(tmp_path):
    report = report_of(runs([[0.52, 1.32]], 5), test="signed-rank", figures=["performance"])
    assert report.findings[0] == (
        "By mean IGD on zdt1, a ranks first. With 5 runs a cell, no lead on a single problem can "
        "be significant: p cannot be below 0.0625 (signed-rank test at α = 0.05). That takes at "
        "least 6 seeds."
    )
    for text in written(report, tmp_path):
        assert text.index("ranks first") < text.index("?: too few runs to compare with a")
        assert not any(sign in text for sign in ("≈", "approx", "0/0/", "Performance score"))
    assert not [*figures.drawings(report.sections[0].standings, None)]


def test_cells_with_too_few_runs_are_counted_apart():
    igd = runs([[1, 2], [1, 1], [1, 2]], 8)
    igd[2, 1, 1:] = np.nan
    report = report_of(igd)
    counts = [field.text for field in report.sheets[0].footer[0]]
    assert (counts[0], counts[-1]) == ("+/−/≈/?", "0/1/1/1")
    assert "Runs are too few for 1 of its 3 comparisons." in report.findings[0]


@pytest.mark.parametrize(("problems", "has_bars"), [(2, False), (3, True)])
def test_no_bar_joins_ranks_that_could_not_differ(problems, has_bars):
    # The critical difference is 2.34 and then 1.91, and three ranks are at most 2 apart.
    report = report_of(runs([[1, 2, 3]] * problems, 4), figures=["ranks"])
    (drawing,) = figures.drawings(report.sections[0].standings, None)
    assert ("cannot tell apart" in drawing.caption) == has_bars


@pytest.mark.parametrize(("seeds", "expected"), [(3, "open"), (4, "fails")])
def test_a_claim_never_holds_for_want_of_runs(seeds, expected):
    report = report_of(runs([[2, 1]], seeds))
    (table,) = report.plan.tables
    claim = Claim("", "igd", "a", ["b"], "not worse", None, [(table, table.rows[0])])
    assert verdicts.judge(claim, report.scores)[0] == expected


def test_what_is_missing_is_named():
    igd = runs([[1, 2, np.nan], [1, np.nan, np.nan], [np.nan] * 3], 4)
    igd[0, 0, 3], igd[0, 1, 0] = np.nan, np.inf
    report = report_of(igd)
    assert report.findings[-1] == (
        "Missing: 25 of 36 planned runs. Algorithms with no runs: c. Problems with no runs: zdt3. "
        "Cells with no runs: b on zdt2. Short of seeds: a on zdt1 (3 of 4). "
        "1 run found no feasible point."
    )
    assert "No runs of c." in report.sheets[0].notes
    assert report_of(igd * np.nan).findings[0].startswith("Missing: 36 of 36 planned runs.")


def test_labels_stay_text(tmp_path):
    label = r"<i>5%</i> \input{x}"
    report = report_of(runs([[1, 2]], 4), labels=[label, "b"], table=[{"name": "# 1"}])
    markdown, latex, page = written(report, tmp_path)
    assert r"\# 1. By mean IGD on zdt1, \<i\>5%\</i\> \\input{x} ranks first" in markdown
    assert r"5\%\textless{}/i\textgreater{} \textbackslash{}input\{x\} ranks first" in latex
    assert f"{html.escape(label)} ranks first" in page


def test_the_command_prints_the_findings_first(calls, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(_machine, "set_up", lambda args: None)
    (tmp_path / "plan.toml").write_text("""
        problems = ["zdt1"]
        algorithms = [{ id = "moead-de", label = "eta {mutation_eta}", mutation_eta = [50, 10] }]
        evaluations = 500
        seeds = 4
        indicators = ["igd"]
        front = [[0, 1], [1, 0]]
        figures = []
    """)
    assert cli.main(["study", str(tmp_path / "plan.toml"), "--out", str(tmp_path)]) == 0
    opening = (
        "By mean IGD on zdt1, eta 10 ranks first. eta 10 is significantly better than eta 50 "
        "(rank-sum test at α = 0.05). No run is missing."
    )
    assert " ".join(capsys.readouterr().out.split()).startswith(opening)
    markdown = " ".join((tmp_path / "table.md").read_text("utf-8").split())
    assert markdown.startswith(f"# Study {opening}")
