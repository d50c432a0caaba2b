"""Sums of part of a survey, which can be saved and added up."""

import copy
from os import PathLike
from typing import Any

import numpy as np

from ..errors import Reason, SettingsError
from ..flow.pilot.plan import Plan
from .archive import Totals, load, require_same, save

_KIND = "partial sums"


class PartialSums:
    """The sums of some spectra, from `Estimator.prepare` or `Estimator.accumulate`.

    Those that stem from one call of `Estimator.prepare` add up with ``+`` or `sum`. The length
    is the number of spectra used.
    """

    def __init__(self, _totals: Totals, _settings: dict[str, Any], _setup: str) -> None:
        self._totals, self._settings, self._setup = _totals, _settings, _setup

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the estimator that made them."""
        return copy.deepcopy(self._settings)

    def __len__(self) -> int:
        return self._totals.tally.counts[Reason.USED]

    def __repr__(self) -> str:
        return f"<PartialSums of {len(self)} spectra>"

    def __add__(self, other: "PartialSums") -> "PartialSums":
        if not isinstance(other, PartialSums):
            return NotImplemented
        require_same(self._settings, other._settings, "one part", "redo it with the same ones")
        if self._setup != other._setup:
            raise SettingsError("the parts stem from different setups; prepare once for them all")
        ours, theirs = copy.deepcopy(self._totals), other._totals
        if twice := len(np.intersect1d(ours.keys, theirs.keys)):
            raise SettingsError(f"{twice} spectra are in two parts; give each to one part only")
        ours.plan = Plan(ours.plan.bands, theirs.plan.cells | ours.plan.cells)
        ours.keys = np.concatenate([ours.keys, theirs.keys])
        ours.sums.merge(theirs.sums)
        ours.tally.counts += theirs.tally.counts
        ours.tally.examples = theirs.tally.examples | ours.tally.examples
        return PartialSums(ours, self._settings, self._setup)

    def __radd__(self, other: int) -> "PartialSums":
        return self if other == 0 else NotImplemented

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Save them as a NumPy ``.npz`` archive. A failure leaves an existing file intact."""
        save(
            path, _KIND, self._totals, {"settings": self._settings, "setup": self._setup}, overwrite
        )

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "PartialSums":
        """Load what `write` saved."""
        totals, notes = load(path, _KIND)
        return cls(totals, notes["settings"], notes["setup"])
