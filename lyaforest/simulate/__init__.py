"""Seeded mock surveys of known power."""

from .absorbers import DampedSystems, Metals
from .continua import Continua
from .forest import Lognormal, Skewers
from .instrument import Instrument
from .survey import Survey

__all__ = ["Continua", "DampedSystems", "Instrument", "Lognormal", "Metals", "Skewers", "Survey"]
