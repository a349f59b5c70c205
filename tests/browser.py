"""Opens pages in headless Chromium. A test that uses `open_page` runs only under `--browser`."""

import os
import shutil

import pytest

PROGRAMS = "chromium", "chromium-browser", "google-chrome"


def pytest_addoption(parser):
    parser.addoption(
        "--browser",
        action="store_true",
        help="run only the tests of pages, in the Chromium on PATH or in the variable CHROMIUM",
    )


def pytest_collection_modifyitems(config, items):
    needs_one = {item: "browser" in item.fixturenames for item in items}
    if config.option.browser:
        config.hook.pytest_deselected(items=[item for item in items if not needs_one[item]])
        items[:] = filter(needs_one.get, items)
        return
    for item in filter(needs_one.get, items):
        item.add_marker(pytest.mark.skip(reason="runs under --browser"))


def launch(playwright):
    """The machine's own Chromium, so that Playwright downloads none."""
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else PROGRAMS
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        raise FileNotFoundError(f"found no {names[0]}; install it, or give its path as CHROMIUM")
    return playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def open_page(browser):
    """Opens a file in a new tab. A script's error, or a request to the network, fails the test."""
    context, complaints = browser.new_context(offline=True), []
    context.set_default_timeout(20_000)
    context.on("weberror", lambda event: complaints.append(event.error.stack))
    context.on("console", lambda note: note.type == "error" and complaints.append(note.text))
    context.on("requestfailed", lambda request: complaints.append(request.url))

    def opened(path, fragment="", width=1360, height=900):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri() + fragment)
        return page

    yield opened
    context.close()
    assert not complaints


def sideways_overflow(page):
    """By how many pixels the page is wider than its window."""
    return page.eval_on_selector("html", "root => Math.max(0, root.scrollWidth - root.clientWidth)")
