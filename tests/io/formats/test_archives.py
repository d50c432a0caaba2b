"""Files as archives ship them: missing values, stacked rows, pairs of files, and their headers."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import BSpline

from lyaforest import check, read
from lyaforest.errors import ReadError
from tests.io.formats.test_formats import (
    ERROR,
    FLUX,
    IVAR,
    LOGLAM,
    MASK,
    RAMP,
    WAVE,
    image,
    save,
    sdss_plate,
    sdss_spec,
    table,
)


def right(path, mask=MASK, **options):
    (found,) = read(path, **options)
    np.testing.assert_array_equal(found.mask, mask)
    np.testing.assert_allclose(found.wavelength.value, WAVE, 1e-7)
    np.testing.assert_allclose(found.data[~mask], FLUX[~mask], atol=1e-3)
    np.testing.assert_allclose(found.uncertainty.array[~mask], ERROR[~mask], 1e-5)
    return found


@pytest.mark.parametrize("missing", [-9999, -999.0, 99999, -99.9, 1e30, -1.6e38])
@pytest.mark.parametrize("column", ["flux", "error"])
def test_sentinels(tmp_path, missing, column):
    columns = {"wave": WAVE, "flux": FLUX, "error": ERROR}
    columns[column] = np.where(MASK, missing, columns[column]).astype("f4")
    right(save(tmp_path / "a.fits", table(columns)))


def test_a_count_of_999_among_others_like_it_is_kept(tmp_path):
    counts = 900 + np.arange(400) % 200
    assert not next(
        read(save(tmp_path / "a.fits", table({"wave": WAVE, "flux": counts, "err": ERROR})))
    ).mask.any()


def test_null_values_of_tables_and_images(tmp_path):
    stored = np.where(MASK, 77, np.rint(FLUX * 1e4)).astype("i4")
    columns = {"w": WAVE, "n": MaskedColumn(stored, mask=MASK, fill_value=77), "s": ERROR}
    Table(columns).write(path := tmp_path / "a.fits")
    fits.setval(path, "TSCAL2", value=1e-4, ext=1)
    right(path, columns={"wavelength": "w", "flux": "n", "error": "s"})
    path = save(tmp_path / "b.fits", image(ERROR, "ERR"), data=stored, BLANK=77, **RAMP)
    with fits.open(path, "update", do_not_scale_image_data=True) as hdus:
        hdus[0].header["BSCALE"] = 1e-4
    right(path)


def test_quality_columns_hold_when_columns_are_named(tmp_path):
    columns = {
        "OPT_WAVE": WAVE,
        "OPT_COUNTS": 0 * FLUX + 1,
        "OPT_COUNTS_IVAR": IVAR,
        "OPT_MASK": WAVE > 0,
    }
    columns |= {"BOX_WAVE": WAVE, "BOX_COUNTS": FLUX, "BOX_COUNTS_SIG": ERROR, "BOX_MASK": ~MASK}
    right(save(tmp_path / "a.fits", table(columns)), columns={"flux": "BOX_COUNTS"})
    rows = np.array([FLUX, 2 * ERROR, ERROR, FLUX**0, 1 - 4 * MASK])
    right(save(tmp_path / "b.fits", data=rows, UP_WLSRT=1.0, **RAMP), columns={"error": 2})


def test_a_bit_on_every_pixel_is_named_and_can_be_ignored(tmp_path):
    path = save(
        tmp_path / "a.fits",
        table({"wave": WAVE, "flux": FLUX, "err": ERROR, "qual": 16 + MASK * 2}),
    )
    with pytest.raises(ReadError, match="bit 4 is set on every pixel.*--ignore-bits 4"):
        list(read(path))
    right(path, ignore_bits=4)


@pytest.mark.parametrize(
    "names",
    ["q_f q_e", "qF qE", "q_F q_E", "q_flux q_error", "Q_FLUX Q_ERROR", "q.flux q.err", "q1f q1e"],
)
def test_pairs_of_files(tmp_path, names):
    for name, values in zip(names.split(), (FLUX, ERROR * ~MASK), strict=True):
        save(tmp_path / f"{name}.fits", data=values, **RAMP)
    with pytest.warns(match="holds the errors of"):
        right(tmp_path)


def test_stacked_rows(tmp_path):
    rows = np.array([FLUX, 40 + FLUX, ERROR * ~MASK])
    right(path := save(tmp_path / "a.fits", data=rows, **RAMP))
    assert "row 2 is the error" in check(read(path))["assumed"][0]
    path = save(tmp_path / "b.fits", data=np.array([FLUX, 1.2 * ERROR, rows[2]]), **RAMP)
    with pytest.raises(ReadError, match="rows 1, 2 have no names"):
        list(read(path))
    right(path, columns={"error": 2})


def test_popler_text_and_header_cards(tmp_path):
    columns = [WAVE, FLUX / 2, np.where(MASK, -1e32, ERROR), 1.1 * ERROR, 50 + FLUX]
    np.savetxt(tmp_path / "a.dat", np.transpose(columns))
    found = next(read(tmp_path / "a.dat"))
    assert (found.meta["continuum"] == 1).all() and (found.mask == MASK).all()
    found = right(
        save(
            tmp_path / "a.fits",
            data=np.array([FLUX, ERROR * ~MASK]),
            UP_WLSRT=1.0,
            UP_ZEM=2.9,
            SPECRES=50000,
            **RAMP,
        )
    )
    assert found.meta["z_qso"] == 2.9
    assert found.meta["resolution"].sigma.value == pytest.approx(5.99585 / 2.35482)


X = np.linspace(-1, 1, 400)
DISPERSIONS = {
    "1 3 1 400 4400 150 3": chebyshev.chebval(X, [4400, 150, 3]),
    "2 3 1 400 4400 150 3": legendre.legval(X, [4400, 150, 3]),
    "3 2 1 400 700 720 745 760 790": 6 * BSpline(np.arange(-4, 5), [700, 720, 745, 760, 790], 3)(X),
    "4 2 1 400 4200 4300 4450": np.interp(X, [-1, 0, 1], [4200, 4300, 4450]),
    "5 400 " + " ".join(map(str, WAVE)): WAVE,
    "6 2 0 1 4200 400 4500": 4350 + 150 * X,
}


@pytest.mark.parametrize("function", DISPERSIONS, ids=lambda text: text[0])
def test_multispec_dispersions(tmp_path, function):
    text = f'wtype=multispec spec1 = "1 1 2 0 0 400 0.01 0 9 2. 5. {function}"'
    cards = {f"WAT2_{n // 68 + 1:03d}": text[n : n + 68] for n in range(0, len(text), 68)}
    bands = np.array([[FLUX], [40 + FLUX], [ERROR]])
    path = save(
        tmp_path / "a.fits", data=bands, CTYPE1="MULTISPE", BANDID3="sigma - weights", **cards
    )
    found = next(read(path))
    np.testing.assert_allclose(found.wavelength.value, 2 * (5 + DISPERSIONS[function]) / 1.01)
    np.testing.assert_allclose(found.uncertainty.array, ERROR)


def desi(path, flux, status, matrix=None):
    hdus = [
        table({"TARGETID": [7] * len(flux), "FIBERSTATUS": status}, "FIBERMAP"),
        image(4200 + 0.8 * np.arange(400), "B_WAVELENGTH"),
    ]
    hdus += [image(np.array(flux), "B_FLUX"), image(np.full((len(flux), 400), 100.0), "B_IVAR")]
    return save(path, *hdus, *([] if matrix is None else [image(matrix, "B_RESOLUTION")]))


@pytest.mark.parametrize(
    "bit, used", [(1, 2), (2, 1), (3, 2), (9, 1), (10, 2), (16, 1), (21, 1), (22, 1), (23, 2)]
)
def test_desi_fibre_status(tmp_path, bit, used):
    found = next(read(desi(tmp_path / "a.fits", [FLUX, FLUX], [0, 1 << bit])))
    np.testing.assert_allclose(found.uncertainty.array**-2, 100 * used)


def test_desi_cosmic_rays_and_bad_rows_of_the_matrix(tmp_path):
    hit = FLUX + 9 * (np.arange(400) == 100)
    np.testing.assert_allclose(
        next(read(desi(tmp_path / "a.fits", [FLUX, hit], [0, 0]))).data, FLUX
    )
    matrix = np.tile(np.c_[[0.2, 0.6, 0.2]], (1, 1, 400))
    matrix[0, :, [50, 150, 250]] = np.c_[[np.nan, 0, 1e6]]
    found = next(read(desi(tmp_path / "b.fits", [FLUX], [0], matrix)))
    assert np.flatnonzero(found.mask).tolist() == [50, 150, 250]
    with pytest.raises(ReadError, match="FIBERSTATUS is 4"):
        list(read(desi(tmp_path / "c.fits", [FLUX], [4])))


def test_the_correction_of_wdisp(tmp_path):
    path = sdss_spec(tmp_path / "a.fits")
    plain, wider = (
        next(read(path, correct_wdisp=on)).meta["resolution"].sigma for on in (False, True)
    )
    central = 0.267 - 1.42716e-4 * WAVE + 1.9068e-8 * WAVE**2
    np.testing.assert_allclose(wider / plain, 1 + central * (0.25 + 0.75 * 0.07))


def test_a_plate_learns_its_thing_ids_from_the_catalogue(tmp_path):
    catalog = {"PLATE": [1], "MJD": [55000], "FIBERID": [7], "THING_ID": [123], "Z": [3.0]}
    found = right(sdss_plate(tmp_path / "a.fits"), catalog=catalog)
    assert "thingid:123" in found.meta["aliases"] and np.allclose(
        np.log10(found.wavelength.value), LOGLAM
    )


@pytest.mark.parametrize(
    "name, format, first, snr",
    [
        ("formats/sdss_dr7_spSpec.fits", "sdss-dr7", 10**3.5796, 10.8),
        ("formats/xshooter_merge1d.fits", "eso-image", 2989.2 * 1.000292, 6.85),
        ("echelle/HE0940.fits", "fits-table", 3800.03, 147),
        ("echelle/FJ0812+32_xF.fits", "iraf", 3900, 23.7),
    ],
)
def test_real_archive_files(data, name, format, first, snr):
    (row,) = check(read(data / name))
    assert (row["format"], row["snr"]) == (format, pytest.approx(snr, 0.01))
    assert next(read(data / name)).wavelength.value[0] == pytest.approx(first, abs=0.02)


def test_real_multispec_orders_show_vega_s_balmer_lines(data):
    orders = list(read(data / "formats/iraf_multispec.fits"))
    assert len(orders) == 107
    for line in (6562.8, 4861.3):
        order = min(orders, key=lambda own: abs(own.wavelength.value.mean() - line))
        near = np.abs(order.wavelength.value - line) < 8
        assert order.wavelength.value[near][order.data[near].argmin()] == pytest.approx(line, abs=1)


def test_real_deltas_made_for_correlations(data):
    stored, found = (
        fits.getdata(data / "picca/delta-bao.fits.gz", 1),
        next(read(data / "picca/delta-bao.fits.gz")),
    )
    np.testing.assert_allclose(found.uncertainty.array, stored["IVAR"] ** -0.5 / stored["CONT"])
