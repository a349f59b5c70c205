import pytest

import jmoead
from jmoead import RunWarning
from tests.running.cases import corner, solve


@pytest.mark.parametrize(
    ("scale", "offset", "message"),
    [
        (1e-4, 5000, "resolve f2, which is 5000 at every point.*subtract"),
        (1e-9, -1, "resolve f2, which is -1 at every point.*jax_enable_x64"),
    ],
)
def test_an_objective_that_float32_makes_constant_warns(scale, offset, message):
    with pytest.warns(RunWarning, match=message):
        solve(corner(scale=scale, offset=offset))


def test_one_that_underflows_warns_and_one_that_is_constant_does_not():
    def tiny(x, args):
        return jmoead.Evaluation((x[0], 1e-50 * x[2]), 1 - x[0] - x[2])

    with pytest.warns(RunWarning, match="resolve f2, which is 0 at every point.*multiply"):
        solve(corner(fn=tiny))
    assert (solve(corner(scale=0, offset=3)).f[..., 1] == 3).all()
