"""The result table: its columns, its provenance, and what can be done with it."""

import json
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from .._version import __version__
from ..errors import OutputError, ReadError, SettingsError
from ..io.output import replacing
from ..io.parse.file import File

__all__ = ["apply_window", "covariance", "provenance", "write"]

FORMAT_VERSION = 1
#: Each column's unit, as a power of the unit of k, and its meaning.
COLUMNS = {
    "z": (0, "effective redshift"),
    "z_min": (0, "lower edge of the redshift bin"),
    "z_max": (0, "upper edge of the redshift bin"),
    "k": (1, "centre of the band"),
    "k_min": (1, "lower edge of the band"),
    "k_max": (1, "upper edge of the band"),
    "power": (-1, "mean of P(k) over the band"),
    "power_err": (-1, "standard error of the power"),
    "noise_power": (-1, "noise that was subtracted"),
    "n_segments": (0, "segments that contribute"),
    "normalization": (0, "factor divided out for the fitted trend"),
    "damping": (0, "share of the power that resolution and pixels pass"),
    "continuum_power": (-1, "continuum power that was subtracted"),
    "continuum_err": (-1, "its sampling error"),
    "epsilon_g": (0, "relative change in white power from trend removal"),
    "side_band_power": (-1, "side-band power that was subtracted"),
    "side_band_err": (-1, "its standard error"),
    "lag": (-1, "mean separation of the pairs"),
    "lag_min": (-1, "lower edge of the bin of lag"),
    "lag_max": (-1, "upper edge of the bin of lag"),
    "xi": (0, "correlation function"),
    "xi_err": (0, "its standard error"),
    "noise": (0, "noise that was subtracted"),
    "n_pairs": (0, "pairs of pixels that contribute"),
    "transmission": (0, "mean of the flux over the continuum"),
    "transmission_err": (0, "its standard error"),
    "n_pixels": (0, "pixels that contribute"),
    "index": (0, "the place of this row in every row's covariance"),
    "covariance": (-2, "covariance with every row"),
    "window": (0, "response to the true power between the window edges"),
}
#: Keys of ``meta`` that hold JSON. FITS keeps only flat, upper-case keys of eight letters.
_ENCODED = {
    "settings": "SETTINGS",
    "plugins": "PLUGINS",
    "rejected": "REJECTED",
    "omitted": "OMITTED",
    "covariance": "COVARIAN",
    "window_edges": "WINEDGES",
    "input": "INPUT",
}
_FORMATS = {".ecsv": "ascii.ecsv", ".fits": "fits", ".fit": "fits"}


def _encode(value: Any) -> str:
    # Quotes, ampersands and runs of spaces are what FITS continuation cards can mangle.
    text = json.dumps(value, separators=(",", ":"))
    return text.replace("'", "\\u0027").replace("&", "\\u0026").replace("  ", " \\u0020")


def make_meta(used: int, **entries: Any) -> dict[str, Any]:
    meta = {"CREATOR": "lyaforest", "VERSION": __version__, "FORMAT": FORMAT_VERSION}
    meta.update(N_USED=used, N_REJECT=sum(entries["rejected"].values()))
    return meta | {_ENCODED[name]: _encode(value) for name, value in entries.items()}


def require_power(table: Table) -> None:
    if not isinstance(table, QTable) or "power" not in table.colnames or not len(table):
        raise SettingsError("this needs a power spectrum from estimate (in Python, as a QTable)")


def load_result(path: str | PathLike[str]) -> QTable:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = QTable.read(path, format="fits" if File(Path(path)).hdus else "ascii.ecsv")
        provenance(table)
    except (OSError, ValueError, KeyError) as error:
        raise ReadError(f"{path} cannot be read as a result of estimate: {error}") from error
    return table


