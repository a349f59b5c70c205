"""The decomposition engine with Newton steps onto constraints, and along them."""

from jmoead.engines.newton.engine import NewtonDecomposition, walkers_for

__all__ = ["NewtonDecomposition", "walkers_for"]
