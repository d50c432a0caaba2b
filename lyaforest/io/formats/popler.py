"""UVES_popler images. Rows: normalised flux, error, expected scatter, continuum and status."""

from collections.abc import Iterator

import numpy as np

from ...core.pixels.sightline import Sightline
from ..parse.columns import Column, to_sightline
from ..parse.file import File, Layout
from ..parse.headers import axis, has_axis, with_redshift


def matches(file: File) -> bool:
    primary = file.hdus[0] if file.hdus else None
    return primary is not None and primary.get("UP_WLSRT") is not None and has_axis(primary)


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    """The flux stays normalised: the fitted continuum also holds the joins between orders."""
    primary = file.hdus[0]
    rows = primary.image()
    arrays = {"flux": rows[0], "error": rows[1], "continuum": np.ones(rows.shape[1])}
    if len(rows) > 4:
        arrays["good"] = rows[4] == 1
    roles = {role: Column(role, values) for role, values in arrays.items()}
    yield with_redshift(to_sightline({"wavelength": axis(primary), **roles}, layout), primary)
