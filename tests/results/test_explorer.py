"""The explorer in a real browser. What it shows is compared with `to_frame` and `to_csv`."""

import csv
import itertools
import re

import numpy as np
import pytest

from jmoead import Problem
from jmoead import variables as v
from tests.browser import sideways_overflow
from tests.results.made import result_of

HOSTILE = ["</script><script>console.log('run')</script>", "=1+1", '<img src=x> "a,b"', "<!-- 钢&#"]
SIZES = ["S", "M", "L", "XL"]
ALLOYS = [f"stainless steel of grade {grade}, cold rolled and annealed" for grade in (304, 316)]


def beams(count=60):
    """Design k has the mass k + 1. Sizes appear in another order than the declared one."""
    k = np.arange(count)
    variables = {
        "alloy": v.Choice(ALLOYS),
        "gap": v.Real(1, 80, log=True),
        "ribs": v.Integer(0, 9),
        "size": v.Choice(SIZES, ordered=True),
        "wall": v.Choice([4.0, 1.5, 2.5]),
    }
    names = {"n_obj": 2, "objective_names": ["mass", "stiffness"], "maximize": [False, True]}
    x = {
        "alloy": np.int32(k % 2),
        "gap": np.float32(1 + k * 37 % count),
        "ribs": k // 10,
        "size": np.int32([1, 3, 2, 0])[k % 4],
        "wall": np.float32([1.5, 2.5, 4.0])[k % 3],
    }
    life = np.select([k < 3, k < 6, k == 6], [np.inf, np.nan, -np.inf], k)
    return result_of(np.column_stack([k + 1, 1e8 + 2e7 * np.sqrt(k)])).replace(
        x=x, aux={"life": life}, outline=Problem(None, variables=variables, **names).outline
    )


def sphere(points, n_obj, n_var):
    random = np.random.default_rng(0)
    f = np.abs(random.normal(size=(points, n_obj)))
    return result_of(f / np.linalg.norm(f, axis=1, keepdims=True)).replace(
        x=random.random((points, n_var), np.float32),
        outline=Problem(None, [0] * n_var, [1] * n_var, n_obj=n_obj).outline,
    )


class Visit:
    """A result's page, with the table that it should show."""

    def __init__(self, page, result, path):
        self.page, self.path, self.frame = page, path, result.to_frame()
        result.to_csv(path.with_suffix(".csv"))
        self.header, *self.rows = read_rows(path.with_suffix(".csv"))

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    def saved(self, button):
        with self.page.expect_download() as download:
            self.page.click(button)
        return download.value

    def downloaded(self, button="#download"):
        """The ids in a download, whose every cell must be as in `to_csv`."""
        header, *rows = read_rows(self.saved(button).path())
        ids = [int(row[-1]) for row in rows]
        assert header == self.header and rows == [self.rows[k] for k in ids]
        return ids

    def assert_selects(self, query):
        expected = self.frame.query(query).index.tolist()
        assert 0 < len(expected) < len(self.frame) and self.downloaded() == expected
        assert self.texts("#count") == [f"{len(expected):,} of {len(self.frame):,} selected"]

    def design(self):
        """The id in the panel, whose values must be those of that row of the frame."""
        row = int(re.search(r"\d+", self.page.inner_text("#design h2"))[0])
        shown = dict(zip(self.texts("dt")[:100], self.texts("dd"), strict=False))
        assert len(shown) > 2
        for name, text in shown.items():
            value, text = self.frame.at[row, name], text.partition(" ± ")[0]
            assert text == str(value) or float(text) == pytest.approx(value, rel=1e-4), name
        return row

    def box(self, label):
        return self.page.get_by_label(label, exact=True)

    def type(self, label, text):
        self.box(label).fill(text)
        self.page.keyboard.press("Enter")

    def axis(self, name):
        return self.page.locator(".axis").filter(has=self.page.locator(f"title:text-is('{name}')"))

    def ticks(self, name):
        """By its text, the place in the window of each tick of a parallel axis."""
        return dict(self.axis(name).locator(".tick").evaluate_all(TICKS))

    def drag(self, start, end):
        for place, press in ((start, self.page.mouse.down), (end, self.page.mouse.up)):
            self.page.mouse.move(*place, steps=2)
            press()

    def centre(self, selector):
        box = self.page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def is_in_view(self, locator):
        return locator.evaluate(IS_IN_VIEW)

    def go_back(self):
        self.page.evaluate("new Promise(done => { onhashchange = () => done(); history.back(); })")

    def painted_pixels(self, canvases):
        self.page.wait_for_selector("canvas[aria-busy=true]", state="detached")
        return self.page.eval_on_selector_all(canvases, PAINTED)

    def state(self):
        return self.page.evaluate(STATE)


