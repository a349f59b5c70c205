"""Multi-objective optimisation by decomposition (the MOEA/D family) in JAX."""

from jmoead import algorithms, indicators, parts, plot, problems, sorting, variables
from jmoead.core.values import Evaluation
from jmoead.core.version import __version__
from jmoead.core.warning import RunWarning
from jmoead.errors import InputError
from jmoead.evaluation.problem import Problem
from jmoead.results.result import Result, load
from jmoead.results.scoring import Scorer
from jmoead.running.devices.cores import use_all_cores
from jmoead.running.minimize import minimize
from jmoead.running.optimizer import Optimizer
from jmoead.running.pure import run
from jmoead.studies.study import study
from jmoead.xla.platform import target

__all__ = [
    "Evaluation",
    "InputError",
    "Optimizer",
    "Problem",
    "Result",
    "RunWarning",
    "Scorer",
    "__version__",
    "algorithms",
    "indicators",
    "load",
    "minimize",
    "parts",
    "plot",
    "problems",
    "run",
    "sorting",
    "study",
    "target",
    "use_all_cores",
    "variables",
]
