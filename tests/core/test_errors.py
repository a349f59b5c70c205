import pytest

from jmoead import InputError, algorithms


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(("moead-iar", "moead-ira"), ("MOEA/D-IRA", "moead-ira"), ("moaed", "moead")),
        *(
            ("nsga", "nsga"),
            ("nsga-ii", "nsga2'"),
            ("NSGA-III", "nsga3"),
            ("nsga-ii-sdr", "nsga2-sdr"),
        ),
    ],
)
def test_a_misspelt_id_suggests_the_right_one(typed, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}"):
        algorithms.get(typed)
