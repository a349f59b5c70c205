"""One small network, two tasks that disagree: the front of its two losses.

python examples/two_loss_network.py
"""

import jax
import jax.numpy as jnp
import numpy as np

import jmoead

HIDDEN = 4
SHAPES = {"hidden": {"weight": (HIDDEN,), "bias": (HIDDEN,)}, "output": (HIDDEN,)}


def predict(weights, inputs):
    layer = weights["hidden"]
    hidden = jnp.tanh(jnp.outer(inputs, layer["weight"]) + layer["bias"][None])
    return (hidden * weights["output"][None]).sum(1)


def losses(weights, data):
    errors = predict(weights, data["inputs"])[None] - data["targets"]
    return (errors**2).mean(axis=1)


def filled(value):
    return jax.tree.map(
        lambda shape: np.full(shape, value), SHAPES, is_leaf=lambda s: type(s) is tuple
    )


inputs = np.linspace(-2, 2, 32)
problem = jmoead.Problem(
    losses,
    lower=filled(-2.0),
    upper=filled(2.0),
    # Other data of the same shapes would reuse the compiled code.
    args={"inputs": inputs, "targets": np.stack([np.sin(inputs), np.cos(inputs)])},
    objective_names=["sine loss", "cosine loss"],
    name="two tasks",
)

if __name__ == "__main__":
    result = jmoead.minimize(problem, "moead-de", evaluations=100_000)
    for importance in ([0.99, 0.01], [0.5, 0.5], [0.01, 0.99]):
        weights, f = result.pick(importance)
        print(f"importance {importance}: losses {f.round(3)}, output {weights['output'].round(2)}")
