"""Every format is written from one known spectrum, following its own documentation."""

import gzip
import json

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from specutils import SpectrumList

import lyaforest.loaders  # noqa: F401
from lyaforest import read
from lyaforest.errors import ReadError
from lyaforest.io.spectra import spectrum_class
from tests.helpers import arrays

FLUX, ERROR, MASK = arrays()
LOGLAM = 3.63 + 1e-4 * np.arange(len(FLUX))
WAVE, IVAR = 10**LOGLAM, ERROR**-2
RAMP = {"CRVAL1": 3.6302, "CRPIX1": 3, "CDELT1": 1e-4, "DC-FLAG": 1}


def image(data, name=None, **cards):
    return fits.ImageHDU(data, fits.Header(cards), name)


def table(columns, name=None, **cards):
    return fits.BinTableHDU(Table(columns), fits.Header(cards), name)


def save(path, *hdus, data=None, **cards):
    fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards)), *hdus]).writeto(path)
    return path


def sdss_spec(path, case=str.lower, more=()):
    columns = {
        "flux": FLUX,
        "loglam": LOGLAM,
        "ivar": IVAR,
        "and_mask": MASK * 2**24,
        "wdisp": 0.9 + 0 * FLUX,
    }
    summary = {"PLATE": [1], "MJD": [55000], "FIBERID": [7], "Z": [3.0], "FLAG": np.uint32([5])}
    return save(path, table({case(k): v for k, v in columns.items()}), table(summary), *more)


def sdss_plate(path):
    flux, *rest = (np.array([a]) for a in (FLUX, IVAR, MASK * 4, MASK * 0, 0.9 + 0 * FLUX))
    cards = {"COEFF0": 3.63, "COEFF1": 1e-4, "PLATEID": 1, "MJD": 55000}
    return save(path, *map(image, rest), table({"FIBERID": [7]}), data=flux, **cards)


def eso(path):
    columns = {"WAVE": [WAVE / 10] * u.nm, "FLUX": [FLUX], "ERR": [ERROR], "QUAL": [MASK * 8]}
    return save(path, table(columns, "SPECTRUM"), PRODCATG="SCIENCE.SPECTRUM", SPEC_RES=2000.0)


def popler(path):
    rows = np.array([FLUX, ERROR, 0.8 * ERROR, 50 + 0 * FLUX, np.where(MASK, -2, 1)])
    return save(path, data=rows, UP_WLSRT=WAVE[0], **RAMP | {"CD1_1": 1e-4, "CDELT1": 1.0})


def iraf_pair(path):
    save(path.with_name("q_e.fits"), data=np.where(MASK, -1, ERROR), **RAMP)
    return save(path.with_name("q_f.fits"), data=FLUX, **RAMP)


def iraf_bands(path):
    bands = np.array([FLUX, FLUX * 2, FLUX * 0, ERROR * ~MASK])[:, None]
    return save(path, data=bands, BANDID1="spectrum - weights variance", BANDID4="sigma", **RAMP)


def standard_log(path):
    cards = {"CTYPE1": "WAVE-LOG", "CUNIT1": "m", "CRVAL1": WAVE[0] * 1e-10, "CRPIX1": 1}
    ivar = image(IVAR * ~MASK, "IVAR")
    return save(path, ivar, data=FLUX, CDELT1=WAVE[0] * 1e-14 * np.log(10), **cards)


def linetools(path, wave=WAVE, **cards):
    return save(
        path,
        image(ERROR * ~MASK, "ERROR"),
        image(wave, "WAVELENGTH"),
        data=FLUX,
        EXTNAME="FLUX",
        **cards,
    )


def pypeit_coadd(path):
    columns = {
        "wave": WAVE * ~MASK,
        "wave_grid_mid": WAVE,
        "flux": FLUX,
        "ivar": IVAR,
        "mask": 1 - MASK,
    }
    return save(path, table(columns, "SPECTRUM", DMODCLS="OneSpec"))


def pypeit_extraction(path):
    columns = {"OPT_WAVE": WAVE, "OPT_COUNTS": FLUX, "OPT_COUNTS_IVAR": IVAR, "OPT_MASK": ~MASK}
    return save(path, table(columns, "SPAT0100-SLIT0100-DET01"), table({"gain": [1.0]}))


def ecsv(path):
    columns = {"wavelength": WAVE / 1e4 * u.um, "flux": FLUX, "variance": ERROR**2, "mask": MASK}
    Table(columns).write(path, format="ascii.ecsv")
    return path


def packed(path):
    path.write_bytes(gzip.compress(sdss_spec(path).read_bytes()))
    return path


WRITERS = {
    **{f.__name__: f for f in (sdss_spec, sdss_plate, eso, popler, iraf_pair, iraf_bands)},
    **{
        f.__name__: f
        for f in (standard_log, linetools, pypeit_coadd, pypeit_extraction, ecsv, packed)
    },
    "upper case": lambda path: sdss_spec(path, str.upper),
    "named error": lambda path: save(path, image(ERROR * ~MASK, "SIGMA"), data=FLUX, **RAMP),
    "lone error": lambda path: save(path, image(ERROR * ~MASK), data=FLUX, **RAMP),
    "table": lambda path: save(path, table({"WAVE": WAVE, "FLUX": FLUX, "IVAR": IVAR * ~MASK})),
    "row": lambda path: save(
        path, table({"loglam": [LOGLAM], "flux": [FLUX], "err": [ERROR * ~MASK]})
    ),
}


