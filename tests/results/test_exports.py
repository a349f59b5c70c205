"""The explorer's page, the workbook and the notebook's view. test_explorer.py uses a browser."""

import base64
import csv
import io
import json
import re
from html.parser import HTMLParser

import jax
import matplotlib.image
import numpy as np
import openpyxl
import pytest

from jmoead import InputError, Problem
from jmoead import variables as v
from jmoead.io import tables
from tests.results.made import design, result_of

LABELS = ["</script><img src=x>", "=1+1", "<!--<script>", "{{page.js}}", "#N/A", "$a$ & 钢\u2028"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], {}
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags:
            tag, attributes = self.tags[-1]
            self.texts.setdefault(attributes.get("id", tag), data)

    @property
    def data(self):
        return json.loads(self.texts["data"])


def page_of(result, tmp_path, *run):
    result.to_html(tmp_path / "page.html", *run)
    return Page((tmp_path / "page.html").read_text("utf-8"))


def cells_of(column):
    if "numbers" in column:
        return column["numbers"].split()
    return [column["options"][code][1] for code in column["codes"]]


def labelled():
    """A result whose every name is markup, with a column of such text."""
    result = result_of(np.eye(len(LABELS))[::-1], objective_names=LABELS, name=LABELS[0])
    return result.replace(aux={"text": np.array(LABELS, object)})


def test_csv_keeps_every_digit_and_no_formula(tmp_path):
    columns = {
        "-id": np.array([2**60 + 1, np.nan], object),
        "flag": np.array([np.nan, True], object),
        "single": np.float32([0.1, -np.inf]),
        "listed": [np.float32(0.1), np.float32(2)],
        "double": [1 / 3, np.nan],
        "option": np.array([None, -1], object),
        "text": np.array(["=1+1", 'a,"b"']),
    }
    tables.write_csv(tmp_path / "a.csv", columns)
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        "'-id,flag,single,listed,double,option,text",
        "1152921504606846977,nan,0.1,0.1,0.3333333333333333,None,'=1+1",
        'nan,True,-inf,2.0,nan,-1,"a,""b"""',
    ]
    assert tables.frame_of(columns).dtypes.iloc[:2].tolist() == ["Int64", "boolean"]


def test_the_page_holds_the_cells_of_the_csv(tmp_path):
    design().to_csv(tmp_path / "front.csv")
    header, *rows = csv.reader(io.StringIO((tmp_path / "front.csv").read_text("utf-8")))
    data = page_of(design(), tmp_path).data
    assert [column["csv"] for column in data["columns"]] == header
    assert np.transpose(list(map(cells_of, data["columns"]))).tolist() == rows
    assert data["maximize"] == [False, True]
    assert [float(cell) for cell in rows[data["picked"]][:2]] == design().pick()[1].tolist()
    assert cells_of(page_of(design(), tmp_path, 1).data["columns"][-2]) == ["11", "11"]


def test_the_page_loads_nothing_and_its_labels_stay_text(tmp_path):
    page = page_of(labelled(), tmp_path)
    assert [tag for tag, _ in page.tags].count("script") == 3
    assert not any({"src", "href"} & set(attributes) for _, attributes in page.tags)
    assert page.texts["h1"] == f"made on {LABELS[0]}"
    *numeric, text, _ = page.data["columns"]
    assert [column["name"] for column in numeric[:-1]] == LABELS
    assert [text["options"][code][0] for code in text["codes"]] == LABELS
    assert cells_of(text)[1] == numeric[1]["csv"] == "'=1+1"


def test_the_page_has_each_variables_declared_options_and_scale(tmp_path):
    variables = {
        "a": v.Integer(1, 2, log=True),
        "b": v.Real(1e-9, 1),
        "c": v.Choice([np.sin, None, np.cos]),
    }
    result = result_of([[0, 1], [1, 0]]).replace(
        x={"a": np.int64([1, 2]), "b": np.float32([1e-9, 1]), "c": np.int32([2, 0])},
        aux={"case": np.array(["case 10", "Case 9"])},
        outline=Problem(None, variables=variables, n_obj=2).outline,
    )
    f1, _, a, b, c, case, _ = page_of(result, tmp_path).data["columns"]
    assert ("log" in f1, a["log"], b["log"]) == (False, True, False)
    assert ([shown for shown, _ in c["options"]], c["codes"]) == (["sin", "None", "cos"], [2, 0])
    assert case["codes"] == [1, 0]


def test_the_page_opens_on_the_point_for_the_aspiration(tmp_path):
    page = page_of(design().with_info(aspiration=[[3, 9]]), tmp_path)
    assert page.data["columns"][1]["numbers"].split()[page.data["picked"]] == "8.0"
    assert "Searched near (3, 9)" in page.texts["p"]


def test_the_workbook_holds_the_frame(tmp_path):
    design().to_excel(tmp_path / "front.xlsx")
    book, frame = openpyxl.load_workbook(tmp_path / "front.xlsx"), design().to_frame()
    header, *rows = book["Front"].values
    assert list(header) == list(frame)
    np.testing.assert_allclose(rows, frame.to_numpy(float), rtol=1e-7)
    assert rows[1][2:4] == (0.1, 0.15)
    assert ("range, km is maximised",) in book["Run"].values


def test_text_in_the_workbook_stays_text(tmp_path):
    result = labelled()
    odd = np.array([np.nan, -np.inf, 2**60 + 1, True, "bell\x07", (1, 2)], object)
    result.replace(aux=result.aux | {"odd": odd}).to_excel(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    *_, text, cells, _ = book["Front"].columns
    for found in (book["Front"][1][: len(LABELS)], text[1:]):
        assert [(cell.value, cell.data_type) for cell in found] == [(a, "s") for a in LABELS]
    expected = [None, "-inf", str(2**60 + 1), True, "bell\ufffd", "(1, 2)"]
    assert [cell.value for cell in cells[1:]] == expected
    assert {row[0].data_type for row in book["Run"].rows} == {"s"}


def test_a_workbook_that_excel_could_not_open_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"end the name with \.xlsx"):
        design().to_excel(tmp_path / "front.csv")
    wide = result_of([[0, 1]]).replace(aux={"field": np.zeros((1, 2**14 - 3))})
    with pytest.raises(InputError, match=r"16,385 columns.*use to_csv"):
        wide.to_excel(tmp_path / "front.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("result", [design(), labelled(), result_of([[1, 2, 3]])])
def test_a_notebook_shows_the_facts_and_the_front(result):
    html = result._repr_html_()
    page = Page(html)
    assert page.texts["b"] == f"made on {result.outline.name}".removesuffix(" on None")
    assert re.search(rf"\. {len(result.front()[1])} points? on the front", html)
    (image,) = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(image.partition(",")[2])))
    assert (pixels[..., 2] - pixels[..., 0] > 0.2).sum() > 20
    assert "script" not in dict(page.tags) and "table" in dict(page.tags)


def test_a_result_without_a_front_says_so_everywhere(tmp_path):
    result = result_of([[0, 1]], [False])
    assert "No feasible point" in result._repr_html_()
    assert "No feasible point" in page_of(result, tmp_path).texts["p"]
    result.to_excel(tmp_path / "front.xlsx")
    book = openpyxl.load_workbook(tmp_path / "front.xlsx")
    assert list(book["Front"].values) == [("f1", "f2", "x1", "design")]


def test_a_result_of_other_things_than_points_keeps_its_plain_repr():
    assert jax.tree.map(np.shape, design())._repr_html_() is None
    assert jax.eval_shape(lambda result: result, design())._repr_html_() is None
