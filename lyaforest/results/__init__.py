"""The result table, its provenance and its files, and the report on each spectrum."""

from .files import write
from .meta import provenance
from .table import apply_window, covariance

__all__ = ["apply_window", "covariance", "provenance", "write"]
