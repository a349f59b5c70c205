"""The entries of `problems` and `algorithms`, one for each id and each point of a grid."""

import dataclasses
import difflib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jmoead.documents.given import Given, Keys
from jmoead.studies.plan.patterns import written_out
from jmoead.studies.plan.rivals import KINDS

_MOST_CELLS = 10_000


@dataclasses.dataclass(frozen=True)
class Entry:
    """One problem or algorithm as the plan names it.

    Attributes:
        id: An id, `file.py:name`, the object itself, or the source of a rival tool's column.
        keys: Its other keys, of which a grid has chosen one value each.
        grid: The values chosen where there was a choice.
        family: The label without those values.
    """

    id: Given
    label: Given | None
    keys: Keys
    grid: dict[str, Any] = dataclasses.field(default_factory=dict)
    family: str = ""

    @property
    def is_rival(self) -> bool:
        return self.id.key in KINDS

    def named(self, name: str) -> "Entry":
        """A copy whose family is its label, or else `name`."""
        return dataclasses.replace(self, family=name if self.label is None else self.label.text())

    def labelled(self, unsaid: tuple[str, ...] = ()) -> str:
        """The family, with the grid's values in place of `{key}` or after it."""
        label, rest = self.family, []
        for key, value in self.grid.items():
            if f"{{{key}}}" in label:
                label = label.replace(f"{{{key}}}", as_label(value))
            elif key not in unsaid:
                rest.append(f"{key}={as_label(value)}")
        return f"{label} ({', '.join(rest)})" if rest else label


def as_label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def entries(listed: Given, kinds: tuple[str, ...] = ()) -> Iterator[Entry]:
    """One entry for each id, with ranges such as "uf1..10" written out.

    Args:
        listed: The entries as the plan has them.
        kinds: Keys that may stand in place of `id`.
    """
    for item in listed.items():
        keys = item.fields() if isinstance(item.value, Mapping) else {"id": item}
        if named := [key for key in kinds if key in keys]:
            if other := next((key for key in ("id", *named[1:]) if key in keys), None):
                raise keys[other].error(f"an entry has {other} or {named[0]}; leave one out")
            if named[0] == "fronts":
                item.required("label", keys, '"RVEA"')
            # A pattern stays among the keys, so that a case can change it.
            rest = {key: keys[key] for key in keys if key not in ("function", "label")}
            yield Entry(keys[named[0]], keys.get("label"), rest)
            continue
        for key in keys if "id" not in keys else ():
            if difflib.get_close_matches(key, kinds, cutoff=0.8):
                keys[key].check_key(kinds)
        if "id" not in keys and "name" in keys:
            raise keys["name"].error(
                "unknown key 'name'; write id for what to run, label to name it"
            )
        ids = item.required("id", keys, '"zdt1" or id = "moead-de"')
        rest = {key: given for key, given in keys.items() if key not in ("id", "label")}
        for given in ids.items():
            for name in written_out(given.value):
                yield Entry(dataclasses.replace(given, value=name), keys.get("label"), rest)


def grid(entry: Entry, whole: tuple[str, ...]) -> Iterator[Entry]:
    """Every combination of the entry's lists, except those under the keys `whole`."""
    choices = {key: [given] if key in whole else given.items() for key, given in entry.keys.items()}
    check_cells(math.prod(map(len, choices.values())), entry.id)
    for chosen in itertools.product(*choices.values()):
        keys = dict(zip(choices, chosen, strict=True))
        varied = {key: given.value for key, given in keys.items() if len(choices[key]) > 1}
        yield dataclasses.replace(entry, keys=keys, grid=varied)


def check_cells(count: int, culprit: Given) -> None:
    """Refuses a plan that has at least `count` cells, if those are too many."""
    if count > _MOST_CELLS:
        raise culprit.error(
            f"this makes {count:,} or more cells, and a plan may have {_MOST_CELLS:,}; shorten "
            "its lists, or split it into several plans"
        )


def limited(found: Iterable[Entry]) -> list[Entry]:
    """The entries, unless there are more of them than a plan may have cells."""
    kept = list(itertools.islice(found, _MOST_CELLS + 1))
    check_cells(len(kept), kept[-1].id)
    return kept
