"""Small seeded versions of the accuracy benchmark."""

import numpy as np
import pytest

from benchmarks.accuracy.cases import CASES
from benchmarks.accuracy.measure import bias, scatter
from lyaforest import Corrections
from tests.helpers import KMS

SIZES = {"echelle": 150, "orders": 100}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_no_band_is_biased(name):
    table = bias(CASES[name], SIZES.get(name, 1500), seed=11)
    assert np.all(np.abs(table["bias"]) < CASES[name].tolerance + 3 * table["noise"])
    weight = np.linalg.inv(table["covariance"].value / np.outer(*[table["truth"].value] * 2))
    mean = weight.sum(axis=0) @ table["bias"] / weight.sum()
    assert abs(mean) < CASES[name].tolerance + 3 * weight.sum() ** -0.5


@pytest.mark.slow
def test_each_correction_removes_its_bias():
    def change(**settings):
        return np.array(bias(CASES["sdss-3"], 1000, 12, **settings)["bias"]) - default["bias"]

    default = bias(CASES["sdss-3"], 1000, 12)
    raised = change(corrections=Corrections(normalization=False))
    np.testing.assert_allclose(raised, default["normalization"] - 1, atol=2e-3)
    assert np.all(raised[:5] > 0.005)
    assert change(corrections=Corrections(window=False), gaps="masked")[-1] > 0.04
    assert np.abs(change(corrections=Corrections(smooth_weights=False))).max() > 0.015


@pytest.mark.slow
def test_the_fiducial_barely_matters():
    case = CASES["sdss-3"]
    flat = bias(case, 500, 13, fiducial=lambda k, z: 30 / (1 + k.value / 0.01) * KMS)
    assert np.all(np.abs(flat["bias"] - bias(case, 500, 13)["bias"]) < 0.5 * flat["noise"])


@pytest.mark.slow
@pytest.mark.parametrize("n, method", [(3, "gaussian"), (40, "resampling")])
def test_errors_match_the_scatter(n, method):
    found = scatter(CASES["sdss-3"], n, range(100, 160))
    assert found.method == method
    # Sixty surveys of eight bands measure each figure to 3.3% and 6.5%.
    assert np.mean(found.ratio) == pytest.approx(1, abs=0.15)
    assert found.chi2 == pytest.approx(1, abs=0.25)
