"""Times the explorer with 10,000 designs in headless Chromium, which paints without a GPU.

python benchmarks/explorer.py

"Answers" is until the next frame after an action, and "painted" until the last design is drawn.
Each is the median of five. It needs `playwright`, and `chromium` on PATH.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from tabulate import tabulate

import jmoead

DESIGNS, REPEATS = 10_000, 5
SHAPES = (3, 8), (3, 30), (8, 100)

# On the page's own clock, from the last input or else from the start of loading.
CLOCK = """
window.timing = new Promise(done => addEventListener("load", () => watch(0, done)));
function watch(start, done, answered) {
  requestAnimationFrame(() => setTimeout(() => {
    const spent = performance.now() - start;
    if (document.querySelector("canvas[aria-busy=true]")) watch(start, done, answered ?? spent);
    else done([answered ?? spent, spent]);
  }));
}
for (const type of ["pointermove", "pointerup", "keydown", "input"]) {
  const time = event => (timing = new Promise(done => watch(event.timeStamp, done)));
  addEventListener(type, time, true);
}
"""


def sphere(n_obj, n_var):
    """A result whose points are all on its front. Random variables give the longest lines."""
    random = np.random.default_rng(0)
    f = np.abs(random.normal(size=(DESIGNS, n_obj))).astype(np.float32)
    return jmoead.Result(
        x=random.random((DESIGNS, n_var), np.float32),
        f=f / np.linalg.norm(f, axis=1, keepdims=True),
        g=f[:, :0],
        valid=np.ones(DESIGNS, bool),
        feasible=np.ones(DESIGNS, bool),
        evaluations=np.int32(DESIGNS),
        failures=np.int32(0),
        outline=jmoead.Problem(None, [0] * n_var, [1] * n_var, n_obj=n_obj).outline,
        algorithm="random",
        pop_size=DESIGNS,
        batch_size=1,
    )


def timings(page, path):
    """By action, the milliseconds until the page answers and until it is painted."""
    found = {}

    def measure(name, act):
        spent = []
        for k in range(REPEATS):
            act(k)
            spent.append(page.evaluate("timing"))
        found[name] = np.median(spent, axis=0)

    def type_limit(k):
        page.get_by_label("f2, at most").fill(str(0.99 - k / 100))
        page.keyboard.press("Enter")

    page.add_init_script(CLOCK)
    measure("Open", lambda k: page.goto(path.as_uri()))
    measure("Point at a design", lambda k: page.mouse.move(400 + 20 * k, 300))
    measure("Arrow key", lambda k: page.press("#scatter", "ArrowRight"))
    measure("Shortlist", lambda k: page.press("#scatter", "Space"))
    measure("Type a limit", type_limit)
    axis = page.locator("#parallel .overlay").first.bounding_box()
    page.mouse.move(axis["x"] + 5, axis["y"] + axis["height"] - 2)
    page.mouse.down()
    measure("Step of a drag", lambda k: page.mouse.move(axis["x"] + 5, axis["y"] + 40 - 4 * k))
    page.mouse.up()
    measure("Another axis", lambda k: page.select_option("#up", index=2 + k))
    measure("Sort", lambda k: page.locator("#table th").nth(2 + k).click())
    return found


if __name__ == "__main__":
    columns = {}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        program = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        for n_obj, n_var in SHAPES:
            result, path = sphere(n_obj, n_var), Path(folder) / "page.html"
            start = time.perf_counter()
            result.to_html(path)
            written = f"{time.perf_counter() - start:.1f} s, {path.stat().st_size / 1e6:.1f} MB"
            page = browser.new_page(viewport={"width": 1360, "height": 900})
            found = {
                name: "{:.0f} / {:.0f}".format(*ms) for name, ms in timings(page, path).items()
            }
            columns[f"{n_obj} objectives, {n_var} variables"] = [written, *found.values()]
            page.close()
    print(tabulate({"Answers / painted, ms": ["to_html", *found], **columns}, "keys", "github"))