TICKS = """ticks => ticks.map(tick => {
    const { right, y } = tick.querySelector("line").getBoundingClientRect();
    return [tick.textContent, [right, y]];
})"""
IS_IN_VIEW = """element => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}"""
STATE = """() => [
    document.body.innerText.split("\\n"),
    [...document.querySelectorAll("input, select")].map(box => [box.value, box.checked]),
    [...document.querySelectorAll(".selection")].map(box => box.getAttribute("height")),
]"""
PAINTED = """all => all.map(canvas => canvas.getContext("2d")
    .getImageData(0, 0, canvas.width, canvas.height)
    .data.filter((value, k) => k % 4 === 3 && value).length)"""


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.fixture
def explore(open_page, tmp_path):
    def visit(result, fragment="", **window):
        result.to_html(path := tmp_path / "page.html")
        return Visit(open_page(path, fragment, **window), result, path)

    return visit


def test_a_design_has_one_id_everywhere(explore):
    visit = explore(beams())
    assert visit.frame.mass[visit.design()] == beams().pick()[1][0]
    assert visit.downloaded() == visit.frame.index.tolist()
    visit.page.click("th >> text=stiffness")
    assert visit.downloaded() == visit.frame.index.tolist()[::-1]
    visit.page.locator("#table tbody tr").nth(2).hover()
    assert visit.design() == 57
    assert visit.texts("#table tbody tr:nth-child(3) td")[:2] == ["57", "58"]
    visit.page.mouse.move(0, 0)
    visit.type("Find a design by its id", "7")
    assert visit.design() == 7 and visit.texts("tr.current td")[0] == "7"


def test_the_design_that_is_pointed_at_is_the_one_shortlisted(explore):
    visit = explore(beams())
    visit.box("mass, at least").fill("30")
    # The limit takes hold as the box loses the focus, in the middle of this click.
    visit.box("Shortlist design 2").click()
    assert visit.page.evaluate("view.shortlist") == [2]
    visit.page.locator("#scatter [tabindex], #scatter[tabindex]").first.focus()
    visit.page.locator("#table tbody tr").nth(4).hover()
    assert (shown := visit.design()) == 33
    visit.page.keyboard.press("Space")
    assert visit.page.evaluate("view.shortlist") == [2, shown]


def test_a_shown_value_as_a_limit_keeps_its_design(explore):
    visit = explore(sphere(30, 2, 3))
    for row in range(3):
        text = visit.texts(f"#table tbody tr:nth-child({row + 1}) td")[1]
        for end in ("at least", "at most"):
            visit.type(f"f1, {end}", text)
        assert visit.downloaded() == [row]
        visit.page.click("#clear")


def test_a_shortlist_shows_its_differences_and_downloads(explore):
    visit = explore(beams(), "#design=15")
    tick = visit.box("Shortlist design 19")
    tick.scroll_into_view_if_needed()
    before = tick.bounding_box()["y"]
    tick.check()
    assert tick.bounding_box()["y"] == pytest.approx(before, abs=1)
    visit.page.click("#add")

    def line(name):
        return visit.texts(f"#shortlist tr:has(th:text-is('{name}')) td")

    assert line("mass") == ["20", "16−4 (20%) better"]
    assert line("stiffness")[1].endswith("(5.2%) worse")
    assert line("wall") == ["2.5", "1.5−1"] and line("ribs") == ["1", "1"]
    assert visit.texts("#shortlist .best span")[0] == "16"
    visit.page.check("#only-differences")
    assert visit.texts("#shortlist th[scope=row]") == ["mass", "stiffness", "gap", "wall", "life"]
    visit.box("Put first: design 15").click()
    assert line("mass") == ["16", "20+4 (25%) worse"]
    visit.type("mass, at most", "17")
    assert visit.texts("#shortlist .outside") == ["", "outside the limits"]
    assert visit.downloaded("#download-shortlist") == [15, 19]
    visit.box("Remove design 15").click()
    assert visit.downloaded("#download-shortlist") == [19]


