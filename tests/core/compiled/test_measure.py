"""Each compiled loop against its NumPy twin."""

import numpy as np
import pytest

from lyaforest.core import compiled
from lyaforest.core.search.forest import Chain
from tests.helpers import assert_same, estimate, forest, measured, mocks
from tests.oracles.cases import Previous

pytestmark = pytest.mark.skipif(compiled.loops is None, reason="the loops are not compiled")


def both(monkeypatch, work):
    fast = work()
    monkeypatch.setattr(compiled, "loops", None)
    slow = work()
    kept = ["power", "noise_power", "normalization", "covariance", "window"]
    return (fast[kept], slow[kept]) if hasattr(fast, "colnames") else (fast, slow)


@pytest.mark.parametrize("size", [120, 250, 300, 380, 500, 620])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"trend": "polynomial:degree=5", "weighting": "minimum-variance:per_band=true"},
        {"trend": "constant", "gaps": Previous()},
    ],
)
def test_the_expected_power(monkeypatch, size, settings):
    spectra = [forest(seed, size) for seed in range(3)]
    assert_same(*both(monkeypatch, lambda: estimate(spectra, noise="errors", **settings)), 1e-9)


@pytest.mark.parametrize(
    "instrument", [{"pixel_drift": 0.15, "visits": 2}, {"rebin": 0.3}, {"preset": "desi"}]
)
def test_grids_and_correlated_noise(monkeypatch, instrument):
    assert_same(*both(monkeypatch, lambda: measured(mocks(4, **instrument), noise="errors")), 1e-8)


def test_the_chain(monkeypatch):
    rng, chain = np.random.default_rng(0), Chain.at(np.tile(np.linspace(2, 4, 200), (3, 1)))
    flux, variance = rng.uniform(0, 1, (2, 3, 200))
    np.testing.assert_allclose(
        *both(monkeypatch, lambda: chain.likelihood(flux, variance, chain.mean)), 1e-5
    )
