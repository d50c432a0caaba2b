"""Contract checks that any stage can be run through."""

import pickle
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np

from .arguments import checks
from .core.arrays import C_KMS, Array
from .core.pixels.sightline import IDEAL, Extras, Sightline
from .core.pixels.views import Pixels, Quasar
from .estimator import Estimator
from .io.inputs import Listed
from .plugins import HOOKS
from .plugins.chosen import Chosen, choose

__all__ = ["check_stage"]

_STEP, _Z_QSO, _SIGNAL, _NOISE = 69.0, 3.0, 0.04, 0.02
_WAVELENGTH = 1030 * (1 + _Z_QSO) * np.exp(np.arange(1700) * _STEP / C_KMS)
_FOREST = slice(85, 590)


def check_stage(kind: str, stage: Any) -> None:
    """Raise `~lyaforest.errors.PluginError` unless a stage keeps its contract.

    The stage must pickle, return finite arrays of the right shape for long, short and ragged
    segments, give the same answer twice, and leave its arguments alone. An estimator that uses it
    must recover a white spectrum of known power.

    Parameters
    ----------
    kind : {"trend", "gaps", "weighting", "continua"}
    stage : str or object
        Whatever `~lyaforest.Estimator` takes for that argument.

    Examples
    --------
    >>> from lyaforest.testing import check_stage
    >>> check_stage("trend", "spline:degree=2")
    """
    chosen = choose(checks.choice(kind, HOOKS, "kind of stage"), stage)
    try:
        twin = pickle.loads(pickle.dumps(chosen))
    except Exception as error:
        raise chosen.error(f"cannot be pickled, so workers cannot use it: {error}") from error
    for line, part in _segments():
        first, again, copied = (_answer(one, line, part) for one in (chosen, chosen, twin))
        if not (np.array_equal(first, again) and np.array_equal(first, copied)):
            raise chosen.error("gives different answers to one question; seed any randomness")
    _check_recovery(chosen)


def _spectrum(rng: np.random.Generator, offset: float = 1.0, masked: float = 0.05) -> Sightline:
    size = len(_WAVELENGTH)
    forest = _SIGNAL * rng.normal(size=size) * (_WAVELENGTH < 1215 * (1 + _Z_QSO))
    flux, good = offset + forest + _NOISE * rng.normal(size=size), rng.random(size) >= masked
    line = Sightline(_WAVELENGTH, flux, np.full(size, _NOISE**2), good, _Z_QSO, IDEAL, "test")
    line.extras = Extras(continuum=np.ones(size), order=np.arange(size) // 200)
    return line


def _segments() -> Iterator[tuple[Sightline, slice]]:
    rng = np.random.default_rng(0)
    yield _spectrum(rng, masked=0), _FOREST
    yield _spectrum(rng), slice(200, 230)
    ragged = _spectrum(rng, masked=0.3)
    ragged.good[[_FOREST.start, _FOREST.stop - 1]] = ragged.good[300:330] = False
    yield ragged, _FOREST


def _answer(chosen: Chosen, line: Sightline, part: slice) -> Array:
    segment = line.take(part)
    pixels, good = Pixels(segment), segment.good
    if chosen.kind == "trend":
        return chosen.checked(chosen.call("basis", pixels), "basis", (None, len(pixels)))
    if chosen.kind == "continua":
        quasar = Quasar(line) if hasattr(chosen.stage, "own_continua") else None
        return np.array(chosen.continua(pixels, quasar))
    noise = np.linspace(1, 3, len(good))
    if chosen.kind == "gaps":
        return _guarded(chosen, "fill", segment.flux * good, good.copy())
    if hasattr(chosen.stage, "matrix"):
        return _guarded(chosen, "matrix", np.diag(noise) + 0.1)
    return _guarded(chosen, "weights", noise, 20.0, 0.005)


def _guarded(chosen: Chosen, method: str, *arguments: Any) -> Array:
    before = [np.copy(argument) for argument in arguments]
    answer = chosen.checked(chosen.call(method, *arguments), method, arguments[0].shape)
    if not all(map(np.array_equal, before, arguments)):
        raise chosen.error(f"changed its arguments in {method}(); work on a copy")
    return answer


def _check_recovery(chosen: Chosen) -> None:
    rng = np.random.default_rng(1)
    fluctuation = chosen.kind == "trend" and not len(_answer(chosen, *next(_segments())))
    spectra = Listed([_spectrum(rng, 0.0 if fluctuation else 1.0) for _ in range(24)])
    stage: dict[str, Any] = {chosen.kind: chosen}
    estimator = Estimator([2, 3.2], [0.004, 0.01, 0.02, 0.04] * u.s / u.km, **stage)
    table = estimator.estimate(spectra)
    power = table["power"] + (table["continuum_power"] if chosen.kind == "continua" else 0)
    pulls = (power.value - _SIGNAL**2 * _STEP) / table["power_err"].value
    if not np.all(np.abs(pulls) < 5):
        raise chosen.error(f"misses a known white power by {np.round(pulls, 1)} sigma")
