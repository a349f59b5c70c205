"""The control task of `evox_peer.py`: the built-in pendulum without its noise, in JAX or PyTorch.

A policy of 353 weights is scored on the same four starts every time.
"""

import itertools

WIDTHS, STEPS, TICK = (3, 16, 16, 1), 60, 0.1
N_VAR = sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(WIDTHS))
STARTS = (-2.9, -1.3, 0.6, 2.2)
# The corner of the box that a hypervolume is a share of.
CORNER = (0.8, 0.4)


def drop_and_effort(x, starts, xp, repeat):
    """The objectives of weights (..., N_VAR). `repeat(step, state)` takes all the steps."""
    layers, end = [], 0
    for inputs, outputs in itertools.pairwise(WIDTHS):
        start, end = end, end + (inputs + 1) * outputs
        layers.append(x[..., start:end].reshape(*x.shape[:-1], inputs + 1, outputs))

    def step(state):
        angle, speed, drop, effort = state
        signal = xp.stack([xp.cos(angle), xp.sin(angle), speed / 4], -1)
        for layer in layers:
            signal = xp.tanh(signal @ layer[..., :-1, :] + layer[..., -1:, :])
        torque = signal[..., 0]
        speed = xp.clip(speed + TICK * (10 * xp.sin(angle) + 5 * torque - 0.1 * speed), -8, 8)
        return angle + TICK * speed, speed, drop + (1 - xp.cos(angle)) / 2, effort + torque**2

    zero = xp.zeros_like(x[..., : len(STARTS)])
    _, _, drop, effort = repeat(step, (zero + starts, zero, zero, zero))
    return xp.stack([drop.mean(-1), effort.mean(-1)], -1) / STEPS


def in_jax():
    import jax
    import jax.numpy as jnp

    import jmoead

    def objectives(x):
        def repeat(step, state):
            return jax.lax.fori_loop(0, STEPS, lambda _, state: step(state), state)

        return drop_and_effort(x, jnp.array(STARTS), jnp, repeat)

    return jmoead.Problem(objectives, [-1] * N_VAR, [1] * N_VAR)


def in_torch(device):
    import torch
    from evox.core import Problem

    starts = torch.tensor(STARTS, device=device)

    def repeat(step, state):
        for _ in range(STEPS):
            state = step(state)
        return state

    class Pendulum(Problem):
        def evaluate(self, x):
            return drop_and_effort(x, starts, torch, repeat)

    return Pendulum()
