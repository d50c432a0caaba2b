import numpy as np
import pytest
from astropy.table import QTable

import lyaforest
from lyaforest.errors import OutputError, SettingsError
from tests.helpers import K_BINS, assert_same, estimate, forest

ODD = 'it\'s a "name" &  more = / \\ é\n' * 9


class Named:
    def __init__(self, label=ODD):
        self.label = label

    def basis(self, pixels):
        return np.ones((1, len(pixels)))


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
@pytest.mark.parametrize("bands", [1, 5])
def test_a_result_reads_back_whole(tmp_path, suffix, bands):
    table = estimate([forest(0), forest(1)], k_bins=K_BINS[: bands + 1], trend=Named())
    lyaforest.write(table, tmp_path / f"power.{suffix}")
    back = QTable.read(tmp_path / f"power.{suffix}")
    assert_same(back, table, 1e-15)
    assert [c.unit for c in back.itercols()] == [c.unit for c in table.itercols()]
    assert back["covariance"].shape == (bands, bands)
    assert dict(back.meta) == table.meta
    assert lyaforest.provenance(back)["settings"]["trend"]["label"] == ODD


def test_provenance():
    about = lyaforest.provenance(estimate(forest(), trend="spline:degree=2"))
    assert (about["version"], about["format"], about["used"]) == (lyaforest.__version__, 2, 1)
    assert about["settings"]["trend"] == {"name": "spline", "spacing": "15000 km/s", "degree": 2}
    assert about["plugins"]["gaps"]["distribution"] == "lyaforest"


def test_a_newer_format_is_refused():
    table = estimate(forest())
    table.meta["FORMAT"] += 1
    with pytest.raises(SettingsError, match="upgrade"):
        lyaforest.provenance(table)


def test_no_failure_damages_an_existing_file(tmp_path):
    path, table = tmp_path / "power.fits", estimate(forest())
    path.write_text("precious")
    with pytest.raises(OutputError, match="exists"):
        lyaforest.write(table, path)
    table["bad"] = [object()] * len(table)
    with pytest.raises(TypeError):
        lyaforest.write(table, path, overwrite=True)
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]
