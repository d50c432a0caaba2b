"""Columns of text, with or without a header."""

from collections.abc import Iterator

from ...core.sightline import Sightline
from ..columns import UNCERTAINTIES, Column, assign, recognise, to_sightline
from ..conversions import spectral_unit
from ..file import File, Layout
from ..text import TextTable

_POSITIONS = ("wavelength", "flux", "error", "continuum")


def matches(file: File) -> bool:
    return file.text is not None


def read(file: File, layout: Layout) -> Iterator[Sightline]:
    table = TextTable(file.text or "")
    wanted = {str(name).lower() for name in layout.columns.values() if isinstance(name, str)}
    blank = [""] * table.width

    def fit(names: list[str]) -> int:
        return len(recognise(names)) + 10 * len(wanted & {name.lower() for name in names})

    names = max([*table.headers, blank], key=fit)
    roles = recognise(names)
    if fit(names) < 2 and not roles.keys() & {"wavelength", "loglam", *UNCERTAINTIES}:
        roles = dict(zip(_POSITIONS, range(table.width), strict=False))
    below = table.headers[: table.headers.index(names)] if names in table.headers else []
    axis = roles.get("wavelength", 0)
    units = next((row for row in below if spectral_unit(row[axis].strip("[]()"))), blank)
    columns = [
        Column(name, values, unit.strip("[]()"))
        for name, values, unit in zip(names, table.numbers(), units, strict=True)
    ]
    yield to_sightline(assign(columns, layout, roles), layout)
