import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jmoead.ops.steps.curvature import Curvature
from jmoead.ops.steps.quadratic_program import Hessian, Program, solve

SIZE, ROWS, PENALTY = 8, 6, 20.0


def dense(hessian):
    diagonal, vectors, signs = (np.asarray(leaf, float) for leaf in hessian)
    return np.diag(diagonal) + vectors.T @ (signs[:, None] * vectors)


def by_scipy(program):
    """With a variable for each row's penalty, which bounds both of its branches."""
    matrix, (slope, lower, upper, rows, constants, least, most) = dense(program[0]), program[1:]

    def room(z):
        r = constants + rows @ z[:SIZE]
        return np.concatenate([z[SIZE:] - least * r, z[SIZE:] - most * r]) / PENALTY

    return optimize.minimize(
        lambda z: z[:SIZE] @ (matrix @ z[:SIZE] / 2 + slope) + z[SIZE:].sum(),
        np.zeros(SIZE + ROWS),
        method="SLSQP",
        bounds=[*zip(lower, upper, strict=True), *[(None, None)] * ROWS],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-11, "maxiter": 500},
    ).x[:SIZE]


@pytest.mark.parametrize("rows_are", ["independent", "repeated", "out of reach"])
def test_the_solution_is_scipys(rows_are):
    for seed in range(5):
        random = np.random.default_rng(seed)
        rows, constants = random.normal(size=(ROWS, SIZE)) / 3, random.normal(size=ROWS) / 8
        if rows_are == "repeated":
            rows[1], constants[1] = rows[0], constants[0]
        if rows_are == "out of reach":
            constants[0] = 5
        vectors = random.normal(size=(2, SIZE)) * [[1], [0.1]]
        program = Program(
            Hessian(np.full(SIZE, 0.5), vectors, np.array([1.0, -1.0])),
            random.normal(size=SIZE),
            -random.random(SIZE),
            random.random(SIZE),
            rows,
            constants,
            np.where(np.arange(ROWS) < 2, -PENALTY, 0),
            np.full(ROWS, PENALTY),
        )
        np.testing.assert_allclose(jax.jit(solve)(program)[0], by_scipy(program), atol=1e-3)


@jax.jit
def learnt(moves, changes):
    first = Curvature.unknown(moves[0])
    last = jax.lax.scan(lambda old, pair: (old.after(*pair), None), first, (moves, changes))[0]
    return last.hessian(jnp.float32(1), 0.0)


def test_the_curvature_is_that_of_bfgs_on_the_latest_pairs():
    random = np.random.default_rng(0)
    moves = random.normal(size=(12, SIZE))
    changes = moves * np.linspace(1, 30, SIZE)
    expected = np.eye(SIZE) * np.linalg.norm(changes[-1]) / np.linalg.norm(moves[-1])
    for s, y in zip(moves[-8:], changes[-8:], strict=True):
        pushed = expected @ s
        expected += np.outer(y, y) / (y @ s) - np.outer(pushed, pushed) / (s @ pushed)
    np.testing.assert_allclose(dense(learnt(moves, changes)), expected, atol=0.01)


def test_the_curvature_stays_positive_whatever_the_pairs():
    for seed in range(20):
        moves, changes = np.random.default_rng(seed).normal(size=(2, 12, SIZE))
        moves[-3], changes[-2], changes[-4] = 0, np.nan, -moves[-4]
        assert np.linalg.eigvalsh(dense(learnt(moves, changes))).min() > 0
