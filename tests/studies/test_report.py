import re

from matplotlib.figure import Figure

import jmoead
from jmoead.studies.report import writer as report
from jmoead.studies.report.figures import Drawing


def test_tables_with_like_names_keep_their_own_figures(calls, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "drawings", lambda *_: [Drawing(Figure((1, 1)), "boxes", "")])
    tables = [{"name": "IGD", "indicators": "igd"}, {"name": "IGD+", "indicators": "igd"}]
    keys = {"problems": "zdt1", "algorithms": "moead-de", "evaluations": 500, "seeds": 2}
    jmoead.study(**keys, table=tables, figures=[], out=tmp_path)
    named = re.findall(r"figures/([^<]+)<", (tmp_path / "report.html").read_text("utf-8"))
    assert named == ["igd-boxes.pdf", "igd-boxes-2.pdf"]
    assert {path.name for path in (tmp_path / "figures").iterdir()} == set(named)
