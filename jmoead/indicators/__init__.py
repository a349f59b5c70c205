"""Quality indicators for sets of objective vectors, all of which are minimised.

Each takes `f` of shape (..., points, n_obj) and gives a value of shape (...), under `jit` and
`vmap` too. Rows that `mask` leaves out, or that hold a NaN or an infinity, are ignored.

Values that are not traced are scored on the host, and give NumPy float64.
"""

from jmoead.indicators._distances import epsilon, gd, igd, igd_plus, spread
from jmoead.indicators._hypervolume import hypervolume, hypervolume_method

__all__ = ["epsilon", "gd", "hypervolume", "hypervolume_method", "igd", "igd_plus", "spread"]
