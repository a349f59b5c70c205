"""Trains a network of 337 weights on two losses that disagree, and plots their front.

python examples/gradient_network.py
"""

import itertools

import jax.numpy as jnp
import numpy as np

import jmoead
from jmoead import algorithms, plot

WIDTHS = (2, 16, 16, 1)

inputs = np.random.default_rng(0).uniform(-1, 1, (64, 2))
targets = np.stack([np.sin(3 * inputs[:, 0]), 2 * inputs[:, 0] * inputs[:, 1]])


def predict(layers, activations):
    for layer in layers[:-1]:
        activations = jnp.tanh(activations @ layer["weight"] + layer["bias"][None])
    return (activations @ layers[-1]["weight"] + layers[-1]["bias"][None])[:, 0]


def losses(layers):
    return ((predict(layers, inputs)[None] - targets) ** 2).mean(axis=1)


def filled(value):
    return [
        {"weight": np.full(shape, value), "bias": np.full(shape[1], value)}
        for shape in itertools.pairwise(WIDTHS)
    ]


problem = jmoead.Problem(
    losses, filled(-1.0), filled(1.0), objective_names=["wave loss", "saddle loss"]
)

if __name__ == "__main__":
    result = jmoead.minimize(problem, algorithms.get("moead-grad", pop_size=30), evaluations=30_000)
    layers, f = result.pick()
    print(f"the compromise has losses {f.round(3)} and {len(layers)} layers")
    plot.front(result).figure.savefig("gradient_network.png")
