"""The warning that lyaforest issues."""

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["LeftOutWarning", "LyaForestWarning"]


class LyaForestWarning(AstropyUserWarning):
    """Something was left out or could not be loaded, and the run went on without it."""


class LeftOutWarning(LyaForestWarning):
    """Spectra, files or bands were left out of a result."""
