"""Masks for contaminants, to be passed to an `~lyaforest.Estimator` as ``masks``."""

from .broad import BroadAbsorption
from .damped import Damped
from .metals import Absorbers, MetalLines
from .narrow import NarrowLines
from .ranges import Ranges
from .sky import SkyLines

__all__ = [
    "Absorbers",
    "BroadAbsorption",
    "Damped",
    "MetalLines",
    "NarrowLines",
    "Ranges",
    "SkyLines",
]
