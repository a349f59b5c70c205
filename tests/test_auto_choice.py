"""What `auto` chooses for a problem and a budget, and how settings adjust that. Nothing is run."""

import json

import jax
import numpy as np
import pytest

import jmoead
from jmoead import algorithms, parts, problems
from jmoead.algorithms.registry import recipe_of
from jmoead.engines.aspiration import aim_at
from jmoead.engines.configuration import describe
from jmoead.engines.surrogate import Surrogate
from jmoead.engines.surrogate.handover import Handover

PROBLEM = problems.get("zdt1", n_var=3)
OUTLINE = PROBLEM.outline
BUDGETS = 120, 2500, 10_000, 10**6


def chosen(algorithm, budget, outline=OUTLINE, **options):
    return algorithm.for_budget(outline, budget, **options).algorithm.resolve(outline)


@pytest.mark.parametrize("budget", [10, 11, 19, 120, 300, 301, 2500, 9999])
def test_a_small_budget_gets_the_surrogate(budget):
    algorithm, method = algorithms.auto().for_budget(OUTLINE, budget)
    assert isinstance(algorithm, Surrogate) and algorithm.name == "auto"
    assert algorithm.resolve(OUTLINE).pop_size <= budget / 2
    assert isinstance(algorithm, Handover) == (budget > 300) == ("population" in method)


@pytest.mark.parametrize(
    ("n_var", "pop_size", "budget", "working"),
    [
        (30, None, 99_999, 100),
        (30, None, 100_000, 200),
        (30, 150, 300_000, 600),
        (30, 1000, 300_000, 1000),
        (100, None, 300_000, 100),
        (10, 20, 10**8, 1200),
    ],
)
def test_the_budget_sets_the_working_population_but_not_the_answer(
    n_var, pop_size, budget, working
):
    problem, auto = problems.get("zdt1", n_var=n_var), algorithms.auto(pop_size=pop_size)
    chosen = auto.for_budget(problem.outline, budget)[0].resolve(problem.outline)
    answer = pop_size or 100
    assert (chosen.pop_size, chosen.batch_size) == (working, answer)
    assert (chosen.archive.answer_size or working) == answer


def test_other_variables_an_aspiration_and_a_switch_keep_the_population():
    binary, auto = problems.get("mnrp-15-40").outline, algorithms.auto()
    assert chosen(auto, 10**6, binary).pop_size == chosen(auto, 10**6, aimed=True).pop_size == 100
    assert chosen(algorithms.auto(widen=False), 10**6).pop_size == 100
    assert chosen(algorithms.auto(surrogate=False, pop_size=20), 120).pop_size == 20
    assert chosen(algorithms.auto(surrogate=False), 120).pop_size == 24
    many = problems.zdt(1, n_var=500).outline
    assert chosen(auto, 10, many).pop_size == 5
    assert chosen(algorithms.auto(strategy=False), 1000, many).most_answers(many) == 100


@pytest.mark.parametrize(
    ("n_var", "budget", "options", "engine"),
    [
        (100, 50_000, {}, "Auto"),
        (101, 299, {}, "Auto"),
        (101, 300, {}, "Strategy"),
        (500, 99_999, {}, "Strategy"),
        (500, 100_000, {}, "Relay"),
        (500, 100_000, {"equalities": True}, "Auto"),
    ],
)
def test_many_variables_get_the_strategy(n_var, budget, options, engine):
    outline = problems.zdt(1, n_var=n_var).outline
    assert type(chosen(algorithms.auto(), budget, outline, **options)).__name__ == engine
    assert type(chosen(algorithms.auto(strategy=False), budget, outline)).__name__ == "Auto"


@pytest.mark.parametrize("budget", [10, 120, 1000])
def test_there_is_room_for_known_points_and_workers(budget):
    for known in (3, 100, 127, 128, 400):
        algorithm = chosen(algorithms.auto(), budget, known=known)
        assert known < algorithm.memory_size
        # So that one more row of a log compiles nothing.
        assert algorithm.pop_size == chosen(algorithms.auto(), budget).pop_size
    for algorithm in (algorithms.auto(), algorithms.moead_gp()):
        assert chosen(algorithm, budget, workers=8).generation_size >= 8
    given = algorithms.moead_gp(pop_size=5, batch_size=2, model_size=50)
    assert chosen(given, budget, workers=8).settings() == given.settings()


@pytest.mark.parametrize("budget", BUDGETS)
def test_a_name_is_only_a_label(budget):
    usual = chosen(algorithms.auto(), budget)
    for renamed in algorithms.auto(name="mine"), algorithms.auto().replace(name="mine"):
        algorithm = chosen(renamed, budget)
        assert describe(algorithm) == describe(usual) | {"name": "mine"}
        assert algorithm.avoids_repeats and algorithm.answers_from_trials
    impostor = algorithms.moead_de(name="auto")
    assert impostor.for_budget(OUTLINE, budget) == (impostor, None)
    assert not impostor.avoids_repeats and not impostor.answers_from_trials


@pytest.mark.parametrize("budget", BUDGETS)
def test_the_choice_is_made_once(budget):
    algorithm = chosen(algorithms.auto(), budget)
    assert all(describe(chosen(algorithm, other)) == describe(algorithm) for other in BUDGETS)


