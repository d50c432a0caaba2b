"""An automatic upper-envelope fit, which stands in for the paper's fit by eye."""

from typing import Any

import numpy as np

#: Each piece is this many Angstrom wide, as an echelle order is.
_PIECE, _DEGREE, _ROUNDS = 50.0, 2, 30


def with_envelope(spectrum: Any) -> Any:
    """The spectrum, with ``meta["continuum"]`` refitted: pixels a sigma below the fit drop out."""
    wavelength, flux = spectrum.spectral_axis.value, spectrum.data
    error, piece = spectrum.uncertainty.array, wavelength // _PIECE
    continuum = np.full(len(flux), np.nan)
    for inside in (piece == number for number in np.unique(piece)):
        kept = inside & ~spectrum.mask
        for _ in range(_ROUNDS):
            if kept.sum() < max(12, 0.05 * inside.sum()):
                break
            fit = np.polynomial.Legendre.fit(wavelength[kept], flux[kept], _DEGREE)
            continuum[inside] = fit(wavelength[inside])
            kept = inside & ~spectrum.mask & (flux > continuum - error)
    spectrum.meta["continuum"] = continuum
    return spectrum