def check(spectrum):
    np.testing.assert_allclose(spectrum.spectral_axis.to_value(u.AA), WAVE, rtol=1e-10)
    np.testing.assert_array_equal(spectrum.mask, MASK)
    np.testing.assert_allclose(spectrum.data[~MASK], FLUX[~MASK], rtol=1e-12)
    np.testing.assert_allclose(spectrum.uncertainty.array[~MASK], ERROR[~MASK], rtol=1e-12)


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_recognised_by_its_content(tmp_path, name):
    (spectrum,) = read(WRITERS[name](tmp_path / "no-hint.dat"))
    check(spectrum)


@pytest.mark.parametrize("writer", [eso, popler, iraf_pair, linetools, pypeit_coadd])
def test_specutils_reads_it_too(tmp_path, writer):
    path = str(writer(tmp_path / "a.fits"))
    check(spectrum_class().read(path))
    check(SpectrumList.read(path)[0])


def test_what_the_files_say_of_redshift_and_resolution(tmp_path):
    sdss, other = read([sdss_spec(tmp_path / "a.fits"), eso(tmp_path / "b.fits")])
    assert (sdss.meta["z_qso"], sdss.meta["id"]) == (3.0, "1-55000-7")
    np.testing.assert_allclose(sdss.meta["resolution"].sigma.value, 0.9 * 69.0298, rtol=1e-5)
    assert other.meta["resolution"].sigma.value == pytest.approx(149.896 / 2.35482, rel=1e-5)


def test_air_wavelengths(tmp_path):
    cards = {"METADATA": json.dumps({"headers": ["x" * 200], "airvac": "air"})}
    (spectrum,) = read(linetools(tmp_path / "a.fits", np.linspace(5000, 6562.801, 400), **cards))
    assert spectrum.spectral_axis[-1].value == pytest.approx(6564.614, abs=2e-3)  # H alpha


def test_unnamed_images_are_refused_until_they_are_named(tmp_path):
    path = save(tmp_path / "a.fits", image(IVAR), image(LOGLAM), image(MASK * 1), data=FLUX)
    with pytest.raises(ReadError, match="a.fits.*--columns"):
        list(read(path))
    check(next(read(path, columns={"flux": 0, "ivar": 1, "loglam": 2, "mask": 3})))
    with pytest.raises(ReadError, match="no names"):
        list(read(save(tmp_path / "b.fits", image(IVAR), data=FLUX, **RAMP)))


def test_desi_arms_and_exposures_are_joined(tmp_path):
    wave, hdus = (
        3600 + 0.8 * np.arange(700),
        [table({"TARGETID": [2**55 + 1, 9, 2**55 + 1]}, "FIBERMAP")],
    )
    for arm, part, level, kernel in [
        ("B", slice(400), 1, [0, 1, 0]),
        ("R", slice(300, None), 3, [0.2, 0.6, 0.2]),
    ]:
        ones = np.ones((3, len(wave[part])))
        arm_arrays = {
            "WAVELENGTH": wave[part],
            "FLUX": level * ones * [[1], [5], [2]],
            "IVAR": level * ones,
        }
        arm_arrays |= {"MASK": np.uint32(0 * ones), "RESOLUTION": ones[:, None] * np.c_[kernel]}
        hdus += [image(values, f"{arm}_{name}") for name, values in arm_arrays.items()]
    twice, once = read(save(tmp_path / "spectra.fits", *hdus))
    assert (twice.meta["id"], twice.meta["exposures"].shape) == (str(2**55 + 1), (2, 700))
    np.testing.assert_allclose(once.data[[0, 350, 600]], [5, 12.5, 15])
    np.testing.assert_allclose(twice.data[[0, 350, 600]], [1.5, 3.75, 4.5])
    np.testing.assert_allclose(twice.uncertainty.array[[0, 350, 600]] ** -2, [2, 8, 6])
    np.testing.assert_allclose(once.meta["resolution"]._blur.values[:, 350], [0.15, 0.7, 0.15])


def test_sdss_exposures_are_put_on_the_coadds_grid(tmp_path):
    def camera(name, shift):
        own = LOGLAM[0] - 1e-3 + 1.1e-4 * (np.arange(400) + shift)
        return table(
            {"flux": np.sin(own * 5e3), "loglam": own, "ivar": 1 + 0 * own, "wdisp": own}, name
        )

    path = sdss_spec(tmp_path / "a.fits", more=[camera("B1-001", 0.3), camera("B1-002", 0.7)])
    assert "exposures" not in next(read(path)).meta
    found = next(read(path, exposures=True)).meta["exposures"]
    np.testing.assert_allclose(found, [np.sin(LOGLAM * 5e3)] * 2, atol=1e-4)


@pytest.mark.parametrize("keep, cause", [(0, "empty"), (1000, "cut off"), (9000, "cut off")])
@pytest.mark.parametrize("writer", [sdss_spec, packed])
def test_a_truncated_file(tmp_path, writer, keep, cause):
    path = writer(tmp_path / "a.fits")
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ReadError, match=f"a.fits.*{cause}"):
        list(read(path))


def test_a_file_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("lyaforest.io.parse.file.MAX_TEXT", 1 << 20)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1 2 3\n" * 10**6))
    with pytest.raises(ReadError, match="unpacks to over 1 MB"):
        list(read(tmp_path / "a.gz"))