# The recipe's own value is 0.7, and a wide run's 0.55.
@pytest.mark.parametrize("de_scale", [0.6, 0.7])
@pytest.mark.parametrize(
    "spelling",
    [
        lambda value: {"de_scale": value},
        lambda value: {"crossover.operators.2.de_scale": value},
        lambda value: {"crossover": {"operators": {"2": {"de_scale": value}}}},
    ],
)
def test_a_setting_holds_in_each_method_and_changes_nothing_else(spelling, de_scale):
    own = algorithms.auto(**spelling(de_scale)).configure(name="auto")
    for budget in 10_000, 10**6:
        expected = chosen(algorithms.auto(), budget).configure(de_scale=de_scale, keep=())
        assert describe(chosen(own, budget)) == describe(expected)
    assert chosen(own, 2500).successor.settings()["de_scale"] == de_scale
    assert describe(chosen(own, 120)) == describe(chosen(algorithms.auto(), 120))


def test_a_wide_run_keeps_a_given_part_whole():
    portfolio = parts.Portfolio(operators=(parts.DE(de_scale=0.3), parts.SBX()))
    for own in (
        algorithms.auto(crossover=portfolio),
        algorithms.auto(operators=portfolio.operators, even_share=0.15),
        algorithms.auto().replace(crossover=portfolio),
    ):
        wide = chosen(own, 10**6)
        assert wide.pop_size == 1200 and describe(wide.crossover) == describe(portfolio)
    mating = chosen(algorithms.auto(neighbor_rate=0.2), 10**6).mating
    assert describe(mating) == describe(parts.DirectedMating(neighbor_rate=0.2))
    assert chosen(algorithms.auto(scouts=None, batch_size=7), 10**6).batch_size == 7


@pytest.mark.parametrize(
    ("settings", "budget", "points"),
    [
        ({"pop_size": 20}, 120, 20),
        ({"pop_size": 20, "batch_size": 3}, 2500, 20),
        ({"archive": None, "allocation": "utility-tournament"}, 2500, 100),
        ({"weights": np.random.default_rng(0).random((9, 2))}, 2500, 9),
    ],
)
def test_pop_size_is_the_most_points_in_any_methods_answer(settings, budget, points):
    def run(de_scale):
        algorithm = chosen(algorithms.auto(de_scale=de_scale, **settings), budget)
        state = algorithm.init(jax.random.key(0), PROBLEM, evaluations=budget)
        return algorithm.result(algorithm.step(state, PROBLEM))

    result = jax.eval_shape(run, 0.5)
    assert result.f.shape == (points, 2) and result.pop_size == 10


@pytest.mark.parametrize(
    "algorithm",
    [
        algorithms.auto(),
        algorithms.auto(name="mine", pop_size=20, de_scale=0.7),
        algorithms.auto(**{"crossover.operators.0.crossover_eta": 5}, scouts=None),
        algorithms.moead_frrmab().replace(name="mine", weights=[[1, 0], [1, 1], [1, 2], [0, 1]]),
        algorithms.moead_de(scalarizing="pbi", theta=3),
    ],
)
def test_a_changed_or_renamed_copy_can_be_built_again(algorithm):
    stored = json.loads(json.dumps(recipe_of(algorithm)))
    assert describe(algorithms.get(stored["id"], **stored["settings"])) == describe(algorithm)


def test_what_settings_cannot_say_has_no_recipe():
    assert recipe_of(algorithms.moead_de(crossover=parts.Chain(parts.SBX(), parts.DE()))) is None
    assert recipe_of(chosen(algorithms.auto(), 2500)) is None


def test_a_wide_run_keeps_to_the_callers_sizes():
    problem = jmoead.Problem(lambda x: x[:5], [0] * 6, [1] * 6)
    wide = chosen(algorithms.auto(pop_size=48), 300_000, problem.outline)
    assert (wide.pop_size, wide.batch_size, wide.most_answers(problem.outline)) == (600, 48, 48)
    aimed = aim_at(wide, np.ones((1, 5)), problem.outline)
    first = jax.eval_shape(lambda: aimed.init(jax.random.key(0), problem, evaluations=999))
    assert jax.eval_shape(aimed.result, first).f.shape == (48, 5)
    assert chosen(algorithms.auto(answer_size=10), 999).most_answers(OUTLINE) == 10
    with pytest.raises(jmoead.InputError, match="too few for 5 objectives"):
        chosen(algorithms.auto(pop_size=4), 300_000, problem.outline)


@pytest.mark.parametrize("budget", [299, 300, 2999, 3000, 10**6])
def test_a_given_size_holds_with_many_variables(budget):
    outline = problems.zdt(1, n_var=500).outline
    assert chosen(algorithms.auto(pop_size=60), budget, outline).pop_size == 60


@pytest.mark.parametrize(("shares", "reals", "engine"), [(500, 1, "Auto"), (5, 500, "Strategy")])
def test_many_shares_keep_the_population(shares, reals, engine):
    variables = jmoead.variables.Simplex(shares), jmoead.variables.Real(0, 1, shape=reals)
    outline = jmoead.Problem(lambda x: x[0][:2], variables=variables).outline
    assert type(chosen(algorithms.auto(), 20_000, outline)).__name__ == engine
