"""What `from_pymoo` makes of pymoo's variables."""

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real

from jmoead import InputError, Problem


class Noting(ElementwiseProblem):
    def __init__(self, **options):
        super().__init__(n_obj=2, **options)
        self.seen = []

    def _evaluate(self, x, out, *_, **__):
        self.seen.append(x)
        out["F"] = 0, 0


def test_variables_arrive_in_the_order_of_declaration():
    names = [f"x{k}" for k in range(1, 12)]
    peer = Noting(vars={name: Real(bounds=(0, 11)) for name in names})
    Problem.from_pymoo(peer).evaluate({name: k for k, name in enumerate(names)})
    assert list(peer.seen[0].values()) == list(range(11))


def test_fixed_bits_stay_fixed():
    bits = Problem.from_pymoo(Noting(n_var=3, vtype=bool, xl=np.r_[0, 1, 0], xu=np.r_[1, 1, 0]))
    assert (bits.lower.tolist(), bits.upper.tolist()) == ([0, 1, 0], [1, 1, 0])
    assert Problem.from_pymoo(Noting(n_var=2, vtype=bool)).upper.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vars": {"a": Real(bounds=(0, 1)), "b": Real()}}, "'b' has no bounds"),
        ({"vars": {"b": Integer(bounds=(0, None))}}, "'b' has no bounds"),
        ({"vars": {"c": Choice(options=[])}}, "'c' has no options"),
        ({"xl": np.zeros(2), "xu": np.ones(2)}, "no n_var"),
        ({"n_var": 3, "xl": np.zeros(2), "xu": np.ones(2)}, "do not fit its n_var"),
        ({"n_var": 3}, "no bounds"),
    ],
)
def test_what_is_missing_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        Problem.from_pymoo(Noting(**options))


def test_a_problem_can_be_told_to_be_a_permutation():
    peer = Noting(n_var=4)
    problem = Problem.from_pymoo(peer, permutation=True)
    problem.evaluate([2, 0, 3, 1])
    assert set(problem.space.layout.column_kinds) == {"permutation"}
    assert peer.seen[0].tolist() == [2, 0, 3, 1] and peer.seen[0].dtype.kind == "i"


def test_choices_can_be_their_options():
    variables = {
        "on": Binary(),
        "metal": Choice(options=["tin", "copper"]),
        "n": Choice(options=[5, 0]),
    }
    peer, point = Noting(vars=variables), {"on": True, "metal": "copper", "n": 0}
    problem = Problem.from_pymoo(peer, options=True)
    problem.evaluate(point)
    assert peer.seen == [point] and peer.seen[0]["on"] is True
    assert problem.space.users_values(problem.space.layout.flatten(point, np)) == point
