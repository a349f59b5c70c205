"""Benchmark problems with their true fronts: `get("uf1")`, or a suite's own constructor."""

from jmoead.problems.catalog import get, names
from jmoead.problems.normalization import normalized
from jmoead.problems.suites.cf import cf
from jmoead.problems.suites.classic import bnh, osy, tnk
from jmoead.problems.suites.combinatorial import flow_shop, knapsack, tsp
from jmoead.problems.suites.constrained import c1_dtlz1, c2_dtlz2, cf1
from jmoead.problems.suites.control import cart_pole, pendulum
from jmoead.problems.suites.dtlz import dtlz, inverted_dtlz, scaled_dtlz
from jmoead.problems.suites.ipmop import ipmop
from jmoead.problems.suites.lsmop import lsmop
from jmoead.problems.suites.lz import lz
from jmoead.problems.suites.maf import maf
from jmoead.problems.suites.mnrp import mnrp
from jmoead.problems.suites.mop import mop
from jmoead.problems.suites.mw import mw
from jmoead.problems.suites.real_world import real_world
from jmoead.problems.suites.uf import uf
from jmoead.problems.suites.welded_beam import welded_beam
from jmoead.problems.suites.wfg import wfg
from jmoead.problems.suites.zdt import zdt

__all__ = [
    "bnh",
    "c1_dtlz1",
    "c2_dtlz2",
    "cart_pole",
    "cf",
    "cf1",
    "dtlz",
    "flow_shop",
    "get",
    "inverted_dtlz",
    "ipmop",
    "knapsack",
    "lsmop",
    "lz",
    "maf",
    "mnrp",
    "mop",
    "mw",
    "names",
    "normalized",
    "osy",
    "pendulum",
    "real_world",
    "scaled_dtlz",
    "tnk",
    "tsp",
    "uf",
    "welded_beam",
    "wfg",
    "zdt",
]
