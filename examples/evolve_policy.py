"""Evolves an Equinox policy that swings a pendulum up, and plots its height against its effort.

python examples/evolve_policy.py    # needs equinox
"""

import equinox as eqx
import jax
import jax.numpy as jnp

import jmoead
from jmoead import plot


def episode(policy, key):
    draws = jax.random.uniform(key, (62,), minval=-1, maxval=1)

    def step(state, gust):
        angle, speed = state
        torque = policy(jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4]))
        speed = jnp.clip(speed + jnp.sin(angle) + 0.5 * torque + 0.1 * gust - 0.01 * speed, -8, 8)
        return (angle + 0.1 * speed, speed), jnp.stack([jnp.cos(angle), torque**2])

    return jax.lax.scan(step, (jnp.pi * draws[0], draws[1]), draws[2:])[1].mean(0)


model = eqx.nn.MLP(3, "scalar", 16, 2, jnp.tanh, jnp.tanh, key=jax.random.key(0))
problem = jmoead.Problem(
    episode,
    variables=jmoead.variables.Unbounded(model),
    noisy=True,
    maximize=[True, False],
    objective_names=["height", "effort"],
)

if __name__ == "__main__":
    result = jmoead.minimize(problem, evaluations=50_000)
    policy, (height, effort) = result.pick()
    print(f"the compromise holds a mean height of {height:.2f} with an effort of {effort:.2f}")
    print(f"at rest upright, its torque is {policy(jnp.array([1.0, 0, 0])):.2f}")
    plot.front(result).figure.savefig("evolve_policy.png")
