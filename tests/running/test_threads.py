"""Seeds share a CPU's cores by threads, with the results that one core gives."""

import threading

import chex
import jax
import jax.numpy as jnp
import pytest

import jmoead
from jmoead.running.devices import cores, threads

ZDT1 = jmoead.problems.get("zdt1", n_var=5)


def on_cores(count, monkeypatch, problem, algorithm, **options):
    monkeypatch.setattr(cores, "core_count", lambda: count)
    monkeypatch.setattr(cores, "_chosen_devices", lambda: None)
    return jmoead.minimize(problem, algorithm, evaluations=1500, seeds=5, **options)


@pytest.mark.parametrize("name", ["moead-de", "nsga2"], ids=["fused", "apart"])
def test_any_number_of_cores_gives_one_result(name, monkeypatch):
    problem = ZDT1 if name == "moead-de" else jmoead.Problem(lambda x: ZDT1.fn(x), ZDT1.lower, 1)
    algorithm = jmoead.algorithms.get(name, pop_size=20)
    results = [on_cores(count, monkeypatch, problem, algorithm) for count in (1, 2, 8)]
    assert [result.info["layout"]["threads"] for result in results] == [1, 2, 5]
    for other in results[1:]:
        chex.assert_trees_all_equal((other.x, other.f), (results[0].x, results[0].f))


def test_the_users_python_stays_on_the_calling_thread(monkeypatch):
    tracers, helped = set(), []

    def noted(x):
        tracers.add(threading.current_thread())
        jax.debug.callback(lambda _: None, x)
        return x[0], 1 - x[0] + jnp.sum(x[1:])

    def spied(work, *rest, mapped=threads.mapped):
        def spy(part):
            done = work(part)
            helped.append(threading.current_thread() is not threading.main_thread())
            return done

        return mapped(spy, *rest)

    monkeypatch.setattr(threads, "mapped", spied)
    algorithm = jmoead.algorithms.get("moead-de", pop_size=20)
    on_cores(2, monkeypatch, ZDT1, algorithm)
    assert any(helped)
    problem = jmoead.Problem(noted, ZDT1.lower, 1)
    # After the first population, the only program with the function is the loop.
    on_cores(2, monkeypatch, problem, algorithm, callback=lambda _: helped.append(None))
    steps = "".join("|" if entry is None else "hm"[not entry] for entry in helped).split("|")
    assert tracers == {threading.main_thread()}
    assert all(step.startswith("mm") for step in steps[1:-1]) and len(steps) > 10


def test_a_helpers_error_reaches_the_caller():
    def work(part):
        if part == 1:
            raise ZeroDivisionError
        return part

    with pytest.raises(ZeroDivisionError):
        list(threads.mapped(work, [0, 1], jax.devices()[0], 2))
