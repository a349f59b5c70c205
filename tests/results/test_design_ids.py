"""The column `design`, which numbers a front's rows and means nothing to what reads them."""

import numpy as np
import pandas
import pytest

from jmoead import Problem
from jmoead.engines.initial import checked_initial
from jmoead.fronts.front import read_front
from tests.results.made import design, noisy_design, result_of
from tests.results.test_estimates import reading

F = [[1.5, 4], [2, 3], [3, 0]]


def test_the_id_is_the_index_and_gives_way_to_a_users_column(tmp_path):
    result = result_of(F, variable_names=["design"]).replace(x=np.float32([[7], [8], [9]]))
    result.to_csv(tmp_path / "a.csv")
    result.to_excel(tmp_path / "a.xlsx")
    files = pandas.read_csv(tmp_path / "a.csv"), pandas.read_excel(tmp_path / "a.xlsx")
    for table in (result.to_frame(), *files):
        assert list(table) == ["f1", "f2", "design", "design_"]
        assert table["design"].tolist() == [7, 8, 9]
        assert table["design_"].tolist() == table.index.tolist() == [0, 1, 2]


@pytest.mark.parametrize("has_result", [False, True])
@pytest.mark.parametrize(
    "result",
    [
        result_of(F),
        result_of(F, objective_names=["mass", "cost"]),
        result_of(F, objective_names=["mass", "design"], variable_names=["width"]),
        result_of(F, variable_names=["design"]).replace(x=np.float32([[0.5], [1], [2]])),
        design(),
        noisy_design(),
    ],
)
def test_a_front_reads_as_it_does_without_its_ids(result, has_result, tmp_path):
    if has_result:
        result.save(tmp_path / "result.npz")
    frame, path, found = result.to_frame(), tmp_path / "front.csv", []
    for table in (frame, frame.iloc[:, :-1]):
        table.to_csv(path, index=False)
        found.append([reading(path, n_obj=n_obj) for n_obj in (None, 2, 3)])
    assert found[0] == found[1]


def test_only_a_last_column_of_whole_numbers_is_taken_for_ids(tmp_path):
    for text, columns in {
        "mass,cost,design\n1.5,4,17\n2,3,5\n": ["mass", "cost"],
        "mass,cost,design\n1.5,4,0.5\n2,3,5\n": ["mass", "cost", "design"],
        "mass,design,cost\n1.5,17,4\n2,5,3\n": ["mass", "design", "cost"],
        "mass,design\n1.5,17\n2,5\n": ["mass", "design"],
    }.items():
        (path := tmp_path / "a.csv").write_text(text)
        assert read_front(path).columns == columns


@pytest.mark.parametrize("names", [None, ["design"]])
def test_a_frame_starts_a_run_at_its_variables(names):
    result = result_of(F, variable_names=names).replace(x=np.float32([[7], [8], [9]]))
    problem = Problem(None, [0], [99], n_obj=2, variable_names=names)
    assert checked_initial(result.to_frame(), problem).x.tolist() == [[7], [8], [9]]
