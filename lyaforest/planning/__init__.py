"""Plan an observing programme, and convert between the units of k and P."""

from .planner import Planner
from .units import convert

__all__ = ["Planner", "convert"]
