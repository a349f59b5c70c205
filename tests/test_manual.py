"""Runs the examples of the manual and the docstrings, and follows the links."""

import contextlib
import doctest
import functools
import importlib
import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import pytest

import jmoead
from jmoead import algorithms, cli
from jmoead.cli import _machine
from jmoead.parts import Part
from jmoead.studies.plan.reader import read_plan

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [jmoead, *filter(inspect.ismodule, (getattr(jmoead, name) for name in jmoead.__all__))]
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name))
}
ENTRY_POINTS = """
    Optimizer Problem Result Scorer load minimize run study variables
    algorithms.get problems.get indicators.hypervolume indicators.igd sorting.ranks
""".split()  # noqa: SIM905


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return FENCE.findall(page.read_text("utf-8"))


def run_command(words, monkeypatch):
    """One that takes minutes has its arguments checked; other tests run the like of it."""
    if ">" in words:
        with open(words[-1], "w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
            assert cli.main(words[: words.index(">")]) == 0, words
    elif words[0] in ("study", "reproduce", "benchmark") or "--seeds" in words:
        command = importlib.import_module(f"jmoead.cli.{words[0]}")
        with monkeypatch.context() as patch:
            patch.setattr(command, "main", lambda args: 0)
            assert cli.main(words) == 0, words
    else:
        assert cli.main(words) == 0, words


def check_plan(code):
    """A part of a plan is completed first. One that names the reader's files is only parsed."""
    keys = tomllib.loads(code)
    if not re.search(r"\.py:|fronts =", code):
        least = {"problems": ["zdt1", "dtlz2"], "algorithms": ["moead-de"], "evaluations": 30_000}
        assert read_plan(least | keys).cells


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """An empty folder, and commands that leave JAX's settings alone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(_machine, "use_all_cores", lambda count: 1)
    monkeypatch.setattr(_machine, "use_cache", lambda: None)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name_of)
def test_the_examples_of_a_page_run(page, as_a_user, monkeypatch):
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        assert language in ("python", "toml", "sh", "text", ""), "no test would run it"
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        if language == "python" and "use_all_cores" in code:
            # It must come before the first array.
            subprocess.run([sys.executable, "-c", code], check=True)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml" and "[objectives]" not in code:
            check_plan(code)
        elif language in ("sh", ""):
            for line in re.findall(r"(?:^|&& )jmoead (.*)", code.replace("\\\n", ""), re.MULTILINE):
                run_command(shlex.split(line, comments=True), monkeypatch)
        for script in re.findall(r"python (benchmarks/\S+)", code):
            assert (ROOT / script).exists()


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_the_example_of_an_entry_point_runs(name, as_a_user):
    text = inspect.getdoc(functools.reduce(getattr, name.split("."), jmoead))
    examples = doctest.DocTestParser().get_doctest(
        text, {"jax": jax, "jmoead": jmoead}, name, "", 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


def test_every_public_name_has_a_docstring_and_a_page_of_the_reference():
    # A dataclass or a named tuple without a docstring is given its signature.
    lacking = [name for name, x in PUBLIC.items() if re.match(r"\w+\(|$", x.__doc__ or "")]
    assert not lacking
    pages = "".join(page.read_text("utf-8") for page in PAGES if page.parent.name == "reference")
    listed = re.findall(r"<!-- reference: (\S+) -->", pages)
    assert sorted(listed) == sorted(["commands", *(module.__name__ for module in MODULES)])


def test_the_citation_is_for_this_version():
    assert f"\nversion: {jmoead.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", algorithms.names())
def test_the_list_of_algorithms_names_each_one_with_its_parts(name):
    section = (ROOT / "docs/guides/algorithms.md").read_text("utf-8").split(f"\n| `{name}` |")
    usual, row = section[0].rpartition("\n## ")[2].partition("|")[0], section[1].partition("\n")[0]
    used = {type(v).__name__ for v in vars(algorithms.get(name)).values() if isinstance(v, Part)}
    listed = set(re.findall(r"`(\w+)`", row))
    assert listed <= used <= listed | set(re.findall(r"`(\w+)`", usual))
