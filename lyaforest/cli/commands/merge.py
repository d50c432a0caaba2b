"""``lyaforest merge``."""

from argparse import Namespace

from ...errors import SettingsError
from ...estimator import Estimator
from ...running.partial import PartialSums
from ..outputs import check_outputs
from .estimate import finish


def run(args: Namespace) -> None:
    check_outputs(args)
    total = PartialSums.read(args.parts[0])
    for path in args.parts[1:]:
        try:
            total += PartialSums.read(path)
        except SettingsError as error:
            raise SettingsError(f"{path}: {error}") from error
    finish(Estimator(**total.settings).finish(total), args)
