"""Checks a whole plan and resolves it into tables of cells, before anything runs."""

import collections
import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jmoead.changes.fingerprint import fingerprint
from jmoead.documents.given import Given, Keys, read_toml
from jmoead.errors import InputError, unknown_name
from jmoead.io.files import PathLike, as_path
from jmoead.loading import names_a_file
from jmoead.studies import statistics
from jmoead.studies.plan import conventions
from jmoead.studies.plan.builder import Builder
from jmoead.studies.plan.entries import Entry, check_cells, entries, grid, limited
from jmoead.studies.plan.model import RUN_COLUMNS, Analysis, Cell, Instance, StudyPlan, Table
from jmoead.studies.plan.own_indicator import OwnIndicator
from jmoead.studies.plan.patterns import holds, rows_where
from jmoead.studies.plan.published import read_paper
from jmoead.studies.plan.rivals import KINDS
from jmoead.xla.platform import on_cpu, target

FIGURES = ("convergence", "fronts", "attainment", "boxes", "ranks", "performance", "sweep")
_VERSION = 1
_MOST_RUNS = 10**7
_SEED_RANGE = r"(\d{1,10})\.\.(\d{1,10})"
_DEFAULTS = {
    "indicators": ["igd", "igd_plus", "hv"],
    "figures": ["convergence", "fronts", "attainment", "boxes", "ranks", "sweep"],
    "summary": "mean",
    "test": "rank-sum",
    "holm": False,
    "alpha": 0.05,
    "seeds": 30,
    "budget_share": 1,
    "snapshots": 20,
    "keep_x": True,
}
_RUN_KEYS = ("evaluations", "budget_share", "seeds", "snapshots", "keep_x")
_TABLE_KEYS = (
    *("title", "problems", "algorithms", "indicators", "figures", "figures_where"),
    *Analysis._fields,
)
_PLAN_KEYS = ("version", "table", "case", "paper", "claim")
_PROBLEM_RUN_KEYS = (*_RUN_KEYS, "pop_size", "batch_size", "n_neighbors")
_RESERVED = (*_RUN_KEYS, *_TABLE_KEYS, *_PLAN_KEYS, *conventions.KEYS)


