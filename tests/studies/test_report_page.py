"""A study's report in a real browser."""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest

import jmoead
from tests.browser import sideways_overflow


@pytest.mark.filterwarnings("ignore:.*unlucky")
def test_the_report_shows_whole_in_a_wide_and_a_narrow_window(calls, open_page, tmp_path):
    algorithms = [
        {"id": "moead-de", "mutation_eta": eta, "label": f"a_long_label_without_a_space_{eta}"}
        # The last two find nothing feasible, and fail.
        for eta in (5, 10, 20, 40, 0, 13)
    ]
    plan = {"problems": ["zdt1", "dtlz2"], "algorithms": algorithms, "evaluations": 500, "seeds": 6}
    jmoead.study(**plan, indicators=["igd", "hv"], figures=["boxes", "ranks"], out=tmp_path)
    for width in (1360, 400):
        page = open_page(tmp_path / "report.html", width=width)
        assert page.locator("table").count() and not sideways_overflow(page)
    widths = page.eval_on_selector_all(
        "img", "all => Promise.all(all.map(image => image.decode().then(() => image.naturalWidth)))"
    )
    assert widths and all(widths)
    anchors = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    for link in map(urlsplit, page.eval_on_selector_all("a[href]", "all => all.map(a => a.href)")):
        if link.scheme == "file":
            assert Path(url2pathname(link.path)).exists()
            assert not link.fragment or link.fragment in anchors
