import pytest

from jmoead import RunWarning
from tests.running.cases import corner, solve


@pytest.mark.parametrize(
    ("scale", "offset", "message"),
    [
        (1e-4, 5000, "resolve f2, which is 5000 at every point.*subtract"),
        (1e-9, -1, "resolve f2, which is -1 at every point.*jax_enable_x64"),
        (1e-50, 0, "resolve f2, which is 0 at every point.*multiply"),
    ],
)
def test_an_objective_that_float32_makes_constant_warns(scale, offset, message):
    with pytest.warns(RunWarning, match=message):
        solve(corner(scale=scale, offset=offset))
