import astropy.units as u
import numpy as np
import pytest

from benchmarks.paper.poisson import monte_carlo
from lyaforest import Estimator, Resolution, noise
from lyaforest.simulate import Instrument, Lognormal, Survey
from tests.helpers import K_BINS, KMS, STEP, estimate, grid, spectrum


@pytest.mark.slow
def test_poisson_counts_confirm_the_shot_noise_and_the_full_covariance():
    found = monte_carlo(20_000, seed=1)
    np.testing.assert_allclose(found.measured_noise, found.shot_noise, rtol=0.01)
    scale = np.sqrt(np.outer(np.diag(found.full), np.diag(found.full)))
    assert np.abs((found.measured - found.full) / scale).max() < 0.05
    assert np.abs((found.measured - found.gaussian) / scale).max() > 0.2


def test_white_poisson_noise_has_the_textbook_covariance():
    moments, counts = noise.Moments(0 * KMS), noise.Counts(mean=4)
    edges = np.array([10.5, 20.5, 40.5]) * 2 * np.pi / 100 / KMS
    found = noise.band_covariance(moments, counts, k_bins=edges, pixel=1 * KMS, n_pixels=100)
    np.testing.assert_allclose(found.value, np.diag([1 / 10, 1 / 20]) / 16 + 1 / 6400)


@pytest.mark.parametrize("extraction", ["uniform", "horne"])
def test_the_error_array_agrees_with_the_exact_noise(extraction):
    instrument = Instrument.preset("sdss", rows=7, extraction=extraction, partial_hits=0.03)
    survey = Survey(instrument, 200, z_qso=3.35, forest=Lognormal(3))
    errors, counts = (
        Estimator([2.4, 3.6], K_BINS, noise=form, weighting="uniform").estimate(survey)
        for form in ("errors", "counts")
    )
    np.testing.assert_allclose(errors["noise_power"], counts["noise_power"], rtol=0.01)


def test_the_rule_of_thumb_is_the_exact_noise_of_a_bright_source():
    exact = noise.Counts(mean=0.64 * 20**2).shot_noise(1 * u.AA)
    assert u.allclose(noise.rule_of_thumb(20, 1 * u.AA, 0.64), exact)


@pytest.mark.slow
def test_rebinned_noise_is_removed_by_its_covariance():
    rng, kernel = np.random.default_rng(2), 0.6 * np.eye(400, 401) + 0.4 * np.eye(400, 401, 1)
    variance, bands = noise.rebinned_covariance(kernel, np.full(401, 0.01))
    np.testing.assert_allclose(bands[0, :-1], 0.0024)
    fluxes = 1 + 0.1 * rng.normal(size=(200, 401)) @ kernel.T
    right, wrong = (
        estimate(
            [spectrum(f, variance**0.5, grid(), **meta) for f in fluxes],
            resolution=Resolution.ideal(),
        )
        for meta in ({"covariance": bands}, {})
    )
    expected = 0.01 * STEP * (0.52 + 0.48 * np.cos(right["k"].value * STEP))
    np.testing.assert_allclose(right["noise_power"].value, expected, rtol=0.01)
    assert np.all(np.abs(right["power"]) < 3.5 * right["power_err"])
    assert np.all(wrong["power"] > 8 * wrong["power_err"])
