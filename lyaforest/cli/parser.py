"""The commands and their own flags. Nothing heavy is imported, so ``--help`` is instant."""

import argparse
from typing import Any

from .._version import __version__
from . import flags


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lyaforest",
        description="The Lyman-alpha forest power spectrum from quasar spectra.",
        epilog="Exit codes: 0 done, 2 wrong settings, 3 unusable input, 4 cannot write, "
        "5 broken plugin.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lyaforest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add_flags in (_estimate, _demo, _plugins):
        text = add_flags.__doc__
        name = add_flags.__name__.lstrip("_")
        add_flags(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    return parser


def _estimate(parser: Any) -> None:
    """Measure P(k, z) from spectra."""
    flags.output(parser, "the result, .ecsv or .fits; by default it is printed")
    parser.add_argument("--plot", metavar="FILE", help="draw the result to this image")
    parser.add_argument("--report", metavar="FILE", help="write what became of each spectrum")
    flags.reading(parser)
    flags.settings(parser)
    flags.running(parser)


def _demo(parser: Any) -> None:
    """Measure a small mock survey and compare it with the truth."""
    parser.add_argument("--plot", metavar="FILE", help="default: a new lyaforest-demo.png")
    parser.add_argument("--seed", type=int, default=0, help="of the mock (default: 0)")
    flags.overwrite(parser)


def _plugins(parser: Any) -> None:
    """List the stages, with their options and origin."""
