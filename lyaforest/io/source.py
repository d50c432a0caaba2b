"""Where spectra come from, as the estimator sees it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from ..core.pixels.sightline import Sightline

_GROUP_SPECTRA, _GROUP_PIXELS = 500, 1_000_000


class Failure(NamedTuple):
    """A spectrum or file that could not be turned into arrays."""

    name: str
    reason: str
    detail: str


#: Yields some spectra when called. It can be pickled and sent to a worker.
Chunk = Callable[[], Iterable[Sightline | Failure]]


class Source:
    """Chunks of spectra. A ``repeatable`` chunk is small, and makes its spectra at each call."""

    repeatable = False
    in_memory = False

    def chunks(self, workers: int) -> Iterator[Chunk]:
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Plain values from which the same spectra can be read again, if there are any."""
        return {}

    def fingerprint(self) -> str:
        """Text that changes if the spectra do; empty if that cannot be told without them."""
        return ""

    def with_exposures(self) -> "Source":
        """The same spectra, with single exposures even where reading them is costly."""
        return self

    def lines(self) -> Iterator[Sightline | Failure]:
        for chunk in self.chunks(1):
            yield from chunk()


def in_groups(lines: Iterable[Sightline | Failure]) -> Iterator[list[Sightline | Failure]]:
    """As many at a time as it pays to work on together."""
    group: list[Sightline | Failure] = []
    pixels = 0
    for line in lines:
        group.append(line)
        pixels += len(line.flux) if isinstance(line, Sightline) else 0
        if len(group) == _GROUP_SPECTRA or pixels > _GROUP_PIXELS:
            yield group
            group, pixels = [], 0
    if group:
        yield group
