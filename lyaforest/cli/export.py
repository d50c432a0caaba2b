"""``lyaforest export``."""

from argparse import Namespace

from ..exporting import export
from ..results import load_result


def run(args: Namespace) -> None:
    export(load_result(args.result), args.output, overwrite=args.overwrite)
