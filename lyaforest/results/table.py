"""The result table: its columns, and what can be done with it."""

import astropy.units as u
import numpy as np
from astropy.table import QTable, Table

from ..arguments.types import PowerModel
from ..errors import SettingsError
from .meta import provenance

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
    "eta": (0, "factor on the noise power of the error arrays"),
    "eta_err": (0, "its standard error; zero where the arrays are used as given"),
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


def require_power(table: Table) -> None:
    if not isinstance(table, QTable) or "power" not in table.colnames or not len(table):
        raise SettingsError("this needs a power spectrum from estimate (in Python, as a QTable)")


def covariance(table: QTable) -> u.Quantity:
    """The covariance matrix of a result's rows, also after they have been cut or sorted."""
    if not {"index", "covariance"} <= set(getattr(table, "colnames", ())):
        raise SettingsError("this needs a result with its index and covariance columns")
    index, rows = np.asarray(table["index"]), table["covariance"]
    matrix = rows.reshape(len(table), -1)[:, index % rows[0].size]
    plain = np.asarray(matrix)
    if len(set(index)) < len(index) or not np.allclose(plain, plain.T, rtol=1e-6, atol=0):
        raise SettingsError("these rows are of different results, whose covariance is not known")
    return matrix if isinstance(matrix, u.Quantity) else plain


def apply_window(table: QTable, model: PowerModel) -> u.Quantity:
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
