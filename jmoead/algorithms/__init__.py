"""Algorithms by id or by constructor, and the engines to write your own recipe on."""

from jmoead.algorithms.au import moead_au, moead_du
from jmoead.algorithms.auto import auto
from jmoead.algorithms.awa import moead_awa, moead_uraw
from jmoead.algorithms.ccmo import ccmo
from jmoead.algorithms.cmopso import cmopso
from jmoead.algorithms.dae import moead_dae
from jmoead.algorithms.dd import moead_dd
from jmoead.algorithms.de import moead_de
from jmoead.algorithms.dpaw import moead_dpaw
from jmoead.algorithms.dra import moead_dra
from jmoead.algorithms.eag import eag_moead
from jmoead.algorithms.es import moead_es
from jmoead.algorithms.frrmab import moead_frrmab
from jmoead.algorithms.gp import moead_gp
from jmoead.algorithms.gr import moead_gr
from jmoead.algorithms.gra import moead_gra
from jmoead.algorithms.grad import moead_grad
from jmoead.algorithms.ibmoead import (
    ibmoead,
    ibmoead_ep,
    ibmoead_n,
    ibmoead_n_star,
    ibmoead_rai,
    moead_pbi_archive,
)
from jmoead.algorithms.ip import moead_ip, moead_pbi_ip
from jmoead.algorithms.ira import (
    moead_ira,
    moead_ira_dra,
    moead_ira_gra,
    moead_ira_variant_1,
    moead_ira_variant_2,
)
from jmoead.algorithms.lws import moead_lws
from jmoead.algorithms.m2m import moead_m2m
from jmoead.algorithms.moead import moead, moead_pbi, moead_ws
from jmoead.algorithms.nsga import age_moea, nsga2, nsga2_sdr, nsga3
from jmoead.algorithms.registry import get, names
from jmoead.algorithms.rvea import rvea
from jmoead.algorithms.sms import sms_emoa
from jmoead.algorithms.stm import moead_ir, moead_stm
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.decomposition import Decomposition
from jmoead.engines.decomposition.dual_population import DualPopulation
from jmoead.engines.engine import Engine
from jmoead.engines.generational import Generational
from jmoead.engines.state import Batch, State

__all__ = [
    "Algorithm",
    "Batch",
    "Decomposition",
    "DualPopulation",
    "Engine",
    "Generational",
    "State",
    "age_moea",
    "auto",
    "ccmo",
    "cmopso",
    "eag_moead",
    "get",
    "ibmoead",
    "ibmoead_ep",
    "ibmoead_n",
    "ibmoead_n_star",
    "ibmoead_rai",
    "moead",
    "moead_au",
    "moead_awa",
    "moead_dae",
    "moead_dd",
    "moead_de",
    "moead_dpaw",
    "moead_dra",
    "moead_du",
    "moead_es",
    "moead_frrmab",
    "moead_gp",
    "moead_gr",
    "moead_gra",
    "moead_grad",
    "moead_ip",
    "moead_ir",
    "moead_ira",
    "moead_ira_dra",
    "moead_ira_gra",
    "moead_ira_variant_1",
    "moead_ira_variant_2",
    "moead_lws",
    "moead_m2m",
    "moead_pbi",
    "moead_pbi_archive",
    "moead_pbi_ip",
    "moead_stm",
    "moead_uraw",
    "moead_ws",
    "names",
    "nsga2",
    "nsga2_sdr",
    "nsga3",
    "rvea",
    "sms_emoa",
]
