"""The built-in problems by id."""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from jmoead.errors import InputError, unknown_name
from jmoead.problem.problem import Problem
from jmoead.problems import pymoo_suites
from jmoead.problems.normalization import PREFIX, normalized
from jmoead.problems.settings import only
from jmoead.problems.suites import (
    cf,
    classic,
    combinatorial,
    constrained,
    control,
    dtlz,
    ipmop,
    lsmop,
    lz,
    maf,
    mnrp,
    mop,
    mw,
    real_world,
    uf,
    welded_beam,
    wfg,
    zdt,
)


class Description(NamedTuple):
    """One row of `jmoead list`: the sizes are the defaults, and `settings` is what `get` takes."""

    name: str
    source: str
    n_var: int
    n_obj: int
    n_constraints: int
    has_front: bool
    settings: tuple[str, ...]


class _Entry(NamedTuple):
    build: Callable[..., Problem]
    source: str
    # None stands for all that `build` takes.
    takes: tuple[str, ...] | None = None

    @property
    def settings(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.build).parameters) if self.takes is None else self.takes


def _suite(
    prefix: str,
    build: Callable[..., Problem],
    numbers: Iterable[int],
    source: str,
    fixed: Mapping[str, Collection[int]] | None = None,
) -> dict[str, _Entry]:
    """`fixed` says which members do not take a setting of the suite's constructor."""
    entries = {n: _Entry(functools.partial(build, n), source) for n in numbers}
    for setting, members in (fixed or {}).items():
        for n in members:
            takes = tuple(other for other in entries[n].settings if other != setting)
            entries[n] = entries[n]._replace(takes=takes)
    return {f"{prefix}{n}": entry for n, entry in entries.items()}


def _mnrp(customers: int, requirements: int) -> _Entry:
    return _Entry(functools.partial(mnrp.mnrp, customers, requirements), "Luo et al. 2018")


_ENTRIES = {
    **_suite("zdt", zdt.zdt, zdt.MEMBERS, "Zitzler, Deb & Thiele 2000"),
    **_suite("dtlz", dtlz.dtlz, dtlz.MEMBERS, "Deb, Thiele, Laumanns & Zitzler 2005"),
    **_suite("scaled-dtlz", dtlz.scaled_dtlz, (1, 2), "Deb & Jain 2014"),
    **_suite("inverted-dtlz", dtlz.inverted_dtlz, (1, 2), "Jain & Deb 2014"),
    **_suite("uf", uf.uf, uf.MEMBERS, "Zhang et al. 2009 (CEC 2009)"),
    **_suite("lz", lz.lz, lz.MEMBERS, "Li & Zhang 2009"),
    **_suite("wfg", wfg.wfg, wfg.MEMBERS, "Huband, Hingston, Barone & While 2006"),
    **_suite("maf", maf.maf, maf.MEMBERS, "Cheng et al. 2017", {"n_var": maf.POLYGONS}),
    **_suite("lsmop", lsmop.lsmop, lsmop.MEMBERS, "Cheng, Jin, Olhofer & Sendhoff 2017"),
    **_suite("mop", mop.mop, mop.MEMBERS, "Liu, Gu & Zhang 2014"),
    **_suite("ipmop", ipmop.ipmop, ipmop.MEMBERS, "Fan et al. 2015"),
    **{f"mnrp-{u}-{n}": _mnrp(u, n) for u, n in mnrp.SIZES},
    "bnh": _Entry(classic.bnh, "Binh & Korn 1997"),
    "osy": _Entry(classic.osy, "Osyczka & Kundu 1995"),
    "tnk": _Entry(classic.tnk, "Tanaka et al. 1995"),
    "welded-beam": _Entry(welded_beam.welded_beam, "Deb 2001"),
    "c1-dtlz1": _Entry(constrained.c1_dtlz1, "Jain & Deb 2014"),
    "c2-dtlz2": _Entry(constrained.c2_dtlz2, "Jain & Deb 2014"),
    **_suite("mw", mw.mw, mw.MEMBERS, "Ma & Wang 2019", {"n_obj": mw.TWO_OBJECTIVES}),
    **_suite("cf", cf.cf, cf.MEMBERS, "Zhang et al. 2009 (CEC 2009)"),
    **_suite("re", real_world.real_world, real_world.MEMBERS, "Tanabe & Ishibuchi 2020"),
    "pendulum": _Entry(control.pendulum, "this library"),
    "cart-pole": _Entry(control.cart_pole, "this library"),
    "tsp": _Entry(combinatorial.tsp, "random instances"),
    "flow-shop": _Entry(combinatorial.flow_shop, "random instances"),
    "knapsack": _Entry(combinatorial.knapsack, "random instances"),
}


