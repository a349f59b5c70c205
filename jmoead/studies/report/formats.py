"""Writes sheets as Markdown, LaTeX and HTML. Every text is escaped here, and only here."""

from jmoead.io import escapes
from jmoead.studies.report.sheets import Field, Sheet

_LATEX_PREAMBLE = r"""% A whole document. Each table can be pasted into another that loads graphicx.
\documentclass{article}
\usepackage[a4paper,margin=15mm]{geometry}
\usepackage{graphicx}
% pdfLaTeX prints a letter that it has no font for as a question mark, and goes on.
\makeatletter\def\UTFviii@undefined@err#1{?}\makeatother
% The captions carry the plan's own table numbers.
\makeatletter\long\def\@makecaption#1#2{{\centering #2\par}}\makeatother
\renewcommand{\arraystretch}{1.1}
\setlength{\parindent}{0pt}
\begin{document}
"""
_LINES_A_PAGE = 44


def plain(sheet: Sheet) -> str:
    """For a terminal: the caption and the first line of each cell, with a star on the best."""
    from tabulate import tabulate

    rows = [[cell.text + " *" * cell.is_best for cell in row] for row in sheet.rows + sheet.footer]
    widths = [44, None, 44] if sheet.is_prose else None
    table = tabulate(rows, sheet.header, disable_numparse=True, maxcolwidths=widths)
    return f"{sheet.caption}\n{table}\n"


def markdown(sheet: Sheet) -> str:
    from tabulate import tabulate

    def field(cell: Field) -> str:
        text = escapes.markdown(cell.text)
        below = f"<br>{escapes.markdown(cell.below)}" if cell.below else ""
        return (f"**{text}**" if cell.is_best else text) + below

    rows = [list(map(field, row)) for row in sheet.rows + sheet.footer]
    header = list(map(escapes.markdown, sheet.header))
    table = tabulate(rows, header, "pipe", disable_numparse=True)
    notes = "".join(f"\n- {escapes.markdown(note)}" for note in sheet.notes)
    return f"## {escapes.markdown(sheet.caption)}\n\n{table}\n{notes}".rstrip() + "\n"


def latex_document(sheets: list[Sheet]) -> str:
    body = "\n\\clearpage\n\n".join(page for sheet in sheets for page in _latex_pages(sheet))
    return _LATEX_PREAMBLE + (body or "No run has finished.") + "\n\\end{document}\n"


def _latex_pages(sheet: Sheet) -> list[str]:
    def field(cell: Field) -> str:
        text = escapes.latex(cell.text)
        text = rf"\textbf{{{text}}}" if cell.is_best else text
        if not cell.below:
            return text
        below = rf"\scriptsize {escapes.latex(cell.below)}"
        return rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{text}\\[-2pt]{below}\end{{tabular}}"

    def lines(rows: list[list[Field]]) -> list[str]:
        return [" & ".join(map(field, row)) + r" \\" for row in rows] + [r"\hline"] * bool(rows)

    step = _LINES_A_PAGE // (1 + any(cell.below for row in sheet.rows for cell in row))
    columns = r"p{0.4\linewidth}lp{0.4\linewidth}" if sheet.is_prose else "l" * len(sheet.header)
    pages = []
    for start in range(0, len(sheet.rows), step):
        is_last = start + step >= len(sheet.rows)
        page = [
            r"\begin{table}[ht]\centering\small",
            rf"\caption{{{escapes.latex(sheet.caption)}{' (continued)' * bool(start)}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}\hline",
            *lines([list(map(Field, sheet.header))]),
            *lines(sheet.rows[start : start + step]),
            *lines(sheet.footer if is_last else []),
            r"\end{tabular}}",
            r"\end{table}",
            *(rf"{{\footnotesize {escapes.latex(note)}\par}}" for note in sheet.notes if is_last),
        ]
        pages.append("\n".join(page))
    return pages


def html(sheet: Sheet) -> str:
    def field(cell: Field) -> str:
        kinds = ["best"] * cell.is_best + ["words"] * sheet.is_prose
        tone = f' data-verdict="{escapes.html(cell.verdict)}"' * bool(cell.verdict)
        below = f"<small>{escapes.html(cell.below)}</small>" * bool(cell.below)
        return f'<td class="{" ".join(kinds)}"{tone}>{escapes.html(cell.text)}{below}</td>'

    def lines(rows: list[list[Field]]) -> str:
        return "\n".join(f"<tr>{''.join(map(field, row))}</tr>" for row in rows)

    header = "".join(f"<th>{escapes.html(text)}</th>" for text in sheet.header)
    notes = "".join(f"<li>{escapes.html(note)}</li>" for note in sheet.notes)
    return (
        f"<h3>{escapes.html(sheet.caption)}</h3>\n"
        f'<div class="wide"><table>\n<thead><tr>{header}</tr></thead>\n'
        f"<tbody>{lines(sheet.rows)}</tbody>\n<tfoot>{lines(sheet.footer)}</tfoot>\n"
        f'</table></div>\n<ul class="notes">{notes}</ul>'
    )
