"""The warning that lyaforest issues."""

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["LyaForestWarning"]


class LyaForestWarning(AstropyUserWarning):
    """Something was left out or could not be loaded, and the run went on without it."""
