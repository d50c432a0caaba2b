"""``lyaforest correlate``."""

from argparse import Namespace
from functools import partial

from .estimate import measure
from .inputs import estimator_and_spectra, with_unit


def run(args: Namespace) -> None:
    estimator, spectra = estimator_and_spectra(args)
    measure(args, partial(estimator.correlation, spectra, lags=with_unit(args.lags, "km/s")))
