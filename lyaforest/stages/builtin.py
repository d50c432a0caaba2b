"""The built-in stages, registered as any plugin's are."""

from .. import masks
from ..hookspecs import Factories, hookimpl
from ..io import formats
from .continua.components import PrincipalComponents
from .continua.low_redshift import LowRedshift
from .continua.red_side import RedSide
from .continua.supplied import Supplied
from .gaps.fillers import Linear, Masked
from .noise.arrays import Errors, Noiseless, PhotonCounts
from .noise.exposures import Cross, Difference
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


@hookimpl
def lyaforest_masks() -> Factories:
    return {
        "absorbers": masks.Absorbers,
        "bal": masks.BroadAbsorption,
        "dla": masks.Damped,
        "lines": masks.MetalLines,
        "narrow": masks.NarrowLines,
        "ranges": masks.Ranges,
        "sky": masks.SkyLines,
    }


@hookimpl
def lyaforest_noise_models() -> Factories:
    return {
        "counts": PhotonCounts,
        "cross": Cross,
        "difference": Difference,
        "errors": Errors,
        "none": Noiseless,
    }


@hookimpl
def lyaforest_formats() -> Factories:
    return {name: formats.factory(name) for name in formats.FORMATS}
