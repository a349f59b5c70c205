"""Broadcasting across ranks that `jax_numpy_rank_promotion="raise"` allows."""

from typing import Any

import numpy as np


def aligned(*arrays: Any) -> tuple[Any, ...]:
    """JAX or NumPy arrays, with leading axes of length 1 up to the highest rank among them."""
    rank = max(map(np.ndim, arrays))
    return tuple(a[(None,) * (rank - a.ndim)] if 0 < np.ndim(a) < rank else a for a in arrays)