def names() -> list[str]:
    """The ids of the built-in problems, suite by suite."""
    return list(_ENTRIES)


def get(
    name: str,
    *,
    n_var: int | None = None,
    n_obj: int | None = None,
    k: int | None = None,
    **settings: Any,
) -> Problem:
    """A built-in problem by id. A setting that is None keeps its default.

    Args:
        name: One of `names()`, any `mnrp-U-n`, or `pymoo:NAME` for one of pymoo's. The prefix
            `normalized-` applies `normalized`.
        n_var: The number of variables. Where it is fixed, only that value is accepted.
        n_obj: The number of objectives, likewise.
        k: The number of position variables of a WFG problem.
        **settings: The other keywords of the suite's constructor: `form`, `base`, `machines`,
            `width` or `seed`, or those of pymoo's class.

    Examples:
        >>> problem = jmoead.problems.get("dtlz2", n_obj=5)
        >>> problem.n_var, problem.n_obj
        (14, 5)
    """
    entry = _entry(name)
    sizes = {"n_var": n_var, "n_obj": n_obj}
    given = {key: v for key, v in {**sizes, "k": k, **settings}.items() if v is not None}
    accepted = entry.settings
    for key in given:
        if key not in accepted and key not in sizes:
            remedy = f"it takes {', '.join(accepted)}" if accepted else "it takes none"
            raise InputError(f"{name} has no setting {key!r}; {remedy}", about=key)
    problem = entry.build(**{key: value for key, value in given.items() if key in accepted})
    for key, value in sizes.items():
        only(name, key, value, getattr(problem, key))
    return problem


def describe(name: str) -> Description:
    """The source, default sizes and settings of one id."""
    entry = _entry(name)
    problem = entry.build()
    return Description(
        name=name,
        source=entry.source,
        n_var=problem.n_var,
        n_obj=problem.n_obj,
        n_constraints=problem.n_constraints,
        has_front=problem.front is not None,
        settings=entry.settings,
    )


def is_id(name: str) -> bool:
    """Whether this is an id for `get`, which need not be among `names()`."""
    if name.startswith(pymoo_suites.PREFIX):
        return True  # `get` says best what is wrong with one of these.
    try:
        _entry(name)
    except InputError:
        return False
    return True


def _entry(name: str) -> _Entry:
    if not isinstance(name, str):
        raise InputError(f"a problem's id is a string such as 'zdt1', not {type(name).__name__}")
    if name in _ENTRIES:
        return _ENTRIES[name]
    if sizes := re.fullmatch(r"mnrp-(\d{1,12})-(\d{1,12})", name):
        return _mnrp(*map(int, sizes.groups()))
    if name.startswith(pymoo_suites.PREFIX):
        theirs = name.removeprefix(pymoo_suites.PREFIX)
        takes = pymoo_suites.settings_of(theirs)
        return _Entry(functools.partial(pymoo_suites.build, theirs), "pymoo", takes)
    if name.startswith(PREFIX):
        plain = _entry(name.removeprefix(PREFIX))
        # `wraps` passes the signature on, from which the settings are read.
        build = functools.wraps(plain.build)(lambda **given: normalized(plain.build(**given)))
        return plain._replace(build=build)
    raise unknown_name("problem", name, _ENTRIES, hint="`jmoead list` shows the built-in ones")
