"""ECSV tables. Their meta may hold ``z_qso``, ``id``, ``resolution`` and ``is_delta``."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.pixels.sightline import Sightline
from ...resolution import blur_of, from_plain
from ..parse.columns import Column, assign, recognise, to_sightline
from ..parse.file import File, Layout


def matches(file: File) -> bool:
    return (file.text or "").lstrip().startswith("# %ECSV")


def load(file: File) -> Any:
    from astropy.table import Table

    return Table.read((file.text or "").lstrip().splitlines(), format="ascii.ecsv")


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    table = load(file)
    columns = [
        Column(name, column if column.dtype.kind in "biuf" else None, str(column.unit or ""))
        for name, column in table.columns.items()
    ]
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    roles = assign(columns, layout, recognise(table.colnames))
    line = to_sightline(roles, layout, meta.get("medium") == "air")
    z_qso = meta.get("z_qso", meta.get("redshift"))
    line.z_qso = None if z_qso is None else float(np.asarray(z_qso))
    line.identifier = None if meta.get("id") is None else str(meta["id"])
    line.is_delta |= bool(meta.get("is_delta"))
    line.in_rest_frame = meta.get("frame") == "rest"
    if isinstance(meta.get("resolution"), dict) or meta.get("resolution") == "ideal":
        line.blur = blur_of(from_plain(meta["resolution"]), "resolution")
    yield line
