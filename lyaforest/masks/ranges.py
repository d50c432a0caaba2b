"""Masks of fixed wavelength ranges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from ..core.arrays import Array
from ..core.sightline import Sightline
from .base import Mask, without


@dataclass(frozen=True)
class Ranges(Mask):
    """Mask wavelength ranges.

    Parameters
    ----------
    observed, rest : `~astropy.units.Quantity`, optional
        Pairs of vacuum wavelengths, of shape (n, 2), in the observed frame or the quasar's.
    """

    observed: Any = None
    rest: Any = None

    def __post_init__(self) -> None:
        self._pairs  # noqa: B018 - checks the options now

    @cached_property
    def _pairs(self) -> list[Array]:
        return [_checks.pairs(getattr(self, frame), frame) for frame in ("observed", "rest")]

    def _apply(self, line: Sightline) -> Sightline:
        observed, rest = self._pairs
        ranges = np.concatenate([observed, rest * (1 + (line.z_qso or 0))])
        return without(line, line.wavelength, ranges)