def test_a_reload_back_and_a_copy_show_the_same(explore, open_page, tmp_path):
    visit = explore(beams())
    page, states = visit.page, [visit.state()]
    for step in (
        lambda: page.select_option("#up", "gap"),
        lambda: visit.drag(visit.ticks("mass")["10"], visit.ticks("mass")["50"]),
        lambda: visit.box("XL").uncheck(),
        lambda: page.click("#add"),
        lambda: page.click("#table th >> text=gap"),
        lambda: page.click("#next"),
        lambda: page.click("#table tbody tr >> nth=1"),
    ):
        step()
        page.mouse.move(0, 0)
        assert visit.state() not in states
        states.append(visit.state())
    page.reload()
    assert visit.state() == states[-1]
    visit.saved("#save").save_as(copy := tmp_path / "elsewhere" / "copy.html")
    assert open_page(copy).evaluate(STATE) == states[-1]
    page.goto("about:blank")
    page.go_back()
    assert visit.state() == states.pop()
    while states:
        visit.go_back()
        assert visit.state() == states.pop()


def test_a_damaged_address_does_no_harm(explore):
    visit = explore(beams())
    first = visit.state()
    for fragment in (
        "#%E0%A4%A&&=&up=__proto__&across=<img src=x>&sort=constructor&colour=design",
        "#design=60&shortlist=-1,x,1e1,99&page=-3&columns=z&axis=NaN&descending=2",
        "#min.mass=abc&max.mass=&options.size=9&options.mass=1&min.size=2&min.other=1",
    ):
        visit.page.goto(visit.path.as_uri() + fragment)
        visit.page.reload()
        assert visit.state() == first
    visit = explore(beams(), "#shortlist=3,3,0-99999999999&page=50&min.gap=-5&max.gap=1e999")
    assert visit.downloaded("#download-shortlist")[:5] == [3, 0, 1, 2, 4]
    assert visit.page.input_value("#page") == "3"


def test_the_address_of_another_front_names_no_design(explore):
    visit = explore(beams(), "#max.mass=9")
    visit.page.click("#add")
    later = explore(beams(50), "#" + visit.page.url.partition("#")[2])
    assert later.texts("#to-shortlist") == ["Shortlist (0)"]
    assert "another front" in later.page.inner_text("#notice")
    later.assert_selects("mass <= 9")


def test_limits_are_typed_and_options_ticked(explore):
    visit = explore(beams())
    visit.type("mass, at least", "5")
    visit.type("stiffness, at most", "2.4e8")
    for size in ("M", "L"):
        visit.box(size).uncheck()
    visit.type("wall, at least", "2")
    query = "stiffness <= 2.4e8 and size in ['S', 'XL'] and wall >= 2"
    visit.assert_selects(f"mass >= 5 and {query}")
    visit.type("mass, at least", "1,5")
    assert "not a number" in visit.page.inner_text("#notice")
    visit.assert_selects(f"mass >= 5 and {query}")
    visit.type("mass, at least", "")
    visit.assert_selects(query)
    visit.page.click("#chips >> text=size")
    visit.assert_selects("stiffness <= 2.4e8 and wall >= 2")
    visit.page.click("#clear")
    assert len(visit.downloaded()) == 60


def test_axes_have_the_declared_order_and_scale(explore):
    visit = explore(beams())
    sizes, gaps = visit.ticks("size"), visit.ticks("gap")
    assert sorted(sizes, key=lambda size: -sizes[size][1]) == SIZES
    assert list(visit.ticks("wall")) == ["4.0", "1.5", "2.5"]
    assert gaps["1"][1] - gaps["3"][1] == pytest.approx(gaps["10"][1] - gaps["30"][1], abs=1)
    visit.drag(np.add(sizes["M"], [0, 6]), np.add(sizes["L"], [0, -6]))
    visit.assert_selects("size in ['M', 'L']")
    visit.page.click("#table th >> text=size")
    assert visit.frame["size"][visit.downloaded()].unique().tolist() == ["M", "L"]


