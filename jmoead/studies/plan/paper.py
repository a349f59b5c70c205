"""What a paper prints and claims."""

import dataclasses
from typing import NamedTuple

from jmoead.studies.plan.model import Instance, Table

Place = tuple[str, str, str, int, str]
"""A value's table, algorithm, problem, number of objectives and indicator."""


class Published(NamedTuple):
    """One printed cell. `not_comparable` is the reason why it gets no verdict, or empty."""

    mean: float
    std: float
    not_comparable: str


class Claim(NamedTuple):
    """That `winner` beats each of `over` on more than half of `rows`, or on at least `share`."""

    text: str
    indicator: str
    winner: str
    over: list[str]
    by: str
    share: float | None
    rows: list[tuple[Table, Instance]]


@dataclasses.dataclass(frozen=True)
class Paper:
    """What a study is compared with.

    Attributes:
        own: The labels of the algorithms that the paper proposes.
        quick: The problems of a quick look.
    """

    credit: str
    own: list[str]
    values: dict[Place, Published]
    claims: list[Claim]
    quick: list[Instance]