def provenance(table: Table) -> dict[str, Any]:
    """The ``meta`` of a result, decoded.

    The keys are ``version``, ``format``, ``used``, ``rejected`` (counts by reason), ``settings``,
    ``plugins``, ``omitted`` (bands left out, and why), ``covariance`` (the method of each
    redshift bin), ``window_edges`` and, if the spectra came from `read`, ``input``.
    """
    meta = getattr(table, "meta", {})
    if meta.get("CREATOR") != "lyaforest" or "FORMAT" not in meta:
        raise SettingsError("this is not a lyaforest result table, or it has lost its meta")
    if meta["FORMAT"] > FORMAT_VERSION:
        raise SettingsError(
            f"this result has format {meta['FORMAT']}, from lyaforest {meta['VERSION']}; this "
            f"version reads up to format {FORMAT_VERSION}, so upgrade it"
        )
    decoded = {name: json.loads(meta[key]) for name, key in _ENCODED.items() if key in meta}
    return {"version": meta["VERSION"], "format": meta["FORMAT"], "used": meta["N_USED"], **decoded}


def omissions(table: QTable) -> list[str]:
    """The bands that were left out, in words."""
    return [
        "z = {:g}-{:g}, k = {:g}-{:g} {}: {}".format(*e["z"], *e["k"], table["k"].unit, e["reason"])
        for e in provenance(table)["omitted"]
    ]


def covariance(table: QTable) -> Any:
    """The covariance matrix of a result's rows, also after they have been cut or sorted."""
    if not {"index", "covariance"} <= set(getattr(table, "colnames", ())):
        raise SettingsError("this needs a result with its index and covariance columns")
    index, rows = np.asarray(table["index"]), table["covariance"]
    matrix = rows.reshape(len(table), -1)[:, index % rows[0].size]
    plain = np.asarray(matrix)
    if len(set(index)) < len(index) or not np.allclose(plain, plain.T, rtol=1e-6, atol=0):
        raise SettingsError("these rows are of different results, whose covariance is not known")
    return matrix if isinstance(matrix, u.Quantity) else plain


def apply_window(table: QTable, model: Callable[[u.Quantity, float], u.Quantity]) -> u.Quantity:
    """What each row's ``power`` would be, on average, if the true power were ``model(k, z)``.

    ``model`` takes an array of k, as a quantity, and one redshift. It is called from near zero to
    beyond the Nyquist wavenumber, and returns a quantity.
    """
    require_power(table)
    edges, unit = np.array(provenance(table)["window_edges"]), table["power"].unit
    nodes, weights = np.polynomial.legendre.leggauss(12)
    k = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    window = np.reshape(table["window"], (len(table), -1))
    expected = np.zeros(len(table))
    for z in np.unique(table["z"]):
        try:
            power = u.Quantity(model(k.ravel() * table["k"].unit, float(z))).to_value(unit)
        except (u.UnitsError, u.UnitTypeError) as error:
            message = f"the model must take k as a quantity and return one in {unit}: {error}"
            raise SettingsError(message) from error
        means = np.broadcast_to(power, k.size).reshape(k.shape) @ weights / 2
        expected[table["z"] == z] = window[table["z"] == z] @ means
    return expected * unit


def table_format(path: Path) -> str:
    """The astropy format that a result's file name asks for."""
    if path.suffix.lower() not in _FORMATS:
        raise OutputError(f"cannot tell the format of {path}: end its name in .ecsv or .fits")
    return _FORMATS[path.suffix.lower()]


def write(table: Table, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a table as ECSV or FITS, by its file name. A failure leaves an existing file intact."""
    if not isinstance(table, Table):
        raise SettingsError("write takes a table first, and then a path")
    format = table_format(Path(path))
    if format == "fits":  # which holds ASCII only
        table = table.copy(copy_data=False)
        for name in [c.info.name for c in table.itercols() if c.dtype.kind == "U"]:
            table[name] = np.char.encode(table[name], "ascii", "backslashreplace")
    with replacing(path, overwrite) as temporary:
        table.write(temporary, format=format, overwrite=True)
