"""Clean: settle the noise and the resolution, and mask every pixel that cannot be used."""

from ..core.pixels.sightline import Blur, Sightline
from ..errors import MissingInformationError, SettingsError
from ..settings.settings import Settings
from ..stages.noise.exposures import settle
from .select import Selected


class Cleaned(Selected):
    """Its line has a variance and a blur, and ``good`` is final."""


def clean(settings: Settings, selected: Selected) -> Cleaned:
    blur = _blur(settings, selected.line)
    line = settle(selected.line, settings.noise)
    line.blur = blur
    if blur.values.ndim:
        line.good &= blur.usable()
    for mask in settings.masks:
        line = mask._apply(line)
    return Cleaned(line, selected.inside)


def _blur(settings: Settings, line: Sightline) -> Blur:
    blur = settings.blur or line.blur
    if blur is None:
        raise MissingInformationError(
            "the resolution is unknown. Pass resolution=Resolution.from_fwhm(...) or --fwhm, "
            "or set meta['resolution']; Resolution.ideal() or --ideal-resolution declares "
            "that nothing blurs the data"
        )
    if blur.values.ndim and blur.values.shape[-1] != len(line.flux):
        raise SettingsError(
            f"the resolution covers {blur.values.shape[-1]} pixels and the spectrum has "
            f"{len(line.flux)}; give one value, or one for each pixel"
        )
    return blur
