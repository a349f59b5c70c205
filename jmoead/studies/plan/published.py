"""A paper's published values and claims, as a plan states them."""

import contextlib
import csv
import io
import math
from pathlib import Path

from jmoead.core.warning import warn
from jmoead.documents.given import Given, Keys, read_text
from jmoead.errors import InputError, unknown_name, whole_number
from jmoead.studies.plan.conventions import indicator_id
from jmoead.studies.plan.model import Claim, Instance, Paper, Place, Published, StudyPlan, Table
from jmoead.studies.plan.patterns import rows_where

PAPERS = ("ibmoead", "ira", "ip", "au", "dpaw")
_FOLDER = Path(__file__).parents[1] / "papers"
_CRITERIA = ("test", "not worse", "mean")
_COLUMNS = ("algorithm", "problem", "n_obj", "indicator", "mean")


def place_of(table: Table, row: Instance, label: str, indicator: str) -> Place:
    return table.name, label, row.label, row.problem.n_obj, indicator


def plan_file(paper: str) -> Path:
    """The shipped plan of one of `PAPERS`."""
    if paper not in PAPERS:
        raise unknown_name("paper", paper, PAPERS)
    return _FOLDER / f"{paper}.toml"


def read_paper(keys: Keys, plan: StudyPlan, folder: Path) -> Paper | None:
    """The plan's `paper` and `claim` keys."""
    if "paper" not in keys:
        if "claim" in keys:
            raise keys["claim"].error("a claim belongs to a paper; add a [paper] section")
        return None
    fields = keys["paper"].fields(("credit", "published", "own", "quick_where"))
    source = keys["paper"].required("published", fields, '"ira"')
    with source.blamed():
        name = str(source.value)
        values = _read_values(folder / name if "." in name else plan_file(name).with_suffix(".csv"))
    # A copy of a shipped plan may drop cells on purpose.
    if "." in name:
        _warn_of_strays(source, values, plan)
    labels = [cell.label for cell in plan.cells]
    return Paper(
        credit=keys["paper"].required("credit", fields, '"Authors, title, year"').text(),
        own=[given.choice(labels) for given in fields["own"].items()] if "own" in fields else [],
        values=values,
        claims=[_claim(given, plan) for given in keys["claim"].items()] if "claim" in keys else [],
        quick=rows_where(fields.get("quick_where"), plan.tables[0].rows),
    )


def _read_values(path: Path) -> dict[Place, Published]:
    text = read_text(path)
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = filter(any, ([cell.strip() for cell in line] for line in lines))
    values: dict[Place, Published] = {}
    try:
        header = [name.lower() for name in next(rows, _COLUMNS)]
        if absent := [column for column in _COLUMNS if column not in header]:
            raise InputError(f"there is no column {absent[0]}; begin with {','.join(_COLUMNS)}")
        for cells in rows:
            row = dict.fromkeys(header, "") | dict(zip(header, cells, strict=False))
            if blank := [name for name in ("algorithm", "problem", "indicator") if not row[name]]:
                raise InputError(f"{blank[0]} is empty; fill it in, or remove the line")
            n_obj = whole_number("n_obj", _number(row, "n_obj"))
            place = (
                row.get("table", ""),
                row["algorithm"],
                row["problem"],
                n_obj,
                row["indicator"],
            )
            if place in values:
                raise InputError("an earlier line has the same cell; keep one of them")
            std = _number(row, "std") if row.get("std") else math.nan
            values[place] = Published(_number(row, "mean"), std, row.get("not_comparable", ""))
    except (InputError, csv.Error) as error:
        raise InputError(f"cannot read line {lines.line_num} of {path}: {error}") from None
    if not values:
        raise InputError(f"{path} has no values; give a header and a line for each")
    return values


def _number(row: dict[str, str], column: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(row[column])):
            return number
    remedy = "leave it empty" if column == "std" else "remove the line"
    raise InputError(f"{column} is {row[column]!r:.40}; write a number such as 0.25, or {remedy}")


def _warn_of_strays(source: Given, values: dict[Place, Published], plan: StudyPlan) -> None:
    places = {
        place_of(table, row, label, indicator)
        for table in plan.tables
        for row, label in table.cells
        for indicator in table.indicators
    }
    if strays := [place for place in values if place not in places]:
        first, example = (",".join(map(str, place)) for place in (strays[0], min(places)))
        cause = (
            f"{len(strays)} of the {len(values)} published values name no cell and are left out, "
            f"the first being {first}; name cells as the plan does, such as {example}"
        )
        warn(str(source.error(cause)))


def _claim(given: Given, plan: StudyPlan) -> Claim:
    keys = given.fields(("text", "table", "indicator", "winner", "over", "by", "share", "where"))
    named = {table.name: table for table in plan.tables}
    tables = plan.tables
    if "table" in keys:
        tables = [named[item.choice(named)] for item in keys["table"].items()]
    labels = [label for label in tables[0].columns if all(label in t.columns for t in tables)]
    indicator = (
        _indicator(keys["indicator"], plan) if "indicator" in keys else tables[0].indicators[0]
    )
    if any(indicator not in table.indicators for table in tables):
        raise given.error(f"this claim's tables do not all show {indicator}; name others")
    winner = given.required("winner", keys, '"moead-ira"').choice(labels)
    over = [item.choice(labels) for item in given.required("over", keys, '"moead-de"').items()]
    if winner in over:
        raise keys["over"].error(f"{winner} cannot beat itself; take it out of over")
    return Claim(
        text=given.required("text", keys, '"A beats B on most problems"').text(),
        indicator=indicator,
        winner=winner,
        over=over,
        by=keys["by"].choice(_CRITERIA) if "by" in keys else "test",
        share=keys["share"].number(0, 1) if "share" in keys else None,
        rows=[(t, row) for t in tables for row in rows_where(keys.get("where"), t.rows)],
    )


def _indicator(given: Given, plan: StudyPlan) -> str:
    """The plan's own object for a user's indicator, since that knows which way is better."""
    own = [name for name in plan.indicators if name == given.text()]
    return own[0] if own else indicator_id(given)
