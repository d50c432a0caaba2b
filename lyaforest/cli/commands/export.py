"""``lyaforest export``."""

from argparse import Namespace

from ...results.exporting import export
from ...results.files import load_result
from ..outputs import check_output


def run(args: Namespace) -> None:
    check_output(args, args.output)
    export(load_result(args.result), args.output, overwrite=args.overwrite, layout=args.layout)
