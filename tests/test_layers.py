"""The imports follow the table in docs/architecture.md."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "jmoead":
                    yield rest.partition(".")[0]


def test_imports_go_down_the_table():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("\n## ")[1], re.MULTILINE)
    depth = {name: k for k, row in enumerate(rows) for name in re.findall(r"\w+", row)}
    for path in (ROOT / "jmoead").rglob("*.py"):
        own = path.relative_to(ROOT / "jmoead").parts[0].removesuffix(".py")
        if not own.startswith("__"):
            for other in set(imported(path)) - {own}:
                assert depth.get(other, -1) > depth[own], f"{path} imports jmoead.{other}"


def test_no_files_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "jmoead").rglob("*.py")
    }

    def modules(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in files:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in files else node.module for name in names)

    graph = {name: set(modules(path)) for name, path in files.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)
