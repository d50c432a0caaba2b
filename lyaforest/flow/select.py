"""From one spectrum to its segments: window, masks, cuts, grid."""

from dataclasses import replace

import astropy.units as u
import numpy as np

from ..arguments import checks
from ..core.arrays import LYA, Array
from ..core.pixels.grid import MAX_PIXELS, regularize
from ..core.pixels.segments import MIN_GOOD_PIXELS, Cell, Segment
from ..core.pixels.sightline import Sightline
from ..core.pixels.views import Pixels, Quasar
from ..errors import MissingInformationError, Reason, SettingsError, SpectrumError
from ..io.source import Failure
from ..results.report import Outcome
from ..settings.settings import Settings
from ..stages.noise import exposures as noise_forms
from .identity import Selected, identify
from .quality import check_cuts


class Selector:
    """Applies the settings to one spectrum after another."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        cuts = settings.cuts
        self.observed = (0.0, np.inf)
        if cuts.wavelengths is not None:
            self.observed = checks.interval(cuts.wavelengths, "wavelengths")
        self.max_sigma = None
        if cuts.max_sigma is not None:
            self.max_sigma = checks.positive(cuts.max_sigma, u.km / u.s, "max_sigma")
        self.tables = settings.mask_tables()
        self.own_continua = settings.continua is not None and hasattr(
            settings.continua.stage, "own_continua"
        )

    def __call__(self, line: Sightline | Failure) -> Selected:
        if isinstance(line, Failure):
            return Selected(Outcome(line.name, line.reason, line.detail))
        try:
            selected = self._select(line)
        except SpectrumError as error:
            selected = Selected(Outcome(line.name, error.reason, str(error), line.z_qso or np.nan))
        except (MissingInformationError, SettingsError) as error:
            raise type(error)(f"{line.name}: {error}") from error
        selected.listed = tuple(n for n, own in self.tables.items() if len(own.rows(line.aliases)))
        return selected

    def _select(self, line: Sightline) -> Selected:
        z_qso = _redshift(line)
        if line.in_rest_frame:
            line = _observed(line, z_qso)
        if len(line.flux) > MAX_PIXELS:
            message = f"it has {len(line.flux)} pixels and the limit is {MAX_PIXELS}; trim it"
            raise SpectrumError(message, Reason.TOO_LARGE)
        segments: list[Segment] = []
        errors = []
        ready = None
        for stream, limits in self.settings.windows.items():
            try:
                inside = self._inside(line, limits, z_qso)
                ready = ready or self._complete(line)
                segments += self._cut(ready, inside, stream)
            except SpectrumError as error:
                errors.append(error)
        if not segments:
            raise next((e for e in errors if e.reason != Reason.NO_FOREST), errors[0])
        if self.own_continua and ready is not None:
            self._add_continua(segments, Quasar(ready))
        return identify(line, segments)

    def _inside(self, line: Sightline, limits: tuple[float, float], z_qso: float) -> Array:
        """The pixels in a rest-frame window."""
        low = max(limits[0] * (1 + z_qso), self.observed[0])
        high = min(limits[1] * (1 + z_qso), self.observed[1])
        inside = (line.wavelength >= low) & (line.wavelength <= high)
        if not inside.any():
            raise SpectrumError(_no_forest(line, limits, z_qso, self.observed), Reason.NO_FOREST)
        return inside

    def _complete(self, line: Sightline) -> Sightline:
        """Settle noise and resolution, and mask every pixel that cannot be used."""
        blur = self.settings.blur or line.blur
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
        line = noise_forms.settle(line, self.settings.noise)
        line.blur = blur
        if blur.values.ndim:
            line.good &= blur.usable()
        for mask in self.settings.masks:
            line = mask._apply(line)
        return line

    def _cut(self, line: Sightline, inside: Array, stream: str) -> list[Segment]:
        used = (inside & line.good).nonzero()[0]
        if len(used) < MIN_GOOD_PIXELS:
            raise SpectrumError(
                f"only {len(used)} of its {np.count_nonzero(inside)} pixels in the {stream} are "
                f"usable and {MIN_GOOD_PIXELS} are needed. A pixel is unusable if it is masked, "
                "its flux is not finite, or its error or resolution is not positive and finite",
                Reason.FEW_PIXELS,
            )
        pieces = regularize(line, used)
        check_cuts(self.settings.cuts, self.max_sigma, pieces, stream)
        cutter = self.settings.cutter
        segments = [
            Segment(part, grid, Cell(stream, z_bin))
            for piece, grid in pieces
            for z_bin, part in cutter.cut(piece, grid)
        ]
        if segments:
            return segments
        low, high = (f(line.wavelength[used]) / LYA - 1 for f in (np.min, np.max))
        if high <= cutter.z_edges[0] or low >= cutter.z_edges[-1]:
            raise SpectrumError(
                f"its {stream} spans z = {low:.3f} to {high:.3f} and the bins span "
                f"{cutter.z_edges[0]:g} to {cutter.z_edges[-1]:g}; widen z_bins to use it",
                Reason.OUTSIDE_BINS,
            )
        raise SpectrumError(
            f"no stretch of its {stream} (z = {low:.3f} to {high:.3f}) within one redshift bin is "
            f"{cutter.min_length:g} km/s long with {MIN_GOOD_PIXELS} usable pixels",
            Reason.TOO_SHORT,
        )

    def _add_continua(self, segments: list[Segment], quasar: Quasar) -> None:
        assert self.settings.continua is not None
        for segment in segments:
            flux, variance = self.settings.continua.continua(Pixels(segment.line), quasar)
            if len(flux):
                own = segment.line
                own.extras = replace(own.extras, sample_flux=flux, sample_variance=variance)


def _redshift(line: Sightline) -> float:
    if line.z_qso is None:
        raise MissingInformationError(
            "the quasar's redshift is unknown. Pass z_qso= or --z-qso, give a catalogue with "
            "--catalog, or set meta['z_qso']"
        )
    if not (np.isfinite(line.z_qso) and line.z_qso > -1):
        raise SpectrumError(
            f"its redshift is {line.z_qso}; supply a valid one", Reason.BAD_REDSHIFT
        )
    return line.z_qso


def _observed(line: Sightline, z_qso: float) -> Sightline:
    return replace(line, wavelength=line.wavelength * (1 + z_qso), in_rest_frame=False)


def _no_forest(
    line: Sightline, limits: tuple[float, float], z_qso: float, observed: tuple[float, float]
) -> str:
    known = line.wavelength[np.isfinite(line.wavelength) & (line.wavelength > 0)]
    if not len(known):
        return "it holds no valid wavelength"
    low, high = known.min(), known.max()
    needed = [limit * (1 + z_qso) for limit in limits]
    message = (
        f"it covers {low:.6g} to {high:.6g} Angstrom, and at z = {z_qso:.4g} the forest lies at "
        f"{needed[0]:.0f} to {needed[1]:.0f} Angstrom"
    )
    if low < needed[1] and high > needed[0] and observed != (0.0, np.inf):
        return f"{message}, of which only {observed[0]:g} to {observed[1]:g} may be used"
    if low < limits[1] and high > limits[0]:
        return f"{message}. If it is in the rest frame, set meta['frame'] = 'rest' or --rest-frame"
    if high < limits[0]:
        return f"{message}. Check the wavelength unit (--wavelength-unit)"
    return message
