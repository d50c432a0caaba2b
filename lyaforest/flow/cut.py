"""Cut: lay a spectrum on its grid, apply the quality cuts, and divide it into segments."""

from dataclasses import replace

import numpy as np

from ..core.arrays import LYA, Array
from ..core.pixels.segments import MIN_GOOD_PIXELS, Cell, Segment, Stream
from ..core.pixels.sightline import Sightline
from ..core.pixels.views import Pixels, Quasar
from ..errors import Reason, SpectrumError
from ..results.report import Portion
from ..settings.settings import Settings
from .clean import Cleaned
from .identity import Forest, identify
from .noise.red_side import red_side
from .quality import check_cuts, is_lit
from .systematics.sides import label_segments
from .systematics.terms import covered_in
from .views.grids import compact, on_grids


def cut(settings: Settings, cleaned: Cleaned) -> Forest:
    segments, errors, short = [], [], list[tuple[int, float]]()
    for stream, inside in cleaned.inside.items():
        try:
            segments += _segments(
                settings, cleaned.line, inside, stream, short if stream == Stream.FOREST else None
            )
        except SpectrumError as error:
            errors.append(error)
    if not segments:
        raise errors[0]
    if settings.continua is not None and not settings.shares_continua:
        quasar = Quasar(cleaned.line)
        for line in (segment.line for segment in segments):
            flux, variance = settings.continua.continua(Pixels(line), quasar)
            if len(flux):
                line.extras = replace(line.extras, sample_flux=flux, sample_variance=variance)
    forest = identify(cleaned.line, segments)
    forest.lost = [Portion(n, Reason.TOO_SHORT, round(length), 1) for n, length in short]
    if cleaned.line.covered:
        forest.outcome = forest.outcome._replace(covered=covered_in(settings, cleaned.line))
    if settings.splits:
        label_segments(settings, cleaned, segments)
    forest.red = red_side(settings, cleaned.line, segments)
    return forest


def _segments(
    settings: Settings,
    line: Sightline,
    inside: Array,
    stream: Stream,
    short: list[tuple[int, float]] | None,
) -> list[Segment]:
    used = (inside & line.good).nonzero()[0]
    if len(used) < MIN_GOOD_PIXELS:
        raise SpectrumError(
            f"only {len(used)} of its {np.count_nonzero(inside)} pixels in the {stream} are "
            f"usable and {MIN_GOOD_PIXELS} are needed. A pixel is unusable if it is masked, "
            "its flux is not finite, or its error or resolution is not positive and finite",
            Reason.FEW_PIXELS,
        )
    pieces = on_grids(settings, line, used)
    check_cuts(settings.cuts, pieces, stream)
    cutter, lit = settings.cutter, settings.corrections.faint and is_lit(line, used)
    segments = [
        Segment(compact(part), grid, Cell(stream, z_bin), lit=lit)
        for piece, grid in pieces
        for z_bin, part in cutter.cut(piece, grid, short)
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
