"""Tables whose rows are matched to spectra by identifier, never by order."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ...arguments.plain import column_values
from ...core.arrays import Array
from ...errors import ReadError, SettingsError, naming
from ..formats import ecsv
from ..parse.columns import split_name
from ..parse.file import File
from ..parse.text import TextTable, number

_IDENTIFIERS = ("targetid", "thingid", "losid", "mockid", "id")
_FILES = ("file", "filename", "path", "filepath", "spectrum", "specfile", "name", "qso", "object")
#: The lines above a text table that are tried as its names.
_HEADERS = 20
_FIBER = (("plate", "plateid"), ("mjd",), ("fiberid", "fiber"))
#: For each value that is wanted, the names of the columns that may hold it, the preferred first.
Wanted = tuple[tuple[str, ...], ...]
REDSHIFT: Wanted = (("zqso", "z", "redshift", "zem", "zvi", "zpca", "zpipe"),)


class Catalog:
    """``values`` holds one array for each wanted column. Build one with `open_catalog`."""

    def __init__(self, columns: Mapping[str, Any], wanted: Wanted, origin: tuple[Any, ...]) -> None:
        self._origin = origin
        self.values = [
            _numbers(columns[next(n for n in names if n in columns)]) for names in wanted
        ]
        found = list(_keys(columns))
        keys = np.concatenate([np.char.encode(keys, "utf-8") for keys, _ in found])
        order = np.argsort(keys, kind="stable")
        self._keys, self._rows = keys[order], np.concatenate([rows for _, rows in found])[order]

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker reads the file itself, once, rather than receive it with every task."""
        return (_from_file, self._origin) if self._origin else super().__reduce_ex__(protocol)

    def rows(self, aliases: tuple[str, ...]) -> Array:
        """The rows under the most specific of the spectrum's names that is listed."""
        for alias in (name.encode("utf-8", "replace") for name in aliases):
            if len(alias) <= self._keys.itemsize:
                low, high = (self._keys.searchsorted(alias, side) for side in ("left", "right"))
                if high > low:
                    return np.unique(self._rows[low:high])
        return self._rows[:0]


def file_aliases(path: Path) -> tuple[str, ...]:
    """The whole path and ever shorter endings of it, down to the name without its suffixes."""
    parts = path.absolute().parts
    endings = [str(PurePosixPath(*parts[start:])) for start in range(len(parts))]
    return (*endings, path.stem, Path(path.stem).stem)


def open_catalog(source: Any, wanted: Wanted, what: str) -> Catalog:
    """From a FITS, ECSV or text file, an astropy table, or a mapping of columns."""
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser().absolute()
        with naming(f"{what} {source}", ReadError):
            return _from_file(path, wanted, path.stat().st_mtime_ns if path.exists() else 0)
    if not hasattr(source, "keys"):
        raise SettingsError(f"{what} must be a file or a table; got {type(source).__name__}")
    try:
        return _choose([{name: source[name] for name in source.keys()}], wanted, ())  # noqa: SIM118
    except ReadError as error:
        raise SettingsError(f"{what}: {error}") from error


@lru_cache(maxsize=8)
def _from_file(path: Path, wanted: Wanted, modified: int) -> Catalog:
    return _choose(list(_tables(File(path), wanted)), wanted, (path, wanted, modified))


def _tables(file: File, wanted: Wanted) -> Iterator[dict[str, Any]]:
    if file.hdus:
        known = set(sum((*wanted, *_FIBER, _IDENTIFIERS, _FILES), ()))
        for hdu in file.hdus:
            yield {n: hdu[n] if split_name(n)[0] in known else None for n in hdu.columns}
    elif ecsv.matches(file):
        yield dict(ecsv.load(file).columns)
    elif file.text is None:
        raise ReadError("it is neither FITS nor text; convert it to one of them")
    else:
        table, usual = TextTable(file.text), ["file", *(names[0] for names in wanted)]
        headers = table.headers[:_HEADERS] + [usual] * (
            table.width == len(usual) and not table.titled
        )
        columns = table.strings()
        yield from (dict(zip(names, columns, strict=True)) for names in headers)


def _choose(tables: list[dict[str, Any]], wanted: Wanted, origin: tuple[Any, ...]) -> Catalog:
    for table in tables:
        columns = {split_name(str(name))[0]: values for name, values in reversed(table.items())}
        if all(columns.keys() & set(names) for names in wanted) and any(_keys(columns)):
            return Catalog(columns, wanted, origin)
    found = next((", ".join(list(table)[:25]) for table in tables if table), "no column names")
    raise ReadError(
        f"it needs the columns {' and '.join(names[0] for names in wanted)} (or another usual "
        "name), and one of TARGETID, THING_ID, PLATE + MJD + FIBERID, id and file; it has "
        f"{found}. Rename its columns"
    )


def _keys(columns: Mapping[str, Any]) -> Iterator[tuple[Array, Array]]:
    """Names, and the row that each stands for."""
    fiber = [next((columns[n] for n in names if n in columns), None) for names in _FIBER]
    if all(part is not None for part in fiber):
        parts = [np.nan_to_num(_numbers(part)).astype(int).tolist() for part in fiber]
        keys = np.array([f"{p}-{m}-{f}" for p, m, f in zip(*parts, strict=True)], dtype=str)
        yield keys, np.arange(len(keys))
    for name in (name for name in (*_IDENTIFIERS, *_FILES) if name in columns):
        values = column_values(columns[name])
        if values.dtype.kind == "f" and (values == np.rint(values)).all():
            values = values.astype(np.int64)
        keys = np.char.strip(values.astype(str))
        if name in _IDENTIFIERS and _rounded(column_values(columns[name]), keys):
            raise ReadError(
                f"its {name} has lost digits, as in {keys[0]}; save it as whole numbers"
            )
        yield keys, np.arange(len(keys))
        if name in _FILES:
            paths = [PurePosixPath(key.replace("\\", "/")) for key in keys.tolist()]
            for forms in ([str(path) for path in paths], [path.name for path in paths]):
                yield np.array(forms, dtype=str), np.arange(len(keys))


def _rounded(values: Array, keys: Array) -> bool:
    """Whether long identifiers have passed through floating point, as in a spreadsheet."""
    if values.dtype.kind == "f":
        return bool(np.any(values > 2.0 ** np.finfo(values.dtype).nmant * 2))
    return bool(len(keys)) and re.fullmatch(r"\d[.,]\d+[eE]\+?\d\d", keys[0]) is not None


def _numbers(column: Any) -> Array:
    values = column_values(column)
    if values.dtype.kind in "SUO":
        return np.array([number(text) for text in values.astype(str).tolist()], dtype=float)
    return values.astype(float)
