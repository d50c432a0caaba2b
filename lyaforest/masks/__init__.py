"""Masks for contaminants, to be passed to an `~lyaforest.Estimator` as ``masks``."""

from .ranges import Ranges
from .sky import SkyLines

__all__ = ["Ranges", "SkyLines"]
