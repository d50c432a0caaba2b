"""``lyaforest merge``."""

import sys
from argparse import Namespace

from ...errors import SettingsError, naming
from ...estimator import Estimator
from ...results.summary import summary
from ...running.partial import PartialSums
from ..outputs import check_outputs
from .estimate import finish


def run(args: Namespace) -> None:
    check_outputs(args)
    total = PartialSums.read(args.parts[0])
    for path in args.parts[1:]:
        with naming(f"{path}", SettingsError):
            total += PartialSums.read(path)
    table = Estimator(**total.settings).finish(total)
    finish(table, args)
    print("\n".join(summary(table, {})), file=sys.stderr)
