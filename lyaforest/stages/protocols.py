"""What each kind of stage must offer. Stages work on plain arrays, one segment at a time."""

from typing import Protocol

from ..core.arrays import Array
from ..core.pixels.views import Pixels, Quasar


class Trend(Protocol):
    """The functions from which the mean flux of a segment is fitted."""

    def basis(self, pixels: Pixels) -> Array:
        """Return an array of shape (functions, ``len(pixels)``).

        The functions need be neither orthogonal nor independent. Pixels at which all of them
        vanish are masked. No functions at all means that the input is already a fluctuation.
        """


class GapFiller(Protocol):
    """A linear rule that gives masked pixels a value."""

    def fill(self, values: Array, good: Array) -> Array:
        """Return ``values``, which are zero where not ``good``, with the gaps filled.

        The result must be linear in ``values``: the window is found by probing it.
        """


class Weighting(Protocol):
    """The weight of each pixel in a band."""

    def weights(self, noise: Array, signal: float, k: float) -> Array:
        """Return the factor by which each pixel is multiplied before the transform.

        ``noise`` is each pixel's smoothed noise power and ``signal`` the blurred forest power in
        the band centred on ``k``. All are in km/s and s/km, or in Angstrom if the bands are.
        Segments add up with the square of these factors, so their scale matters.
        """


class MatrixWeighting(Protocol):
    """A weighting that mixes pixels, such as the inverse covariance."""

    def matrix(self, covariance: Array) -> Array:
        """Return the matrix by which the good pixels are multiplied before the transform.

        ``covariance`` is their signal plus smoothed noise. The trend is marginalised afterwards.
        """


class ContinuumProvider(Protocol):
    """An ensemble of continua, shared by all quasars."""

    def continua(self, pixels: Pixels) -> Array | tuple[Array, Array]:
        """Return the continua on these pixels, of shape (members, ``len(pixels)``).

        A member keeps its row from call to call; a row of zeros does not cover this segment.
        Noisy continua are returned as the pair ``(flux, variance)``.
        """


class OwnContinuumProvider(Protocol):
    """Continua taken from each quasar's own spectrum."""

    def own_continua(self, pixels: Pixels, quasar: Quasar) -> Array | tuple[Array, Array]:
        """Return samples laid on these pixels, as `ContinuumProvider.continua` does."""