def test_infinity_is_the_highest_value_and_nan_is_none(explore):
    visit = explore(beams())
    ticks = visit.ticks("life")
    assert ticks["inf"][1] < ticks["50"][1] < ticks["-inf"][1]
    visit.drag(np.add(ticks["50"], [0, 1]), np.add(ticks["inf"], [0, -5]))
    visit.assert_selects("life >= 50")
    assert visit.box("life, at most").input_value() == ""
    visit.page.click("#clear")
    visit.page.click("#table th >> text=life")
    order = visit.downloaded()
    assert order[0] == 6 and order[-6:] == [0, 1, 2, 3, 4, 5]


def test_a_box_in_the_scatter_selects_what_its_limits_say(explore):
    visit = explore(beams())
    middle, canvas = visit.centre("#scatter .overlay"), "#scatter canvas:last-of-type"
    (painted,) = visit.painted_pixels(canvas)
    visit.drag(middle - [250, 70], middle + np.array([100, 60]))
    a, b, c, d = (
        visit.box(f"{name}, at {end}").input_value()
        for name, end in itertools.product(["mass", "stiffness"], ["least", "most"])
    )
    assert 10 < int(a) < 30 < int(b) < 45
    visit.assert_selects(f"{a} <= mass <= {b} and {c} <= stiffness <= {d}")
    assert visit.page.locator("#parallel .selection:visible").count() == 2
    assert 0 < visit.painted_pixels(canvas)[0] < painted / 2
    visit.page.locator("#scatter .overlay").click(position={"x": 3, "y": 3})
    visit.assert_selects(f"{a} <= mass <= {b} and {c} <= stiffness <= {d}")
    assert visit.page.is_visible("#scatter .selection")


def test_the_panel_keeps_to_the_limits_and_to_the_compromise(explore):
    visit = explore(beams(), "#shortlist=40")
    page, compromise = visit.page, visit.design()
    beside = np.add(visit.ticks("mass")["30"], [30, 0])
    visit.drag(beside, beside + np.array([0, 40]))
    page.mouse.move(0, 0)
    assert visit.design() == compromise
    page.mouse.click(*visit.centre("#scatter .listed path"))
    page.mouse.move(0, 0)
    assert visit.design() == 40
    visit.type("mass, at least", "45")
    assert visit.design() == 44
    visit.type("mass, at most", "2")
    assert not visit.texts("dd") and "No design" in page.inner_text("#design h2")
    page.click("#clear")
    assert visit.design() == 40
    page.click("#compromise")
    assert visit.design() == compromise


def test_the_keyboard_alone_limits_and_shortlists(explore):
    visit = explore(beams())

    def press(keys):
        for key in keys.split():
            visit.page.keyboard.press(key)

    def tab_to(selector, key="Tab"):
        for _ in range(60):
            press(key)
            if visit.page.evaluate("own => document.activeElement.matches(own)", selector):
                return
        pytest.fail(f"{key} does not reach {selector}")

    press("Tab Enter")
    tab_to("[aria-label='mass, at most']")
    press("5 0 Enter")
    tab_to("[aria-label=size] input")
    press("Space Tab Tab Space")
    tab_to("#table tbody input", "Shift+Tab")
    press("End Space PageUp ArrowDown Space")
    tab_to("#scatter", "Shift+Tab")
    press("Home ArrowRight Space")
    assert visit.design() == 1
    visit.assert_selects("mass <= 50 and size in ['M', 'XL']")
    assert visit.downloaded("#download-shortlist") == [49, 12, 1]


@pytest.mark.parametrize("width", [1360, 420])
def test_the_panel_and_the_objectives_stay_in_view(explore, width):
    visit = explore(sphere(3300, 2, 30), width=width)
    page = visit.page
    page.locator("#slider input").press("End")
    assert visit.is_in_view(visit.axis("x30").locator(".overlay"))
    assert visit.is_in_view(visit.axis("f1").locator(".overlay"))
    page.click("#last")
    assert visit.texts("#table td:first-child")[-1] == str(visit.frame.index[-1])
    page.fill("#page", "100")
    page.press("#page", "Enter")
    cells = page.locator("#table tbody tr").last.locator("td")
    cells.last.evaluate("cell => cell.scrollIntoView({ block: 'nearest', inline: 'end' })")
    cells.last.hover()
    assert visit.design() == 1999
    assert all(map(visit.is_in_view, [cells.nth(0), cells.nth(1), page.locator("dd").first]))
    assert not sideways_overflow(page)
    cells.last.click()
    page.keyboard.press("Space")
    page.keyboard.press("ArrowUp")
    assert visit.design() == 1998 and visit.is_in_view(cells.last)
    page.locator("#shortlist td").last.scroll_into_view_if_needed()
    page.locator("#shortlist").evaluate("section => section.scrollIntoView()")
    assert visit.is_in_view(page.locator("#shortlist .objective td").first)


