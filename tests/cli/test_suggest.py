"""`jmoead suggest`, with its space and its log as people save them."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jmoead.campaigns.log import read_log
from jmoead.campaigns.rounding import rounded
from jmoead.campaigns.space_file import read_space
from tests.running.test_record import front_of, outcome, past

SPACE = """
[variables]
temperature = { lower = 20, upper = 90, step = 5 }
dose = { lower = 0.001, upper = 1, log = true }
solvent = { options = ["DMF", "THF"] }

[objectives]
yield = "max"
cost = "min"
"""
LOG = """temperature,dose,solvent,yield,cost
20,0.5,DMF,12.5,3
85,0.125,THF,91,
"""
RUNS = [
    {"temperature": 20, "dose": 0.5, "solvent": "DMF", "yield": 12.5, "cost": 3},
    {"temperature": 85, "dose": 0.125, "solvent": "THF", "yield": 91},
]


@pytest.fixture
def suggest(command):
    def run(log=None, flags="", space=SPACE):
        Path("space.toml").write_text(space, "utf-8")
        if log is not None:
            Path("log.csv").write_text(log, "utf-8")
        return command(f"suggest space.toml {'' if log is None else 'log.csv'} {flags}")

    return run


def test_a_campaign_through_the_command_alone(suggest):
    log = pd.DataFrame(past(16))
    for _ in range(6):
        answer = suggest(log.to_csv(index=False), "-n 4")
        new = pd.read_csv(io.StringIO(answer.out))
        assert list(new) == list(log) and len(new) == 4 and (new["temperature"] % 5 == 0).all()
        shown = [line.split()[1:3] for line in answer.err.splitlines() if line[:1].isdigit()]
        best = np.array(front_of(log))
        assert len(shown) >= min(len(best), 20) - 1
        assert all(np.isclose(best, np.array(row, float), 1e-5).all(1).any() for row in shown)
        log = pd.concat([log, pd.DataFrame([x | outcome(x) for x in new.to_dict("records")])])
    # Every recipe of the space, near enough.
    grid = [
        outcome({"temperature": temperature, "dose": dose, "solvent": "THF"})
        for temperature in range(20, 95, 5)
        for dose in np.geomspace(0.001, 1, 100)
    ]

    def volume(rows):
        costs = np.linspace(0, 14, 500)[:, None]
        return np.where(rows["cost"].to_numpy() <= costs, rows["yield"], 0).max(1).mean()

    assert volume(log[16:]) > 0.96 * volume(pd.DataFrame(grid)) > volume(log[:16])


def test_the_answer_is_in_the_logs_own_manner_and_ignores_its_order(suggest):
    log = pd.DataFrame([*past(12), RUNS[1]])
    clean = pd.read_csv(io.StringIO(suggest(log.to_csv(index=False), "-n 3").out))
    other = log[::-1].assign(notes="a; b").iloc[:, ::-1].rename(columns=str.title)
    text = other.to_csv(sep=";", decimal=",", index=False)
    answer = suggest(text, "-n 3")
    found = pd.read_csv(io.StringIO(answer.out), sep=";", decimal=",")
    assert list(found) == list(other) and Path("log.csv").read_text() == text
    pd.testing.assert_frame_equal(found.rename(columns=str.lower)[list(clean)], clean)
    assert "12 finished, 1 under way" in answer.err


def test_a_likely_slip_is_pointed_out(suggest):
    log = pd.DataFrame(past(12))
    assert "warning" not in suggest(log.to_csv(index=False)).err
    log.loc[3, "yield"], log.loc[5, "temperature"] = 910, 650
    told = suggest(log.to_csv(index=False)).err
    assert "row 5 has '910.0' for 'yield', which is far better than every other" in told
    assert "row 7 has '650.0' for 'temperature', which lies outside 20 to 90" in told


def test_a_first_design_goes_on_from_its_own_output(suggest):
    first = suggest(None, "-n 4").out
    both = first + suggest(first, "-n 4").out
    assert suggest("", "-n 4").out == first
    assert set(both.splitlines()) == set(suggest(None, "-n 8").out.splitlines())
    assert "8 under way" in suggest(both).err
    header, *rows = suggest(None, "-n 6").out.splitlines()
    assert not {*rows[3:]} & {*suggest("\n".join([header, *rows[3:]]), "-n 3").out.splitlines()}


def test_what_a_log_says_of_its_runs(suggest):
    header, *rows = LOG.replace("91,", "91,2").splitlines()
    ends = "Failed - leak", "Cancelled", "on hold"
    rows = [f"Max,{rows[0]},{end}" for end in ends] + ["Max,hot,1,DMF,,,withdrawn"]
    told = suggest("\n".join([f"who,{header},status", *rows, "Max,20,1,DMF,#DIV/0!,1,"])).err
    assert "1 finished, 1 under way, 1 failed" in told
    assert "'on hold' is ignored" in told and "'#DIV/0!' for 'yield', which counts as empty" in told


@pytest.mark.parametrize(
    "text",
    [
        LOG.replace(",", "\t"),
        LOG.replace(",", ";").replace(".", ","),
        LOG.replace(",", " "),
        LOG.upper().replace("DMF", " dmf "),
        "Screening, week 3\n\n" + LOG.replace("\n", "\n,,,,\n") + "Checked by QA\n",
        LOG.replace("cost\n", "cost\n°C,g,-,%,EUR\n").replace("91,", "91,n/a"),
        LOG.replace("yield", "Yield (%)").replace("91,", "91"),
        "run,note,cost,temperature,dose,solvent,yield\n#1,lot # 7,3,20,.5,DMF,12.5\n# later\n"
        '#2,"two\nlines",,85,1.25e-1,THF,91\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*row 9 is not a run")
def test_logs_as_people_save_them(text, tmp_path):
    (tmp_path / "space.toml").write_text(SPACE)
    space = read_space(str(tmp_path / "space.toml"))
    for encoding in ("utf-8-sig", "utf-16"):
        (path := tmp_path / "log.csv").write_text(text, encoding, newline="\r\n")
        assert [run.values for run in read_log(str(path), space, None).runs] == RUNS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("THF", "EtOH", "row 3 has 'EtOH' for 'solvent', which is none of its options; give one"),
        ("12.5", "=1+1", "row 2 has '=1+1' for 'yield', which is no number"),
        ("0.125", "", "row 3 has nothing for 'dose'"),
        ("0.125", "-1", "row 3 has '-1' for 'dose', but a log scale"),
        ("12.5", '"12,5"', "row 2 has '12,5' for 'yield', but the decimal mark is '.'"),
        ("12.5", "12,5", "row 2 has 6 cells and the header 5"),
        ("12.5", "inf", "row 2 has 'inf' for 'yield', which is no number"),
        ("20,0.5,DMF,12.5,3", "20 C,0.5 g,EtOH,12 %,3 EUR", "row 2 has '20 C' for 'temperature'"),
        ("yield", "yeild", "no column is named 'yield'; rename 'yeild'"),
        ("cost", "cost,cost", "the columns 5 and 6 are both 'cost'"),
    ],
)
def test_a_bad_cell_is_named(suggest, old, new, message):
    answer = suggest(LOG.replace(old, new))
    assert (answer.status, answer.out) == (2, "") and f"log.csv: {message}" in answer.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step", "stpe", "line 3: unknown key 'stpe'; did you mean 'step'?"),
        ("lower = 0.001", "lower = 0", "line 4: in the variable 'dose', a log scale"),
        ("lower = 20, ", "", "line 3: lower is missing"),
        ('"max"', '"more"', 'line 8: yield must be "min" or "max"'),
        ('cost = "min"', "", "only one objective"),
        ('"min"', '"min"\n[[known_constraints]]\nsum = {dose = 1}\nupper = 0', "allow none"),
    ],
)
def test_a_bad_space_is_named(suggest, old, new, message):
    answer = suggest(LOG, space=SPACE.replace(old, new))
    assert answer.status == 2 and message in answer.err


def test_limits_and_kinds_of_a_space_file(suggest):
    space = SPACE.replace(
        "\n[objectives]",
        'mix = { kind = "simplex", n = 3, lower = 0.1 }\n'
        'plates = { Kind = "Integer", lower = 1, upper = 99, log = true }\n[Objectives]',
    )
    space += """
    [constraints]
    yield = { lower = 10 }
    [[known_constraints]]
    sum = { temperature = 1, "mix[0]" = 100 }
    upper = 70
    where = { solvent = "THF" }
    """
    new = pd.read_csv(io.StringIO(suggest(None, "-n 60", space).out))
    sums = (new["temperature"] + 100 * new["mix[0]"]).groupby(new["solvent"]).max()
    assert sums["THF"] <= 70 < sums["DMF"] and new["plates"].dtype == int
    mix = new.filter(like="mix")
    assert (mix.round(4) == mix).all(axis=None) and mix.min(axis=None) >= 0.1
    assert mix.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-12)
    ends = new[:3].assign(**{"yield": [5, "failed", 1], "cost": 1, "status": ["", "", "withdrawn"]})
    told = suggest(ends.to_csv(index=False), space=space).err
    assert "1 finished, 1 failed." in told and "None of them meets every constraint" in told


def test_rounding_keeps_a_point_on_the_edge_allowed(tmp_path):
    (tmp_path / "edge.py").write_text(
        "import jmoead\n"
        "edge = jmoead.Problem(None, [0, 1 / 3], [1, 1], n_obj=2, known_constraints=lambda x: "
        "x[0] + x[1] - 1 / 1.1)"
    )
    problem = read_space(f"{tmp_path / 'edge.py'}:edge").problem
    for share in np.linspace(1 / 3, 0.9, 30):
        x = rounded(problem, np.array([1 / 1.1 - share, share]))
        assert x.sum() <= 1 / 1.1 and x[1] >= 1 / 3 and abs(x[1] - share) < 1e-3
        assert (x.round(3) == x).all()


def test_text_stays_text_in_csv_and_workbooks(suggest, command):
    space = SPACE.replace('"DMF", "THF"', '"=1+1"').replace("cost", '"@cost"')
    text = suggest(None, "-n 2", space).out
    assert text.count("'=1+1") == 2 and "'@cost" in text
    assert "2 under way" in suggest(text, "--out next.xlsx", space).err
    book = openpyxl.load_workbook("next.xlsx")
    assert [(cell.value, cell.data_type) for cell in book.active["C"][1:]] == [("=1+1", "s")]
    book.active["D2"], book.active["E2"] = 50, 1.5
    book.create_sheet("Stock", 0).append([1, 2, 3])
    book.save("next.xlsx")
    assert "1 finished" in command("suggest space.toml next.xlsx").err
    assert "would replace the other sheets" in suggest(text, "--out next.xlsx", space).err


def test_a_formula_counts_by_its_value_and_is_refused_without_one(suggest, command):
    clean, book = suggest("\n" + LOG), openpyxl.Workbook()
    book.active.append([])
    for row in ([*RUNS[0]], [*RUNS[0].values()], [*RUNS[1].values(), "=B4*8"]):
        book.active.append(row)
    book.save("log.xlsx")
    error = command("suggest space.toml log.xlsx").err
    assert "row 4 has '=B4*8' for 'cost', which is no number but a formula" in error

    def computed_as(kind, value):
        with zipfile.ZipFile("log.xlsx") as old, zipfile.ZipFile("saved.xlsx", "w") as new:
            for name in old.namelist():
                cell = f'<c r="E4" t="{kind}"><f>B4*8</f><v>{value}</v></c>'.encode()
                new.writestr(name, re.sub(rb'<c r="E4".*?</c>', cell, old.read(name)))
        return command("suggest space.toml saved.xlsx")

    assert computed_as("str", "") == clean
    assert computed_as("n", 1) == suggest("\n" + LOG.replace("91,", "91,1")) != clean


def test_out_never_replaces_results(suggest):
    assert "would replace log.csv" in suggest(LOG, "--out ./log.csv").err
    assert "would replace space.toml" in suggest(LOG, "--out space.toml").err
    assert suggest(LOG, "--out next.csv").status == suggest(LOG, "--out next.csv").status == 0
    filled = Path("next.csv").read_text().replace(",,", ",failed,")
    Path("next.csv").write_text(filled)
    assert "row 2 of next.csv has results that the log lacks" in suggest(LOG, "--out next.csv").err
    assert suggest(LOG + filled, "--out next.csv").status == 0
