"""The protocols that stages follow, and the built-in stages. All work on plain arrays."""

from ..core.pixels.views import Observation, Pixels, Quasar
from ..io.formats.outside import Format, InputFile
from ..masks.base import Mask
from .continua import ContinuumProvider, OwnContinuumProvider
from .continua.components import PrincipalComponents
from .continua.low_redshift import LowRedshift
from .continua.red_side import RedSide
from .continua.supplied import Supplied
from .gaps import GapFiller
from .gaps.fillers import Linear, Masked
from .noise import NoiseModel, PixelNoise
from .trends import Trend
from .trends.piecewise import Piecewise
from .trends.polynomial import Constant, NoTrend, Polynomial
from .trends.spline import Spline
from .trends.template import Continuum, Template
from .weightings import MatrixWeighting, Weighting
from .weightings.diagonal import MinimumVariance, Uniform
from .weightings.optimal import Optimal

__all__ = [
    "Constant",
    "Continuum",
    "ContinuumProvider",
    "Format",
    "GapFiller",
    "InputFile",
    "Linear",
    "LowRedshift",
    "Mask",
    "Masked",
    "MatrixWeighting",
    "MinimumVariance",
    "NoTrend",
    "NoiseModel",
    "Observation",
    "Optimal",
    "OwnContinuumProvider",
    "Piecewise",
    "PixelNoise",
    "Pixels",
    "Polynomial",
    "PrincipalComponents",
    "Quasar",
    "RedSide",
    "Spline",
    "Supplied",
    "Template",
    "Trend",
    "Uniform",
    "Weighting",
]
