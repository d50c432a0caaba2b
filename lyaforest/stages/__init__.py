"""The protocols that stages follow, and the built-in stages."""

from ..core.pixels.views import Pixels, Quasar
from .components import PrincipalComponents
from .gaps import Linear, Masked
from .low_redshift import LowRedshift
from .optimal import Optimal
from .piecewise import Piecewise
from .polynomial import Constant, NoTrend, Polynomial
from .protocols import (
    ContinuumProvider,
    GapFiller,
    MatrixWeighting,
    OwnContinuumProvider,
    Trend,
    Weighting,
)
from .red_side import RedSide
from .spline import Spline
from .supplied import Supplied
from .template import Continuum, Template
from .weighting import MinimumVariance, Uniform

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
