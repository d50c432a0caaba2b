"""The built-in stages, registered as any plugin's are."""

from ..hookspecs import Factories, hookimpl
from .components import PrincipalComponents
from .gaps import Linear, Masked
from .low_redshift import LowRedshift
from .optimal import Optimal
from .piecewise import Piecewise
from .polynomial import Constant, NoTrend, Polynomial
from .red_side import RedSide
from .spline import Spline
from .supplied import Supplied
from .template import Continuum, Template
from .weighting import MinimumVariance, Uniform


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
