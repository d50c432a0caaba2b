"""The exceptions lyaforest raises on purpose."""

__all__ = [
    "LyaForestError",
    "MissingInformationError",
    "NoDataError",
    "OutputError",
    "PluginError",
    "ReadError",
    "SettingsError",
    "SpectrumError",
    "WorkerError",
]


class LyaForestError(Exception):
    """Base class of every error that lyaforest raises on purpose."""


class SettingsError(LyaForestError, ValueError):
    """An argument, flag or config entry is wrong, or two runs' settings do not match."""


class PluginError(LyaForestError, ValueError):
    """A plugin cannot be registered, or one of its stages broke its contract."""


class SpectrumError(LyaForestError, ValueError):
    """One spectrum cannot be used. In a batch it is reported and skipped.

    ``reason`` is the short label under which rejections are counted.
    """

    def __init__(self, message: str, reason: str = "unusable") -> None:
        super().__init__(message)
        self.reason = reason


class ReadError(SpectrumError):
    """A file cannot be read. In a batch of spectra it is reported and skipped."""

    def __init__(self, message: str, reason: str = "unreadable") -> None:
        super().__init__(message, reason)


class MissingInformationError(LyaForestError, ValueError):
    """A spectrum lacks its redshift, noise or resolution. This always stops the run."""


class NoDataError(LyaForestError, ValueError):
    """Nothing usable was left to measure."""


class OutputError(LyaForestError, OSError):
    """An output cannot be written, or exists and may not be overwritten."""


class WorkerError(LyaForestError, RuntimeError):
    """A worker process died, or a cluster cannot be reached."""
