"""Gathers the manual's pages: those of docs/, the examples, and the files that they link to."""

import posixpath
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS, EXAMPLES = ROOT / "docs", ROOT / "examples"
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=(?:#[^)\s]*)?\))")
_LANGUAGES = {".py": "python", ".toml": "toml", ".sbatch": "sh", ".csv": "text"}


def gather() -> dict[str, str]:
    """The Markdown of each page, by its place in the site."""
    examples = [file for file in sorted(EXAMPLES.rglob("*")) if file.suffix in _LANGUAGES]
    unread, pages = [*DOCS.rglob("*.md"), *examples], {}
    while unread:
        file = unread.pop()
        if _place(file) in pages:
            continue
        text = file.read_text("utf-8")
        if file.suffix == ".md":
            targets = [(file.parent / link).resolve() for link in _LINK.findall(text)]
            unread += [one for one in targets if one.is_file() and not one.is_relative_to(DOCS)]
        else:
            is_part = file in examples and file.parent != EXAMPLES
            beside = [one for one in examples if is_part and one.parent == file.parent]
            text = _listing(file, text, [one.name for one in beside if one != file])
        pages[_place(file)] = _with_moved_links(text, file)
    lines = [f"- [`{one.relative_to(EXAMPLES).as_posix()}`]({_place(one)})" for one in examples]
    return pages | {"examples.md": "\n".join(["# Examples", "", *lines, ""])}


def _listing(file: Path, text: str, beside: list[str]) -> str:
    links = ", ".join(f"[`{name}`]({name})" for name in beside)
    return "\n\n".join(
        [
            f"# {file.relative_to(ROOT).as_posix()}",
            f"In the same folder: {links}." if links else "",
            f"````{_LANGUAGES.get(file.suffix, 'text')}\n{text.rstrip()}\n````\n",
        ]
    )


def _with_moved_links(markdown: str, file: Path) -> str:
    def moved(link: re.Match[str]) -> str:
        target, folder = (file.parent / link[0]).resolve(), posixpath.dirname(_place(file))
        return posixpath.relpath(_place(target), folder or ".") if target.is_file() else link[0]

    return _LINK.sub(moved, markdown)


def _place(file: Path) -> str:
    if file.is_relative_to(DOCS):
        return file.relative_to(DOCS).as_posix()
    return f"files/{file.relative_to(ROOT).as_posix().removesuffix('.md')}.md"
