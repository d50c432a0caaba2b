"""``check`` describes whatever it is given."""

import numpy as np
import pytest
from astropy.table import Table

from lyaforest import check, read
from tests.helpers import STEP, arrays, forest, grid


def test_a_sound_spectrum():
    (row,) = check(forest())
    assert (row["status"], row["missing"], row["z_source"]) == ("usable", "", "meta")
    assert (row["pixel_min"], row["fwhm"]) == pytest.approx((STEP, 60 * 2.35482))


def test_what_is_missing_comes_with_its_flag(tmp_path):
    np.savetxt(tmp_path / "bare.txt", np.transpose([grid(), arrays()[0]]))
    (tmp_path / "empty.txt").touch()
    bare, empty = check(read(tmp_path))
    assert all(flag in bare["missing"] for flag in ("--z-qso", "--fwhm", "--columns error="))
    assert (bare["format"], bare["status"]) == ("text", "incomplete")
    assert empty["status"].startswith("unreadable: it is empty")


@pytest.mark.parametrize("plot, files", [("pages.pdf", 1), ("page.png", 3)])
def test_the_command(cli, tmp_path, plot, files):
    cli("simulate", "-n", 3, "--damped", "per_redshift=3", "-o", "mock.fits")
    code, out, _ = cli(
        "check", "mock.fits", "--plot", plot, "--finds", "finds.ecsv", "-o", "all.fits"
    )
    assert code == 0 and "3 of 3 spectra are ready" in out and len(Table.read("all.fits")) == 3
    assert out.count("DLA at") == len(Table.read("finds.ecsv")) > 0
    assert len(list(tmp_path.glob("page*"))) == files
    assert "found in mock.fits" in cli("estimate", "mock.fits")[2]
    assert "found" not in cli("estimate", "mock.fits", "--no-finders")[2]
