"""Count the segments and pixels that each spectrum ends up giving."""

from ..core.pixels.prepared import Prepared
from ..core.pixels.segments import Segment
from ..results.report import Outcome
from ..settings.settings import Settings
from .detrend import why_invalid
from .identity import Selected


class Usage:
    """Numbers the ``segments`` of some spectra, and reports on each spectrum."""

    def __init__(self, settings: Settings, selected: list[Selected]) -> None:
        self._settings, self._selected = settings, selected
        self._used, self._pixels = [0] * len(selected), [0] * len(selected)
        self.segments: list[Segment] = []
        for number, item in enumerate(selected):
            for segment in item.segments:
                segment.spectrum = number
            self.segments += item.segments

    def count(self, segment: Segment, pixels: int) -> None:
        self._used[segment.spectrum] += pixels > 0
        self._pixels[segment.spectrum] += pixels

    def add(self, data: Prepared) -> None:
        counts = (data.batch.good.sum(axis=1) * data.fit.valid).tolist()
        for segment, pixels in zip(data.batch.segments, counts, strict=True):
            self.count(segment, pixels)

    def outcomes(self) -> list[Outcome]:
        return list(map(self._outcome, self._selected, self._used, self._pixels))

    def _outcome(self, item: Selected, segments: int, pixels: int) -> Outcome:
        outcome, lost = item.outcome, len(item.segments) - segments
        if not lost:
            return Outcome(*outcome[:4], segments, pixels)
        reason, detail = why_invalid(self._settings, item.segments[0])
        if not segments:
            return Outcome(outcome.name, reason, detail, outcome.z_qso)
        detail = f"{lost} of its {len(item.segments)} segments left out: {reason}"
        return Outcome(outcome.name, outcome.reason, detail, outcome.z_qso, segments, pixels)
