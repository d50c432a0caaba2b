"""Files written by each release must open in every later one. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

from lyaforest import Estimator, PartialSums, covariance, provenance, read

every_format = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).with_name("released").iterdir())
)


@every_format
@pytest.mark.parametrize("name", ["result.ecsv", "result.fits"])
def test_results(folder, name):
    table = QTable.read(folder / name)
    assert provenance(table)["used"] == 2
    np.testing.assert_allclose(np.diag(covariance(table).value), table["power_err"].value ** 2)
    again = Estimator.from_config(folder / name).estimate(read(folder / "mock.fits"))
    assert np.all(np.abs(again["power"] - table["power"]) < 0.2 * table["power_err"])


@every_format
def test_configs(folder):
    assert Estimator.from_config(folder / "config.toml").settings["trend"]["name"] == "spline"


@every_format
def test_sums_and_checkpoints(folder, tmp_path):
    sums, expected = PartialSums.read(folder / "sums.npz"), QTable.read(folder / "result.ecsv")
    estimator, checkpoint = (
        Estimator(**sums.settings),
        shutil.copy(folder / "checkpoint.npz", tmp_path),
    )
    resumed = estimator.estimate(list(read(folder / "mock.fits")), checkpoint=checkpoint)
    for table in (estimator.finish(sums), resumed):
        assert np.all(np.abs(table["power"] - expected["power"]) < 0.2 * expected["power_err"])
