"""``lyaforest export``."""

from argparse import Namespace

from ...results import load_result
from ...results.exporting import export
from ..outputs import check_output


def run(args: Namespace) -> None:
    check_output(args, args.output)
    export(load_result(args.result), args.output, overwrite=args.overwrite)
