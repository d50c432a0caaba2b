"""The protocol that masks follow, and what the built-in ones share."""

from typing import Protocol

import numpy as np

from ..core.arrays import Array
from ..core.pixels.views import Observation


class Mask(Protocol):
    """Masks, and perhaps corrects, the pixels of a spectrum before it is cut into segments."""

    def mask(self, spectrum: Observation) -> Array | tuple[Array, Array]:
        """Return true for each pixel to leave out.

        To divide an absorption out of the rest, return the pair ``(masked, optical_depth)``.
        To leave the whole spectrum out, raise `~lyaforest.errors.SpectrumError` with a reason.
        """


def covered(wavelength: Array, ranges: Array) -> Array:
    """Whether each wavelength lies in any of ``ranges``, of shape (n, 2)."""
    opened, closed = np.sort(ranges, axis=0).T
    return opened.searchsorted(wavelength, "right") > closed.searchsorted(wavelength, "left")
