"""Tunes a PI controller with a simulator in plain NumPy, which JAX cannot trace.

    python examples/numpy_simulator.py

Stop it with Ctrl-C and start it again: it goes on from controller.npz.
"""

import numpy as np

import jmoead

STEP, STEPS, DELAY = 0.1, 200, 5


def simulate(gains):
    """The step response of a first-order plant with a delay: its error and the control effort."""
    proportional, integral = gains
    output, accumulated = 0.0, 0.0
    errors, controls = [], [0.0] * DELAY
    for _ in range(STEPS):
        errors.append(1 - output)
        if abs(errors[-1]) > 10:
            return np.nan, np.nan  # Unstable: a failed evaluation.
        accumulated += STEP * errors[-1]
        controls.append(proportional * errors[-1] + integral * accumulated)
        output += STEP * (controls[-1 - DELAY] - output)
    return STEP * np.abs(errors).sum(), np.abs(np.diff(controls)).sum()


problem = jmoead.Problem(
    simulate,
    lower=[0.0, 0.1],
    upper=[5.0, 5.0],
    host=True,
    variable_names=["proportional", "integral"],
    objective_names=["error", "effort"],
    name="controller",
)

if __name__ == "__main__":
    algorithm = jmoead.algorithms.get("moead-de", pop_size=50, normalize=True)
    result = jmoead.minimize(
        problem, algorithm, evaluations=2000, workers=2, checkpoint="controller.npz"
    )
    print(result.to_frame().round(3))
    print(f"{result.failures} of {result.evaluations} simulations were unstable")
