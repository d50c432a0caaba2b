"""The built-in stages, registered as any plugin's are."""

from ..hookspecs import Factories, hookimpl
from .continua.components import PrincipalComponents
from .continua.low_redshift import LowRedshift
from .continua.red_side import RedSide
from .continua.supplied import Supplied
from .gaps.fillers import Linear, Masked
from .trends.piecewise import Piecewise
from .trends.polynomial import Constant, NoTrend, Polynomial
from .trends.spline import Spline
from .trends.template import Continuum, Template
from .weightings.diagonal import MinimumVariance, Uniform
from .weightings.optimal import Optimal


@hookimpl
def lyaforest_trends() -> Factories:
    return {
        "constant": Constant,
        "continuum": Continuum,
        "none": NoTrend,
        "piecewise": Piecewise,
        "polynomial": Polynomial,
        "spline": Spline,
        "template": Template,
    }


@hookimpl
def lyaforest_gap_fillers() -> Factories:
    return {"linear": Linear, "masked": Masked}


@hookimpl
def lyaforest_weightings() -> Factories:
    return {"minimum-variance": MinimumVariance, "optimal": Optimal, "uniform": Uniform}


@hookimpl
def lyaforest_continuum_providers() -> Factories:
    return {
        "low-redshift": LowRedshift,
        "pca": PrincipalComponents,
        "red-side": RedSide,
        "supplied": Supplied,
    }
