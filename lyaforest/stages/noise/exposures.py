"""Turn what a spectrum says about its noise into the form that the settings ask for."""

import numpy as np

from ...core.arrays import Array
from ...core.pixels.sightline import Extras, Sightline
from ...errors import MissingInformationError, Reason, SpectrumError

_ALWAYS_KEPT = ("continuum", "order")


def settle(line: Sightline, form: str) -> Sightline:
    """A copy with a variance, only the extras that matter, and its unusable pixels masked."""
    flux, variance, given = line.flux, line.variance, line.extras.held()
    extras = {key: given[key] for key in _ALWAYS_KEPT if key in given} if given else {}
    if form == "counts":
        variance, extras["gain"] = _need(line, form, "background_variance", "gain")
    elif form == "none":
        variance = np.zeros(len(flux))
    elif variance is None:
        raise MissingInformationError(
            "the noise is unknown. Give the spectrum an uncertainty, name the error column with "
            "--columns error=NAME, or declare the data noiseless with noise='none' or --noise none"
        )
    good = line.good & np.isfinite(flux) & (variance < np.inf)
    good &= variance >= 0 if form in ("none", "counts") else variance > 0
    if form == "errors" and "covariance" in given:
        extras["covariance"] = given["covariance"]
    elif form == "difference" and "difference" in given:
        extras["noise_samples"] = given["difference"][None]
    elif form in ("difference", "cross"):
        exposures, variances = _need(line, form, "exposures", "exposure_variances")
        flux, variance, extras["noise_samples"] = _from_exposures(exposures, variances, good, form)
    for key in extras.keys() - _ALWAYS_KEPT:
        good &= np.isfinite(np.atleast_2d(extras[key])).all(axis=0)
    return Sightline(
        *(line.wavelength, flux, variance, good, line.z_qso, line.blur),
        *(line.name, line.identifier, line.is_delta, Extras(**extras), line.aliases),
    )


def _need(line: Sightline, form: str, *keys: str) -> list[Array]:
    if missing := [key for key in keys if key not in line.extras.held()]:
        raise MissingInformationError(
            f"noise={form!r} needs meta[{missing[0]!r}], which this spectrum lacks; "
            "noise='errors' uses its error array"
        )
    return [line.extras.held()[key] for key in keys]


def _from_exposures(
    exposures: Array, variances: Array, good: Array, form: str
) -> tuple[Array, Array, Array]:
    """A coadd with one weight for each exposure, its variance, and samples of its noise.

    The summed power of the samples is an unbiased estimate of the coadd's noise power, whatever
    the variances claim. For ``"cross"``, taking it away leaves only products of two exposures.
    """
    usable = np.isfinite(exposures) & (variances > 0) & (variances < np.inf)
    kept = (usable & good).sum(axis=1) > 0.5 * good.sum()
    if kept.sum() < 2:
        message = f"noise={form!r} needs two good exposures and it has {kept.sum()}"
        raise SpectrumError(message, Reason.FEW_EXPOSURES)
    usable = usable[kept].all(axis=0)
    good &= usable
    exposures, variances = (np.where(usable, a[kept], 1.0) for a in (exposures, variances))
    weight = 1 / np.median(variances[:, good] if good.any() else variances, axis=1)
    if form == "difference":
        order = np.argsort(weight, kind="stable")
        halves = [weight * np.isin(np.arange(len(weight)), order[i::2]) for i in (0, 1)]
        even, odd = (half / half.sum() for half in halves)
        weight = (even + odd) / 2
        return weight @ exposures, weight**2 @ variances, ((even - odd) / 2 @ exposures)[None]
    count = len(weight)
    weight /= weight.sum()
    if weight.max() > 0.4:
        weight, share = np.full(count, 1 / count), np.full(count, 1 / (count * (count - 1)))
    else:
        share = weight**2 / (1 - 2 * weight)
        share /= 1 + share.sum()
    flux = weight @ exposures
    return flux, weight**2 @ variances, (exposures - flux) * np.sqrt(share)[:, None]
