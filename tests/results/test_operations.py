"""Work on finished results: rebinning, combining, comparing, DESI's layout and the page."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

from lyaforest import (
    Estimator,
    Report,
    apply_window,
    combine,
    compare,
    covariance,
    export,
    null_tests,
    provenance,
    rebin,
    write,
    write_page,
)
from lyaforest.errors import SettingsError
from lyaforest.io.published import power_columns
from lyaforest.simulate import Survey
from lyaforest.warnings import LyaForestWarning
from tests.helpers import K_BINS, KMS, SKM, estimate, forest, linear_model

Z_BINS, SURVEY = [2.4, 2.6, 2.8, 3.0], Survey("sdss", 200, z_qso=(2.9, 3.3))


@pytest.fixture(scope="module")
def table():
    return Estimator(Z_BINS, K_BINS, splits="snr").estimate(SURVEY)


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_rebinning_k_averages_by_width(table, tmp_path, suffix):
    write(table, path := tmp_path / f"a.{suffix}")
    found, weights = (
        rebin(QTable.read(path), k_bins=K_BINS[[0, 2, 5]]),
        np.diff(K_BINS.value)[2:] / 0.0125,
    )
    assert found["power"][1].value == pytest.approx(weights @ table["power"][2:5].value)
    for total in (False, True):
        expected = weights @ covariance(table, total).value[2:5, 2:5] @ weights
        assert covariance(found, total).value[1, 1] == pytest.approx(expected)
    np.testing.assert_allclose(apply_window(found, linear_model), linear_model(found["k"], 0), 0.01)
    assert np.isnan(found["syst_continuum"]).all() and null_tests(found)["snr"].meta["dof"] == 6
    with pytest.raises(SettingsError, match="among the edges"):
        rebin(table, k_bins=[0.002, 0.005] * SKM)


def test_rebinning_z_keeps_to_the_truth(table):
    found = rebin(table, [2.4, 3.0])
    assert (
        len(found) == 5
        and 2.6 < found["z"][0] < 2.8
        and found["n_segments"][0] == table["n_segments"][::5].sum()
    )
    assert compare(found, SURVEY.forest.power, total=False).meta["probability"] > 0.002


@pytest.mark.slow
def test_combining_weights_by_inverse_variance(table):
    spectra = list(SURVEY)
    halves = [Estimator(Z_BINS, K_BINS).estimate(spectra[side::2]) for side in (0, 1)]
    found = combine(halves)
    weights = [own["power_err"].value ** -2 for own in halves]
    mean = np.average([own["power"].value for own in halves], 0, weights)
    np.testing.assert_allclose(found["power"].value, mean, 0.005)
    np.testing.assert_allclose(
        found["power_err"] ** -2, sum(own["power_err"] ** -2 for own in halves), 0.03
    )
    assert provenance(found)["used"] == 200
    with pytest.raises(SettingsError, match="given twice"):
        combine([table, table])
    with pytest.raises(SettingsError, match="different bins"):
        combine([table, rebin(halves[0], [2.4, 3.0])])


def test_chi_squared_against_a_model_and_a_table(table, tmp_path):
    miss = (table["power"] - apply_window(table, SURVEY.forest.power)).value
    assert compare(table, SURVEY.forest.power).meta["chi2"] == pytest.approx(
        miss @ np.linalg.solve(covariance(table, True).value, miss)
    )
    k = np.geomspace(0.001, 0.03, 30)
    rows = [
        (z, own, SURVEY.forest.power(own * SKM, z).to_value(KMS), 0)
        for z in (2.5, 2.7, 2.9)
        for own in k
    ]
    np.savetxt(tmp_path / "truth.txt", rows)
    np.testing.assert_allclose(
        compare(table, tmp_path / "truth.txt")["expected"], SURVEY.truth(table), 0.015
    )


@pytest.mark.parametrize(
    "name, first",
    [
        ("boera2019.txt", [4.24, 10**-2.2, 91.4324, 27.0528]),
        ("chabanier2019.dat", [2.2, 0.001084, 19.2561 + 3.05729, 0.252723]),
        ("irsic2017.txt", [3, 0.003, 39.6936, 3.47799]),
        ("karacayli2022.txt", [2.0, 0.0055, 12.7501, 1.03685]),
    ],
)
def test_published_tables(data, name, first):
    np.testing.assert_allclose(power_columns(data / "published" / name, "it", True)[:, 0], first)


def test_desi_s_early_table(data):
    path = data / "published/karacayli2024.txt"
    np.testing.assert_array_equal(
        power_columns(path, "it")[:, -1], np.loadtxt(path)[-1, [0, 3, 6, 18]]
    )


def test_desi_s_layout(table, tmp_path):
    export(table, tmp_path / "p1d_qmle.fits", layout="desi")
    with fits.open(tmp_path / "p1d_qmle.fits") as hdus:
        main, terms = hdus["P1D_BLIND"], hdus["SYSTEMATICS"]
        assert (
            main.header["BLINDING"] is None and main.header["VELUNITS"] and main.header["NZ"] == 3
        )
        np.testing.assert_allclose(hdus["COVARIANCE_STAT"].data, covariance(table).value)
        np.testing.assert_allclose(hdus["COVARIANCE"].data, covariance(table, True).value)
        np.testing.assert_allclose(main.data["PSMOOTH"], SURVEY.truth(table).value, 0.1)
        np.testing.assert_allclose(terms.data["E_DLA_COMPLETENESS"], table["syst_dla"].value)
        assert (
            "E_CONTINUUM_ADD" in terms.header["UNKNOWN"]
            and "E_CONTINUUM_ADD" not in terms.columns.names
        )
    with pytest.warns(LyaForestWarning, match="path holds 'qmle'"):
        export(table, tmp_path / "p1d.fits", layout="desi")


@pytest.mark.filterwarnings("ignore:spectra left out")
def test_names_stay_text_on_the_page(tmp_path):
    name, report = "<script>alert(1)</script>$body", Report()
    table = Estimator([2, 3.2], K_BINS).estimate(
        [forest(), forest(1, name=name, z_qso=9)], report=report
    )
    write_page(table, tmp_path / "a.html", report=report)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;alert(1)&lt;/script&gt;$body" in page
    assert page.count('src="data:image/png') == page.count("src=") == 3 and "ApJ 552, 15" in page


def test_the_commands(cli, table, tmp_path):
    write(table, "a.fits")
    write(estimate([forest()], z_bins=Z_BINS), "b.ecsv")
    assert cli("rebin", "a.fits", "b.ecsv", "--k-bins", "0.002,0.007,0.017", "-o", "c.ecsv")[0] == 0
    assert len(QTable.read("c.ecsv")) == 6
    assert cli("report", "a.fits", "-o", "a.html")[0] == 0
    assert "null test by snr" in (tmp_path / "a.html").read_text("utf-8")
    assert "chi-squared" in cli("plot", "a.fits", "--compare", "b.ecsv", "-o", "a.png")[1]
