import re

import moocore
import numpy as np
import pytest

import jmoead
from jmoead.cli import _gain
from tests.results.made import result_of, with_trials

ENDS = [[0, 1], [1, 0]]


def finished(result, budget=100, stopped="budget"):
    return result.with_info(budget=budget, stopped=stopped)


def test_the_gain_of_trials():
    def line(stopped="budget", **options):
        f = [*ENDS, [2, 2], [0.5, 0.5], *ENDS, [0.5, 0.5], [2, 2], *ENDS, [0.9, 0.9], [0.5, 0.5]]
        problem = jmoead.Problem(None, [0], [1], n_obj=2, **options)
        result = with_trials(problem, np.zeros((12, 1)), f, runs=np.arange(12) // 4)
        return _gain.line(finished(result, 4, stopped), _gain.glimpse_for(4))

    # They end at 0.46, from 0.21, 0.46 and 0.22.
    words = "gained 52% of the hypervolume (median of 3 seeds; 0% to 54%)"
    assert line() == f"The last quarter of the budget {words}"
    assert line("stop_after") is None and line(noisy=True) is None


@pytest.mark.parametrize(("spent", "part"), [(76, "quarter"), (80, "20%"), (90, None)])
def test_an_answer_may_get_worse_and_be_seen_late(spent, part):
    glimpse = _gain.glimpse_for(100)
    glimpse(result_of([*ENDS, [0.5, 0.5]]).replace(evaluations=np.int32(spent)))
    line = _gain.line(finished(result_of([*ENDS, [0.6, 0.6]])), glimpse)
    assert line == (part and f"The last {part} of the budget lost 24% of the hypervolume")


def test_the_gain_of_a_jax_function_is_that_since_a_pause(command):
    out = command("run zdt1 --n-var 5 -a moead-de --pop-size 20 -e 1200").out
    problem = jmoead.problems.get("zdt1", n_var=5)
    algorithm = jmoead.algorithms.get("moead-de", pop_size=20)
    before, after = (
        jmoead.minimize(problem, algorithm, evaluations=1200, stop_after=count).front()[1]
        for count in (900, 1200)
    )
    low, span = after.min(0), np.ptp(after, axis=0)
    volumes = [moocore.hypervolume((f - low) / span, ref=1.1) for f in (before, after)]
    printed = re.search(
        r"The last quarter of the budget gained ([\d.]+)% of the hypervolume\n", out
    )
    assert float(printed[1]) == pytest.approx(100 * (1 - volumes[0] / volumes[1]), rel=0.1)


def test_a_glimpse_is_taken_at_its_count_and_leaves_the_run_alone():
    problem, glimpse = jmoead.problems.get("zdt1", n_var=5), _gain.glimpse_for(1200)
    algorithm = jmoead.algorithms.get("moead-de", pop_size=20)
    seen, unseen = (
        jmoead.minimize(problem, algorithm, evaluations=1200, callback=callback)
        for callback in (glimpse, None)
    )
    assert glimpse.answer.evaluations == 900 and np.array_equal(seen.x, unseen.x)
