"""Where spectra come from, as the estimator sees it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from ..core.pixels.sightline import Sightline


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

    def regrouped(self, files: list[list[int]]) -> "Source":
        """The same spectra, with each of these groups of files in one chunk."""
        return self

    def lines(self) -> Iterator[Sightline | Failure]:
        for chunk in self.chunks(1):
            yield from chunk()