def test_labels_are_apart_and_tell_options_apart(explore):
    visit = explore(beams())
    up_ticks, titles = (visit.page.locator(f"#scatter svg > {tag}") for tag in ("g", "text"))
    for name in ("stiffness", "alloy"):
        visit.page.select_option("#up", name)
        title = titles.last.bounding_box()
        assert up_ticks.first.bounding_box()["x"] > title["x"] + title["width"]
    visit.page.select_option("#colour", "alloy")
    for labels in (list(visit.ticks("alloy")), visit.texts("#legend > span")):
        assert "304" in labels[0] and "316" in labels[1]


def test_the_chooser_has_all_none_and_escape(explore):
    visit = explore(sphere(20, 2, 600))
    page = visit.page
    page.click("#chooser summary")
    page.click("#no-columns")
    page.get_by_role("checkbox", name="x555").check()
    assert visit.texts("#table th") == ["design", "x555"] and visit.axis("x555").is_visible()
    page.click("#all-columns")
    assert len(visit.texts("#table th")) == 603
    page.keyboard.press("Escape")
    assert not page.is_visible("#all-columns")
    assert len(visit.downloaded()) == 20


def test_users_text_stays_text(explore, open_page, tmp_path):
    names = {"n_obj": 2, "objective_names": HOSTILE[:2], "name": HOSTILE[0]}
    outline = Problem(None, variables={"design": v.Choice(HOSTILE)}, **names).outline
    result = result_of([[[0, 3], [1, 2]], [[2, 1], [3, 0]]]).replace(
        x={"design": np.int32([[0, 1], [2, 3]])},
        aux={HOSTILE[3]: np.array(HOSTILE, object).reshape(2, 2)},
        outline=outline,
    )
    visit = explore(result.with_info(seeds=[7, 11], aspiration=[[1, 2]]), "#shortlist=0-3")
    visit.page.select_option("#across", HOSTILE[3])
    visit.page.select_option("#colour", "design")
    visit.box(HOSTILE[3]).get_by_label(HOSTILE[2]).uncheck()
    visit.type("=1+1, at least", "1")
    assert visit.downloaded() == [0, 1] and visit.design() == 1
    assert visit.downloaded("#download-shortlist") == [0, 1, 2, 3]
    assert visit.header[1] == visit.rows[1][2] == "'=1+1" and visit.header[-1] == "design_"
    assert visit.texts("#shortlist tbody tr:first-child td") == HOSTILE
    visit.saved("#save").save_as(tmp_path / "copy.html")
    copy = open_page(tmp_path / "copy.html")
    assert copy.evaluate(STATE) == visit.state()
    assert [page.locator("img, script").count() for page in (visit.page, copy)] == [3, 3]


def test_neither_noise_nor_rounding_is_a_difference(explore):
    result = result_of([[0, 9], [1, 8.9], [5, 0]]).replace(
        x=np.array([[50], [50 + 1e-12], [7]]), f_error=np.full((3, 2), 0.125)
    )
    visit = explore(result, "#shortlist=0,1")
    assert visit.downloaded() == [0, 1, 2] and "f1_error" in visit.header
    assert visit.texts("#up option") == visit.texts("dt") == ["f1", "f2", "x1"]
    assert visit.texts("#shortlist .objective td + td") == [
        "1 ± 0.13+1 worse",
        "8.9 ± 0.13−0.1, within noise",
    ]
    assert visit.texts("#shortlist .same") == ["50"]


def test_fronts_of_none_one_and_ten_thousand(explore):
    visit = explore(result_of([[0, 1]], [False]))
    assert "No feasible point" in visit.page.inner_text("header")
    assert not visit.page.is_visible("main")
    visit = explore(sphere(1, 2, 3))
    assert visit.downloaded() == [visit.design()] == [0]
    visit = explore(sphere(10_000, 8, 3))
    visit.type("f8, at most", "0.1")
    visit.assert_selects("f8 <= 0.1")
    assert list(map(bool, visit.painted_pixels("canvas"))) == [True] * 4
