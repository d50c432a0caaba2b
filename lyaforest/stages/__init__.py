"""The protocols that stages follow, and the built-in stages."""

from ..core.pixels.views import Pixels, Quasar
from .continua.components import PrincipalComponents
from .continua.low_redshift import LowRedshift
from .continua.red_side import RedSide
from .continua.supplied import Supplied
from .gaps.fillers import Linear, Masked
from .protocols import (
    ContinuumProvider,
    GapFiller,
    MatrixWeighting,
    OwnContinuumProvider,
    Trend,
    Weighting,
)
from .trends.piecewise import Piecewise
from .trends.polynomial import Constant, NoTrend, Polynomial
from .trends.spline import Spline
from .trends.template import Continuum, Template
from .weightings.diagonal import MinimumVariance, Uniform
from .weightings.optimal import Optimal

__all__ = [
    "Constant",
    "Continuum",
    "ContinuumProvider",
    "GapFiller",
    "Linear",
    "LowRedshift",
    "Masked",
    "MatrixWeighting",
    "MinimumVariance",
    "NoTrend",
    "Optimal",
    "OwnContinuumProvider",
    "Piecewise",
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
