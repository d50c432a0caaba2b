"""Check outputs before a run, and print tables and summaries after it."""

import sys
from argparse import Namespace
from pathlib import Path

from astropy.table import QTable, Table

from ..errors import OutputError, Reason
from ..io.output import check_writable
from ..results import omissions, provenance, table_format, write
from ..results.report import Outcome, Report

#: The summary names at most this many spectra for each reason.
_NAMED = 30


def check_output(args: Namespace, path: str | Path) -> Path:
    """It must be writable, and not one of the inputs."""
    given, path = vars(args), check_writable(path, args.overwrite)
    inputs = [*given.get("files", ()), *given.get("parts", ())]
    inputs += [
        given[name] for name in ("result", "setup", "catalog", "error_file") if given.get(name)
    ]
    if path.exists() and any(Path(name).resolve() == path.resolve() for name in inputs):
        raise OutputError(f"{path} is an input too; write to another name")
    return path


def check_outputs(args: Namespace, tables: tuple[str, ...] = ("output", "report")) -> None:
    paths = {flag: Path(path) for flag in (*tables, "plot") if (path := vars(args).get(flag))}
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise OutputError("two outputs have the same name; give each its own")
    for flag, path in paths.items():
        check_output(args, path)
        if flag == "plot":
            from ..plotting.saving import image_format

            image_format(path)
        else:
            table_format(path)


def deliver(table: QTable, args: Namespace) -> None:
    """Write a table where ``-o`` says, or else print it."""
    if args.output:
        write(table, args.output, overwrite=args.overwrite)
    else:
        show(table)


def show(table: QTable) -> None:
    """Print the columns that hold one number a row."""
    plain = Table(table[[name for name in table.colnames if table[name].ndim == 1]])
    for column in plain.itercols():
        if column.dtype.kind == "f":
            column.format = ".4g"
    print("\n".join(plain.pformat(max_lines=-1, max_width=-1)))


def summarise(table: QTable, report: Report) -> None:
    """Say what was used, and why the rest was not."""
    about = provenance(table)
    lines = [f"used {about['used']} of {about['used'] + sum(about['rejected'].values())} spectra"]
    for reason, count in about["rejected"].items():
        named = [outcome for outcome in report._outcomes if outcome.reason == reason][:_NAMED]
        lines.append(f"left out {count}: {reason}")
        lines += [f"  {outcome.name}: {outcome.detail}" for outcome in named]
        if count > len(named):
            lines.append(f"  and {count - len(named)} more; --report FILE lists them all")
    lines += [f"left out {band}" for band in omissions(table)]
    print("\n".join(lines), file=sys.stderr)


class Examples(Report):
    """Keeps only the spectra that the summary names, so that it does not grow."""

    def _extend(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.reason != Reason.USED:
                alike = sum(kept.reason == outcome.reason for kept in self._outcomes)
                self._outcomes += [outcome] * (alike < _NAMED)
