"""What each segment contributes to the sums."""

from dataclasses import dataclass, field

from ..arrays import Array


@dataclass
class BandPowers:
    """Weighted raw band powers, each of shape (segments, bands).

    ``power`` is what was measured, ``noise`` and ``signal`` its expected parts for the fiducial
    model, and ``bias`` what the normalisation added. ``unit`` is the signal of a white spectrum
    of unit power under the paper's approximation, and ``ideal`` the same without blurring.
    ``variance`` is the Gaussian variance of ``power``, ``modes`` its number of independent modes
    and ``z`` its mean redshift. ``evolution`` holds moments for the slope of the power in z.

    A subsample also has a ``window`` (response of each band, row, to each interpolating
    function, column) and a Gaussian ``covariance``, up to a factor per band.
    """

    power: Array
    noise: Array
    signal: Array
    bias: Array
    unit: Array
    ideal: Array
    variance: Array
    modes: Array
    z: Array
    evolution: Array
    window: Array | None = None
    covariance: Array | None = None
    extras: dict[str, Array] = field(default_factory=dict)