def read_plan(
    plan: PathLike | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> StudyPlan:
    """The plan in a TOML file or a mapping, with some top-level keys changed."""
    if isinstance(plan, Mapping):
        root, folder = Given(plan), Path()
    else:
        root, folder = read_toml(plan), as_path(plan).parent
    for given in (root, Given(changes)):
        given.check_depth()
    keys = root.fields() | Given(changes or {}).fields()
    return _Reader(root, keys, folder).plan()


@dataclasses.dataclass(eq=False)
class _Case:
    where: Keys
    keys: Keys
    given: Given
    is_used: bool = False

    def applies(self, **facts: Any) -> bool:
        is_met = holds(self.where, **facts)
        self.is_used |= is_met
        return is_met


class _Reader:
    def __init__(self, root: Given, keys: Keys, folder: Path) -> None:
        self.root, self.keys, self.builder = root, Given(_DEFAULTS).fields() | keys, Builder(folder)
        self.instances: dict[tuple[str, int], Instance] = {}
        self.cells: dict[tuple[str, Instance, int], Cell] = {}
        # Keys that can only be algorithms' settings, and whether some algorithm has taken each.
        self.loose: dict[Given, bool] = {}
        self.settings: set[str] = set()
        self.own_indicators: dict[str, OwnIndicator] = {}
        self.seeds = functools.cache(_seeds)
        self.n_cells = self.n_runs = 0
        self.cases = [self._case(given) for given in self._listed("case")]

    def plan(self) -> StudyPlan:
        version = self.keys.get("version")
        if version is not None and version.value != _VERSION:
            raise version.error(f"this jmoead reads plans of version {_VERSION}; upgrade it")
        self._admit(self.keys, _RESERVED)
        layouts: dict[str, tuple[Keys, Given]] = {}
        for number, given in enumerate(self._listed("table"), 1):
            own = given.fields()
            self._admit(own, ("name", *_RUN_KEYS, *_TABLE_KEYS))
            name = own.pop("name").text() if "name" in own else str(number)
            if name in layouts:
                raise given.error(f"two tables are named {name!r}; give each its own name")
            inherited = {key: value for key, value in self.keys.items() if key != "title"}
            layouts[name] = inherited | own, given
        layouts = layouts or {"": (self.keys, self.root)}
        # All are counted before any cell is built, so that too large a plan is refused at once.
        grids = {name: self._grids(*layout) for name, layout in layouts.items()}
        tables = [self._table(name, keys, *grids[name]) for name, (keys, _) in layouts.items()]
        self._check_all_was_used()
        sizes = collections.Counter(label for label, _ in self.instances)
        for (label, n_obj), instance in self.instances.items():
            instance.title = f"{label} (m={n_obj})" if sizes[label] > 1 else label
        for cell in self.cells.values():
            if cell.is_of_files:
                _check_files(cell)
        title = self.keys["title"].text() if "title" in self.keys else "Study"
        plan = StudyPlan(title, tables)
        plan.paper = read_paper(self.keys, plan, self.builder.folder)
        return plan

    def _listed(self, key: str) -> list[Given]:
        return self.keys[key].items() if key in self.keys else []

    def _admit(self, keys: Keys, allowed: tuple[str, ...]) -> None:
        for key, given in keys.items():
            if key in _RESERVED and key not in allowed:
                raise given.error(
                    f"{key} cannot be set here; move it to the top, above the first [heading]"
                )
            if key not in allowed:
                self.loose.setdefault(given, False)

    def _case(self, given: Given) -> _Case:
        keys = given.fields()
        condition = given.required("where", keys, '{ problem = "zdt*" }')
        where = condition.fields(("problem", "n_obj", "algorithm", "table"))
        del keys["where"]
        for key in keys.keys() & conventions.KEYS:
            if where.keys() & {"algorithm", "table"}:
                raise keys[key].error(
                    f"{key} is the same for all runs on a problem; choose by that"
                )
        self._admit(keys, (*_RUN_KEYS, *conventions.KEYS))
        return _Case(where, keys, condition)

    def _check_all_was_used(self) -> None:
        for case in self.cases:
            if not case.is_used:
                raise case.given.error(
                    "this case applies to nothing; where takes the plan's labels"
                )
        for given, is_taken in self.loose.items():
            if not is_taken and given.key in self.settings:
                raise given.error(f"no algorithm here has the setting {given.key}; leave it out")
            if not is_taken:
                known = [*_RESERVED, *sorted(self.settings)]
                hint = "it is neither a key of plans nor a setting of these algorithms"
                raise given.error(unknown_name("key", given.key, known, hint))

    def _grids(self, keys: Keys, place: Given) -> tuple[list[Entry], dict[str, Entry]]:
        """A table's problems, and its algorithms by label."""
        problems = place.required("problems", keys, '["zdt1", "zdt3"]')
        algorithms = place.required("algorithms", keys, '["moead-de", "moead-ira"]')
        whole = ("seeds", *conventions.KEYS)
        rows = limited(point for plain in entries(problems) for point in grid(plain, whole))
        columns = self._columns(algorithms, _shared(keys))
        self.n_cells += len(rows) * len(columns)
        check_cells(self.n_cells, algorithms)
        return rows, columns

    def _table(
        self, name: str, keys: Keys, problems: list[Entry], columns: dict[str, Entry]
    ) -> Table:
        indicators = list(dict.fromkeys(map(self._indicator, keys["indicators"].items())))
        listed = [] if keys["figures"].value == [] else keys["figures"].items()
        figures = [given.choice(FIGURES) for given in listed]
        shared, rows = _shared(keys), self._rows(problems)
        drawn = rows_where(keys.get("figures_where"), list(rows))
        cells = {}
        for row, for_row in rows.items():
            row.indicators += [name for name in indicators if name not in row.indicators]
            curve = indicators[0] if "convergence" in figures and row in drawn else None
            for label, entry in columns.items():
                cells[row, label] = self._cell(name, row, label, entry, shared | for_row, curve)
        return Table(
            name=name,
            title=keys["title"].text() if name and "title" in keys else "",
            rows=list(rows),
            columns={label: entry.grid for label, entry in columns.items()},
            families={label: entry.family for label, entry in columns.items()},
            cells=cells,
            indicators=indicators,
            analysis=_analysis(keys, list(columns)),
            figures=figures,
            drawn=drawn,
        )

    def _indicator(self, given: Given) -> str:
        if callable(given.value) or (isinstance(given.value, str) and names_a_file(given.value)):
            raise given.error('give your own indicator as { function = ..., better = "lower" }')
        if not isinstance(given.value, Mapping):
            return conventions.indicator_id(given)
        own = OwnIndicator.read(given, self.builder.folder)
        known = self.own_indicators.setdefault(own, own)
        built_in = [*conventions.LABELS, *conventions.LABELS.values()]
        if own in (*built_in, *RUN_COLUMNS) or known.digest != own.digest:
            raise given.error(f"{own} is the name of another column; give the indicator a label")
        return known

    def _rows(self, listed: list[Entry]) -> dict[Instance, Keys]:
        rows: dict[Instance, Keys] = {}
        for entry in listed:
            instance = self._instance(entry)
            if instance in rows:
                raise entry.id.error(f"{instance.label} is listed twice; give one a label")
            rows[instance] = {k: v for k, v in entry.keys.items() if k in _PROBLEM_RUN_KEYS}
        labels = [row.label for row in rows]
        return {row: rows[row] for row in sorted(rows, key=lambda row: labels.index(row.label))}

    def _instance(self, entry: Entry) -> Instance:
        not_its_own = (*_PROBLEM_RUN_KEYS, *conventions.KEYS)
        own = {key: given for key, given in entry.keys.items() if key not in not_its_own}
        self._admit({key: own[key] for key in own.keys() & _RESERVED}, ())
        problem, digest, is_built_in = self.builder.problem(entry.id, own)
        label = entry.named(problem.name or "problem").labelled(unsaid=("n_obj",))
        cases = [c.keys for c in self.cases if c.applies(problem=label, n_obj=problem.n_obj)]
        scoring = conventions.read_conventions(
            [self.keys, entry.keys, *cases], problem, self.builder.folder
        )
        fresh = Instance(label, label, problem, digest, is_built_in, scoring)
        known = self.instances.setdefault((label, problem.n_obj), fresh)
        if fingerprint(known.digest, known.conventions) != fingerprint(digest, scoring):
            raise entry.id.error(f"{label} stands for two different problems; give one a label")
        return known

    def _columns(self, listed: Given, shared: Keys) -> dict[str, Entry]:
        columns: dict[str, Entry] = {}
        for plain in limited(entries(listed, KINDS)):
            # The settings of another tool may have any name.
            for key in () if plain.is_rival else plain.keys.keys() & _RESERVED:
                self._admit({key: plain.keys[key]}, _RUN_KEYS)
            for entry in self._variants(plain, shared):
                label = entry.labelled()
                if columns.setdefault(label, entry) is not entry:
                    raise entry.id.error(f"{label} is listed twice; give one a label")
            check_cells(len(columns), plain.id)
        return columns

    def _variants(self, plain: Entry, shared: Keys) -> Iterator[Entry]:
        """The entry's grid, which takes in the shared lists that this algorithm has a use for."""
        whole = ("seeds", "fronts", "columns") if plain.id.key == "fronts" else ("seeds",)
        firsts = {
            key: given if key in whole else given.items()[0]
            for key, given in plain.keys.items()
            if key not in _RUN_KEYS
        }
        probes = {key: given.items()[0] for key, given in shared.items() if key not in _RUN_KEYS}
        algorithm, taken = self._built(plain, firsts, probes)
        if not plain.is_rival:
            # A list is a grid, whose labels say what each column has.
            single = {key: given for key, given in taken.items() if given is shared[key]}
            self.builder.check_no_part_is_replaced(plain.id, firsts, algorithm, single)
        self.settings |= algorithm.settings().keys() - {"name"}
        lists = {
            key: given
            for key, given in shared.items()
            if key in (*taken, *_RUN_KEYS) and key != "seeds" and given.items()[0] is not given
        }
        self.loose.update({shared[key]: True for key in taken})
        entry = dataclasses.replace(plain.named(algorithm.name), keys=lists | plain.keys)
        return grid(entry, whole)

    def _built(self, entry: Entry, own: Keys, shared: Keys) -> tuple[Any, Keys]:
        build = self.builder.rival if entry.is_rival else self.builder.algorithm
        return build(entry.id, own, shared)

    def _cell(
        self, table: str, row: Instance, label: str, entry: Entry, shared: Keys, curve: str | None
    ) -> Cell:
        facts = {"problem": row.label, "n_obj": row.problem.n_obj, "table": table}
        keys = shared | entry.keys
        for case in self.cases:
            if case.applies(algorithm=label, **facts):
                keys |= case.keys
        keys |= {key: entry.keys[key] for key in entry.grid}
        settings = {key: given for key, given in keys.items() if key not in _RESERVED}
        own = {key: keys[key] for key in keys if key in entry.keys and key not in _RUN_KEYS}
        algorithm, taken = self._built(entry, own, settings)
        self.loose.update(dict.fromkeys([*taken.values(), *own.values()], True))
        seeds = self.seeds(keys["seeds"])
        self.n_runs += len(seeds)
        if self.n_runs > _MOST_RUNS:
            raise keys["seeds"].error(f"a plan may have {_MOST_RUNS:,} runs; use fewer seeds")
        chosen = {*own, *taken}
        if algorithm.pop_size:
            chosen.add("pop_size")
        fresh, keep_x = Cell(label, algorithm, algorithm, chosen, row, seeds), keys["keep_x"].flag()
        share, snapshots = keys["budget_share"].number(0, 10**9), keys["snapshots"].whole(2, 1000)
        if "evaluations" in keys or not fresh.is_of_files:
            budget = self.root.required("evaluations", keys, "25000")
            fresh.evaluations = round(share * budget.whole(1, 10**18))
            if entry.is_rival and not fresh.evaluations:
                raise budget.error("budget_share leaves no evaluation; raise it")
        if not entry.is_rival:
            with entry.id.blamed(keys):
                _resolve(fresh, keep_x)
            with keys["evaluations"].blamed():
                fresh.algorithm.checked_budget(fresh.evaluations)
        cell = self.cells.setdefault((label, row, fresh.evaluations), fresh)
        if cell is not fresh and _algorithm_digest(cell) != _algorithm_digest(fresh):
            raise entry.id.error(f"{cell} has other settings in another table; give it a label")
        cell.seeds = seeds if cell is fresh else tuple(sorted({*cell.seeds, *seeds}))
        cell.keep_x |= fresh.keep_x
        if curve is not None and not entry.is_rival:
            cell.snapshots = max(cell.snapshots, snapshots)
            cell.curves = list(dict.fromkeys([*cell.curves, curve]))
        return cell


def _check_files(cell: Cell) -> None:
    """Reads another tool's runs, so that what is wrong with them is told before anything runs."""
    row = cell.instance
    for seed, f in zip(cell.seeds, cell.fronts(cell.seeds), strict=True):
        try:
            row.conventions.check_possible(f, row.problem)
        except InputError as error:
            raise InputError(f"{cell}, seed {seed}: {error}") from None


def _resolve(cell: Cell, keep_x: bool) -> None:
    """Gives the cell's algorithm its sizes, for the problem and the budget."""
    outline, offer = cell.instance.problem.outline, cell.requested.offer_of(cell.instance.problem)
    chosen = cell.requested.for_budget(outline, max(cell.evaluations, 1), **offer).algorithm
    cell.algorithm, cell.keep_x = chosen.resolve(outline), keep_x
    if not on_cpu():
        with target("cpu"):
            cell.is_widened = cell.algorithm.batch_size > chosen.resolve(outline).batch_size


def _algorithm_digest(cell: Cell) -> str:
    return cell.algorithm.digest if cell.is_rival else fingerprint(cell.algorithm)


def _shared(keys: Keys) -> Keys:
    return {key: given for key, given in keys.items() if key in _RUN_KEYS or key not in _RESERVED}


def _seeds(given: Given) -> tuple[int, ...]:
    """The seeds that a count, a list or a range such as "1..30" names, in order."""
    if isinstance(given.value, str) and (ends := re.fullmatch(_SEED_RANGE, given.value)):
        given = dataclasses.replace(given, value=range(int(ends[1]), int(ends[2]) + 1))
    items = given.items()
    if items[0] is given:
        return tuple(range(given.whole(1, 10**6)))
    seeds = [item.whole(0, 2**32 - 1) for item in items]
    if len(set(seeds)) < len(seeds):
        raise given.error("seeds names a seed twice, which would count one run as two")
    return tuple(sorted(seeds))


def _analysis(keys: Keys, labels: list[str]) -> Analysis:
    return Analysis(
        summary=keys["summary"].choice(statistics.SUMMARIES),
        test=keys["test"].choice(statistics.TESTS),
        against=keys["against"].choice(labels) if "against" in keys else labels[0],
        holm=keys["holm"].flag(),
        alpha=keys["alpha"].number(0, 1),
    )
