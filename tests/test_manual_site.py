"""What docs/builder adds to the plain pages."""

import functools
import http.server
import importlib
import subprocess
import sys
import threading
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def builder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/builder")
    return importlib.import_module


def test_a_public_name_is_linked_once_in_each_section(builder):
    name_links = builder("name_links")
    addresses = name_links.entries(builder("pages").gather())
    expected = {
        "minimize": "jmoead.md#jmoead.minimize",
        "result.pick()": "jmoead.md#jmoead.Result.pick",
        "result.f": "jmoead.md#jmoead.Result",
        "Choice([1, 2])": "variables.md#jmoead.variables.Choice",
        "jmoead study plan.toml": "commands.md#jmoead-study",
    }
    for code, address in expected.items():
        page = f"`{code}`, `{code}`\n\n## `{code}`\n\n```\n`{code}`\n```\n[`{code}`](a.md) `{code}`"
        link = f"[`{code}`](../reference/{address})"
        linked = link + page.removeprefix(f"`{code}`").removesuffix(f"`{code}`") + link
        assert name_links.linked(page, "guides/page.md", addresses) == linked
    keys = "`front`, `igd`, `run` and `seeds=3`"
    assert name_links.linked(keys, "guides/page.md", addresses) == keys


def test_each_file_of_an_example_has_a_page_that_leads_to_the_others(builder):
    pages = builder("pages").gather()
    assert "](solver.py.md)" in pages["files/examples/external_program/optimize.py.md"]
    for file in (ROOT / "examples").rglob("*.*"):
        if "__pycache__" not in file.parts:
            place = f"files/{file.relative_to(ROOT).as_posix()}.md"
            assert file.read_text("utf-8") in pages[place] and place in pages["examples.md"]


def test_the_search_leads_to_the_entry_of_a_full_name(browser):
    subprocess.run([sys.executable, ROOT / "docs/builder"], check=True)
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=ROOT / "build/site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{server.server_port}", wait_until="networkidle")
            page.locator(".md-search__button").click()
            page.get_by_role("combobox").fill("jmoead.minimize")
            page.locator("a[href$='jmoead.html#jmoead.minimize'] h2").wait_for()
            page.keyboard.press("Enter")
            page.wait_for_url("**/reference/jmoead.html#jmoead.minimize")
        finally:
            server.shutdown()
