"""Noisy control problems, in which a small network is the policy and one episode is an evaluation.

The variables are the network's layers, a list of dicts with `weight` and `bias`, each from -1 to 1.
Every layer ends in tanh. The key decides an episode's first state and its gusts.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.errors import whole_number
from jmoead.problem.problem import Problem
from jmoead.variables import Real

Layers = list[dict[str, Array]]

_MOST_WIDTH = 1000


def pendulum(*, width: int = 16) -> Problem:
    """Swings a weak pendulum up from anywhere: the mean drop from upright against squared torque.

    Args:
        width: That of the policy's two hidden layers; 16 gives 353 weights.
    """
    return _control_problem("pendulum", _swing, 3, width, ["drop", "effort"])


def cart_pole(*, width: int = 32) -> Problem:
    """Swings up a pole on a cart that is to stay near the middle: error against squared force.

    Args:
        width: That of the policy's two hidden layers; 32 gives 1281 weights.
    """
    return _control_problem("cart-pole", _balance, 5, width, ["error", "effort"])


def act(layers: Layers, observation: Array) -> Array:
    """The policy's outputs, each from -1 to 1."""
    for layer in layers:
        observation = jnp.tanh(layer["weight"] @ observation + layer["bias"])
    return observation


def policy_variables(*widths: int) -> list[dict[str, Real]]:
    """The layers of a network with these numbers of inputs, hidden units and outputs."""
    return [
        {"weight": Real(-1, 1, shape=(outputs, inputs)), "bias": Real(-1, 1, shape=outputs)}
        for inputs, outputs in itertools.pairwise(widths)
    ]


def _control_problem(
    name: str, episode: Callable[..., Any], inputs: int, width: int, objectives: list[str]
) -> Problem:
    width = whole_number("width", width, high=_MOST_WIDTH)
    variables = policy_variables(inputs, width, width, 1)
    return Problem(episode, variables=variables, noisy=True, name=name, objective_names=objectives)


def _swing(layers: Layers, key: Array) -> Array:
    steps, tick = 60, 0.1
    draws = jax.random.uniform(key, (steps + 2,), minval=-1, maxval=1)

    def step(state: tuple[Array, Array], gust: Array) -> tuple[Any, Array]:
        angle, speed = state
        (torque,) = act(layers, jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4]))
        pull = 10 * jnp.sin(angle) + 5 * torque + 1.7 * gust - 0.1 * speed
        speed = jnp.clip(speed + tick * pull, -8, 8)
        return (angle + tick * speed, speed), jnp.stack([(1 - jnp.cos(angle)) / 2, torque**2])

    return lax.scan(step, (jnp.pi * draws[0], draws[1]), draws[2:])[1].mean(0)


def _balance(layers: Layers, key: Array) -> Array:
    """A cart of 1 kg with 0.3 kg at the end of 0.7 m, pushed with up to 12 N."""
    steps, tick, load, length = 80, 0.05, 0.3, 0.7
    draws = jax.random.uniform(key, (steps + 2,), minval=-1, maxval=1)

    def step(state: tuple[Array, ...], gust: Array) -> tuple[Any, Array]:
        place, speed, angle, spin = state
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        (push,) = act(layers, jnp.stack([place / 2, speed / 3, cos, sin, spin / 6]))
        force = 12 * push + gust - 0.5 * speed
        gain = (force + load * sin * (length * spin**2 - 9.8 * cos)) / (1 + load * sin**2)
        spin = jnp.clip(spin + tick * (9.8 * sin - gain * cos) / length, -12, 12)
        speed = speed + tick * gain
        error = 1 - (1 + cos) / 2 / (1 + (place / 2) ** 2)
        return (place + tick * speed, speed, angle + tick * spin, spin), jnp.stack([error, push**2])

    still = jnp.zeros_like(draws[0])
    return lax.scan(step, (draws[0], still, jnp.pi + draws[1], still), draws[2:])[1].mean(0)
