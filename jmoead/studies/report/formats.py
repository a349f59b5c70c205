"""Writes sheets as plain text, Markdown, LaTeX and HTML, and escapes every text for each."""

import functools
import re
from collections.abc import Iterator
from typing import Any

from jmoead.io import escapes, templates
from jmoead.studies.report.sheets import SIZES, Field, Sheet

_LATEX_PREAMBLE = r"""% A whole document. A table can be pasted into any with these packages.
\documentclass{article}
\usepackage[a4paper,margin=15mm]{geometry}
\usepackage{array,graphicx,longtable}
% pdfLaTeX prints a letter that it has no font for as a question mark, and goes on.
\makeatletter\def\UTFviii@undefined@err#1{?}\makeatother
% The captions carry the plan's own table numbers.
\makeatletter\long\def\@makecaption#1#2{{\centering #2\par}}\makeatother
% With no text around them, tables have nothing to float in.
\makeatletter\renewenvironment{table}[1][]
  {\par\minipage{\linewidth}\def\@captype{table}}{\endminipage\par\vspace{7mm}}\makeatother
\renewcommand{\arraystretch}{1.1}
\setlength{\parindent}{0pt}
\begin{document}
"""
_JOINTS = re.compile(r"(?<=[/_])|(?<=[a-z])(?=[A-Z])")
_LINES_A_PAGE = 44
# A table with more of them across would not fit, so its cells take two lines.
_LETTERS_IN_PRINT, _LETTERS_ON_SCREEN = 115, 100


def plain(sheet: Sheet) -> str:
    """For a terminal: the caption and the first line of each cell, with a star on the best."""
    from tabulate import tabulate

    rows = [
        [f"{cell.text} *" if cell.is_best else cell.text for cell in row]
        for row in (*sheet.rows, *sheet.footer)
    ]
    widths = [round(105 * share) for share in sheet.widths] if sheet.is_prose else None
    table = tabulate(rows, sheet.header, disable_numparse=True, maxcolwidths=widths)
    has_best = any(cell.is_best for row in sheet.rows for cell in row)
    star = "* The best of its row." if has_best else ""
    return "\n".join(filter(None, [sheet.caption, sheet.legend, table, star])) + "\n"


def markdown(sheet: Sheet) -> str:
    from tabulate import tabulate

    def field(cell: Field) -> str:
        text = escapes.markdown(cell.text)
        below = f"<br>{escapes.markdown(cell.below)}" if cell.below else ""
        return (f"**{text}**" if cell.is_best else text) + below

    rows = [list(map(field, row)) for row in (*sheet.rows, *sheet.footer)]
    header = list(map(escapes.markdown, sheet.header))
    table = tabulate(rows, header, "pipe", disable_numparse=True)
    notes = "".join(f"\n- {escapes.markdown(note)}" for note in sheet.notes)
    legend = f"{escapes.markdown(sheet.legend)}\n\n" if sheet.legend else ""
    return f"## {escapes.markdown(sheet.caption)}\n\n{legend}{table}\n{notes}".rstrip() + "\n"


def markdown_paragraph(text: str) -> str:
    # A table's name may come first, where these signs would start a heading or a list.
    return re.sub(r"^(\d*)([#+.)-])", r"\1\\\2", escapes.markdown(text))


def latex_document(paragraphs: list[str], sheets: list[Sheet]) -> str:
    parts = [rf"{{\raggedright {escapes.latex(text)}\par}}\medskip" for text in paragraphs]
    parts += [part for one in sheets for part in (_latex_prose if one.is_prose else _latex)(one)]
    body = "\n\n".join(parts)
    return f"{_LATEX_PREAMBLE}{body}\n\\end{{document}}\n"


def _fitted(sheet: Sheet, letters: int) -> tuple[list[str], list[list[Field]], int]:
    """The header and rows for a page, and how many blank cells follow each name in the footer."""
    header, rows, blanks = sheet.header, sheet.rows, 0
    if header[1 : 1 + len(SIZES)] == list(SIZES):
        header, blanks = [header[0], *SIZES.values(), *header[1 + len(SIZES) :]], len(SIZES)
    if sum(max(len(cell.text) for cell in column) for column in zip(*rows, strict=True)) > letters:
        rows = [[cell.narrowed() for cell in row] for row in rows]
    return header, rows, blanks


def _latex_field(cell: Field) -> str:
    text = escapes.latex(cell.text)
    text = rf"\textbf{{{text}}}" if cell.is_best else text
    if not cell.below:
        return text
    below = rf"\scriptsize {escapes.latex(cell.below)}"
    return rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{text}\\[-2pt]{below}\end{{tabular}}"


def _latex_rows(rows: list[list[Field]], gap: str = "") -> list[str]:
    lines = [" & ".join(map(_latex_field, row)) + r" \\" + gap for row in rows]
    return [*lines, r"\hline"] if rows else []


def _latex_notes(sheet: Sheet) -> list[str]:
    return [rf"{{\footnotesize\raggedright {escapes.latex(note)}\par}}" for note in sheet.notes]


def _latex(sheet: Sheet) -> Iterator[str]:
    """The sheet in pieces that fit a page."""
    header, rows, blanks = _fitted(sheet, _LETTERS_IN_PRINT)
    footer = _latex_rows([[name, *rest[blanks:]] for name, *rest in sheet.footer])
    for index, line in enumerate(footer[:-1] if blanks else ()):
        name, _, rest = line.partition(" & ")
        footer[index] = rf"\multicolumn{{{1 + blanks}}}{{l}}{{{name}}} & {rest}"
    is_tall = any(cell.below for row in rows for cell in row)
    step = _LINES_A_PAGE // 2 if is_tall else _LINES_A_PAGE
    caption = escapes.latex(". ".join(filter(None, [sheet.caption, sheet.legend])))
    caption = caption.replace(" = ", "~=~")
    for start in range(0, len(rows), step):
        is_last = start + step >= len(rows)
        lines = [
            r"\begin{table}[ht]\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}{' (continued)' if start else ''}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(header)}}}\hline",
            *_latex_rows([list(map(Field, header))]),
            *_latex_rows(rows[start : start + step]),
            *(footer if is_last else []),
            r"\end{tabular}}\par\smallskip",
            *(_latex_notes(sheet) if is_last else []),
            r"\end{table}",
        ]
        yield "\n".join(lines)


def _latex_prose(sheet: Sheet) -> Iterator[str]:
    ragged = r">{\raggedright\arraybackslash}"
    columns = "".join(rf"{ragged}p{{{share}\linewidth}}" for share in sheet.widths)
    # Paths and the names of code have no spaces at which to break.
    rows = [_JOINTS.sub(r"\\allowbreak{}", line) for line in _latex_rows(sheet.rows, "[3pt]")]
    caption = (
        rf"\multicolumn{{{len(sheet.header)}}}{{c}}{{\normalsize {escapes.latex(sheet.caption)}}}"
    )
    yield "\n".join(
        [
            rf"{{\footnotesize\setlength{{\tabcolsep}}{{4pt}}\begin{{longtable}}{{{columns}}}",
            rf"{caption} \\[3pt]\hline",
            *_latex_rows([list(map(Field, sheet.header))]),
            r"\endhead",
            *rows,
            r"\end{longtable}}",
            *_latex_notes(sheet),
        ]
    )


def html_page(**contents: Any) -> str:
    """Returns the template report.html, filled with these."""
    fitted = functools.partial(_fitted, letters=_LETTERS_ON_SCREEN)
    return templates.render(__package__, "report.html", fitted=fitted, **contents).lstrip()
