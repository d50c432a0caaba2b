"""From flags to an estimator and its spectra."""

from argparse import Namespace
from typing import Any

from .._plain import parse_options
from ..errors import SettingsError
from ..estimator.estimator import Estimator
from ..io.reader import Spectra, read

_AS_GIVEN = ("trend", "gaps", "weighting", "continua", "noise", "masks", "covariance")
_READING = (
    "z_qso",
    "catalog",
    "error_file",
    "format",
    "wavelength_unit",
    "air",
    "rest_frame",
    "strict",
)
_UNITS = {"k_bins": "s/km", "forest": "AA", "side_band": "AA"}


def estimator_and_spectra(args: Namespace) -> tuple[Estimator, Spectra]:
    return Estimator(**_settings(_given(args))), spectra_of(args)


def spectra_of(args: Namespace) -> Spectra:
    if not args.files:
        raise SettingsError("name the files to read")
    return read(args.files, **_reading(_given(args)))


def _given(args: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if value is not None}


def _settings(given: dict[str, Any]) -> dict[str, Any]:
    settings = {name: given[name] for name in _AS_GIVEN if name in given}
    if "z_bins" in given:
        settings["z_bins"] = numbers(given["z_bins"], "--z-bins")
    settings |= {n: with_unit(given[n], unit) for n, unit in _UNITS.items() if n in given}
    for name in {"cuts", "segments", "corrections"} & given.keys():
        text = given[name]
        everything = {"none": False, "all": True} if name == "corrections" else {}
        settings[name] = (
            everything[text] if text in everything else parse_options(text, f"--{name}")
        )
    for name in {"fwhm", "sigma", "resolving_power"} & given.keys():
        settings["resolution"] = {name: given[name]}
    if given["ideal_resolution"]:
        settings["resolution"] = "ideal"
    return settings


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given[name] for name in _READING if name in given}
    if "columns" in given:
        options["columns"] = parse_options(given["columns"], "--columns")
    return options


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise SettingsError(f"{flag} takes numbers with commas between; got {text!r}") from None


def with_unit(value: Any, unit: str) -> Any:
    """Bare numbers take the unit that the flag's help states."""
    try:
        float(value.rpartition(",")[2])
    except (AttributeError, ValueError):
        return value
    return f"{value} {unit}"
