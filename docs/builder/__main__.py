"""Builds the manual in build/site, and fails on any warning: python docs/builder

Zensical has no hooks, so the generated pages are first written out beside the plain ones.
"""

import logging
import logging.handlers
import shutil
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import name_links
import reference
import zensical
from pages import DOCS, ROOT, gather

CONFIG = ROOT / "zensical.toml"


def main() -> None:
    project = tomllib.loads(CONFIG.read_text("utf-8"))["project"]
    pages = gather()
    _write(pages, ROOT / project["docs_dir"])
    # Zensical's strict mode checks links, but lets warnings about docstrings pass.
    log = logging.handlers.BufferingHandler(sys.maxsize)
    log.setLevel(logging.WARNING)
    logging.getLogger().addHandler(log)
    try:
        zensical.build(str(CONFIG), {"clean": True, "strict": True})
    except RuntimeError as error:
        sys.exit(str(error))
    faults = [record.getMessage() for record in log.buffer]
    faults += _missing_names(pages, ROOT / project["site_dir"])
    omitted = {place for place in pages if not place.startswith("files/")} - _listed(project["nav"])
    faults += [f"{place} is missing from the nav of {CONFIG.name}" for place in sorted(omitted)]
    faults += [
        f"{place} is in the nav but is no page" for place in _listed(project["nav"]) - {*pages}
    ]
    if faults:
        sys.exit("\n".join(faults))


def _write(pages: Mapping[str, str], folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(DOCS, folder, ignore=shutil.ignore_patterns("builder"))
    addresses = name_links.entries(pages)
    for place, markdown in pages.items():
        if not reference.MARK.search(markdown):
            markdown = name_links.linked(markdown, place, addresses)
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_text(reference.filled(markdown), "utf-8")


def _missing_names(pages: Mapping[str, str], site: Path) -> Iterator[str]:
    for place, markdown in pages.items():
        for module in {*reference.MARK.findall(markdown)} - {reference.COMMANDS}:
            html = (site / place).with_suffix(".html").read_text("utf-8")
            for name, path, _ in reference.public_names(module):
                if f'id="{path}"' not in html:
                    yield f"{module}.{name} is missing from {place}"


def _listed(nav: Any) -> set[str]:
    if isinstance(nav, str):
        return {nav}
    return set().union(*map(_listed, nav.values() if isinstance(nav, dict) else nav))


if __name__ == "__main__":
    main()
