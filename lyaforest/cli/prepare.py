"""``lyaforest prepare``."""

from argparse import Namespace

from ..io.output import check_writable
from .inputs import estimator_and_spectra
from .running import running


def run(args: Namespace) -> None:
    estimator, spectra = estimator_and_spectra(args)
    check_writable(args.output, args.overwrite)
    with running(args) as options:
        estimator.prepare(spectra, **options).write(args.output, overwrite=args.overwrite)
