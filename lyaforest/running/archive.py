"""The state of a run, and the file that holds it.

The file is a NumPy ``.npz`` archive without pickles: a JSON header, and numbered arrays.
"""

import json
import zipfile
from collections import Counter
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..core.arrays import Array
from ..core.inference.fiducial import Fiducial
from ..core.inference.sums import Sums
from ..core.pixels.segments import Cell
from ..core.transform.bands import Bands
from ..errors import ReadError, SettingsError
from ..flow.pilot.plan import CellPlan, Plan
from ..io.output import replacing
from ..results.report import Tally

FORMAT_VERSION = 1


@dataclass
class Totals:
    """``keys`` name the spectra that have been seen."""

    plan: Plan
    tally: Tally
    sums: Sums = field(default_factory=Sums)
    keys: Array = field(default_factory=lambda: np.zeros(0, np.int64))


def save(
    path: str | PathLike[str], kind: str, totals: Totals, notes: dict[str, Any], overwrite: bool
) -> None:
    plan, cells = totals.plan, totals.plan.cells.items()
    header = {
        **{"creator": "lyaforest", "kind": kind, "format": FORMAT_VERSION, "version": __version__},
        **{"counts": totals.tally.counts, "examples": totals.tally.examples, "notes": notes},
        "cells": [[*cell, own.nyquist, own.sampled, own.step] for cell, own in cells],
        "sums": [[name, stream, int(a), int(b)] for name, stream, a, b in totals.sums.arrays],
    }
    arrays: dict[str, Any] = {f"sum{n}": a for n, a in enumerate(totals.sums.arrays.values())}
    arrays["fiducials"] = np.array([[own.fiducial.k, own.fiducial.power] for _, own in cells])
    arrays.update(edges=plan.bands.edges, reported=plan.bands.reported, keys=totals.keys)
    with replacing(path, overwrite) as temporary, temporary.open("wb") as stream:
        np.savez(stream, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load(path: str | PathLike[str], kind: str) -> tuple[Totals, dict[str, Any]]:
    try:
        with Path(path).open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] > FORMAT_VERSION:
                raise ReadError(f"{path} is from lyaforest {header['version']}; upgrade to read it")
            if header["kind"] != kind:
                raise ReadError(f"{path} is a {header['kind']} file; a {kind} file is needed")
            return _totals(header, arrays), header["notes"]
    except ReadError:
        raise
    except OSError as error:
        raise ReadError(f"{path} cannot be opened: {error.strerror or error}") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ReadError(f"{path} is not a {kind} file, or is damaged; name another") from error


def _totals(header: dict[str, Any], arrays: Any) -> Totals:
    cells = {
        Cell(stream, z_bin): CellPlan(Fiducial(*fiducial), *rest)
        for (stream, z_bin, *rest), fiducial in zip(
            header["cells"], arrays["fiducials"], strict=True
        )
    }
    tally = Tally()
    tally.counts, tally.examples = Counter(header["counts"]), header["examples"]
    sums = Sums({tuple(key): arrays[f"sum{n}"] for n, key in enumerate(header["sums"])})
    return Totals(
        Plan(Bands(arrays["edges"], arrays["reported"]), cells), tally, sums, arrays["keys"]
    )


def require_same(ours: dict[str, Any], theirs: dict[str, Any], what: str, remedy: str) -> None:
    """Refuse settings that differ, naming those that do."""
    ours, theirs = (json.loads(json.dumps(settings)) for settings in (ours, theirs))
    changed = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    if changed:
        found = "; ".join(
            f"{k}: {theirs.get(k)!s:.200} against {ours.get(k)!s:.200}" for k in changed
        )
        raise SettingsError(f"{what} has other settings ({found}); {remedy}")
