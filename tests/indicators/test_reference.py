"""Values that other libraries computed; see tests/data/indicators.credit.md."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jmoead import indicators

RECORDS = json.loads((Path(__file__).parents[1] / "data" / "indicators.json").read_text())
DISTANCES = {
    "igd": indicators.igd,
    "igd_plus": indicators.igd_plus,
    "gd": indicators.gd,
    "epsilon_additive": indicators.epsilon,
}


def stacked(records, key):
    """Sets of unequal sizes padded with NaN, so that one compilation serves all."""
    rows = max(len(record[key]) for record in records)
    padding = [np.nan] * records[0]["n_obj"]
    return np.array([record[key] + [padding] * (rows - len(record[key])) for record in records])


@jax.jit
@jax.vmap
def on_device(f, front, ref):
    distances = {key: indicator(f, front) for key, indicator in DISTANCES.items()}
    return {"hv": indicators.hypervolume(f, ref), **distances}


@pytest.mark.parametrize(
    ("n_obj", "double", "tolerance"),
    [(n_obj, False, 2e-6) for n_obj in (2, 3, 4, 5, 8)] + [(n, True, 1e-12) for n in (2, 3, 4, 5)],
)
def test_on_the_device(n_obj, double, tolerance):
    records = [record for record in RECORDS if record["n_obj"] == n_obj]
    f, front = stacked(records, "points"), stacked(records, "reference_front")
    ref = np.array([record["ref_point"] for record in records])
    with jax.enable_x64(double):
        values = jax.device_get(on_device(f, front, ref))
    for key, found in values.items():
        assert found.dtype == (np.float64 if double else np.float32)
        expected = np.array([record[key] for record in records])
        if key == "hv" and n_obj > 4:
            box = np.maximum(ref - np.nanmin(f, axis=1), 0).prod(axis=1)
            assert (np.abs(found - expected) <= 1e-3 * box).all()
        else:
            np.testing.assert_allclose(found, expected, rtol=tolerance, err_msg=key)


def test_hypervolume_on_the_host():
    for record in RECORDS:
        found = indicators.hypervolume(record["points"], record["ref_point"], method="moocore")
        assert found == pytest.approx(record["hv"], rel=1e-12), record["name"]
