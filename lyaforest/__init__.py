"""The Lyman-alpha forest transmission power spectrum from quasar spectra, by trend removal."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .estimator.estimator import Estimator
    from .estimator.options import Corrections, Cuts, Segments
    from .estimator.partial import PartialSums
    from .estimator.report import Report
    from .exporting import export
    from .hookspecs import hookimpl
    from .io.read import read
    from .resolution import Resolution
    from .results import apply_window, covariance, provenance, write

# Names are imported on first use: astropy takes a second to load, and ``--help`` needs none of it.
_HOMES = {
    "Corrections": ".estimator.options",
    "Cuts": ".estimator.options",
    "Estimator": ".estimator.estimator",
    "PartialSums": ".estimator.partial",
    "Report": ".estimator.report",
    "Resolution": ".resolution",
    "Segments": ".estimator.options",
    "apply_window": ".results",
    "covariance": ".results",
    "export": ".exporting",
    "hookimpl": ".hookspecs",
    "provenance": ".results",
    "read": ".io.read",
    "write": ".results",
}

__all__ = [
    "Corrections",
    "Cuts",
    "Estimator",
    "PartialSums",
    "Report",
    "Resolution",
    "Segments",
    "__version__",
    "apply_window",
    "covariance",
    "export",
    "hookimpl",
    "provenance",
    "read",
    "write",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    try:
        return import_module(f".{name}", __name__)
    except ModuleNotFoundError as error:
        if error.name != f"{__name__}.{name}":
            raise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# Loading specutils takes seconds, so its registry is only filled once something has loaded it.
if "specutils" in sys.modules:
    import_module(".loaders", __name__)
