"""The table of a run, in memory and as ``table.csv``."""

import csv
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.text import PathLike, as_path, decode, read_bytes
from ..support.types import Floats
from .files import naming_failures, write_text
from .labelled import column_unit, coordinate, import_xarray

type Row = dict[str, float]

_REQUIRED = {"t", "mx", "my", "mz"}
_BUILT_IN = "total exchange stray zeeman anisotropy cubic_anisotropy surface_anisotropy dmi"
_COLUMNS = *_REQUIRED, "Hx", "Hy", "Hz", "dt", "max_angle", *(f"E_{n}" for n in _BUILT_IN.split())
_COLUMNS += tuple(vector + axis for vector in ("n", "m0", "m1", "m2") for axis in "xyz")
_OWN_NAMES = {name.lower(): name for name in _COLUMNS}  # to restore the case of a retyped name
_TITLE_LINES = 50


def _absent(column: str) -> float:
    return 0.0 if column.startswith("E_") else math.nan  # a term that is not there has no energy


def check_column_name(what: str, name: Any) -> None:
    """Refuse a name that a CSV file would spoil, or that a spreadsheet takes for a formula."""
    text = isinstance(name, str) and name.isprintable() and name == name.strip()
    if not text or name[:1] in "=+-@#":
        raise InputError(
            f"{what} must be a line of text, with no space at either end and none of = + - @ # at "
            f"its start, unlike {name!r}."
        )


class Table:
    """Columns by name: ``table["mx"]``. Its length is the number of rows.

    Times are in seconds, fields in A/m, energies in joules and angles in degrees.

    Example:
        >>> table = llg.Simulation(mesh, permalloy).run(2e-12, llg.PC2(dt=1e-12))
        >>> table["t"].tolist()
        [0.0, 1e-12, 2e-12]
    """

    def __init__(self, columns: Mapping[str, Sequence[float] | Floats]) -> None:
        self._columns = {name: np.array(values, dtype=float) for name, values in columns.items()}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def keys(self) -> tuple[str, ...]:
        """The columns, so that ``dict(table)`` works."""
        return self.columns

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            raise KeyError(f"The table has no column {name!r}, only {', '.join(self.columns)}.")
        return self._columns[name if name in self._columns else name.strip()]

    def __contains__(self, name: object) -> bool:
        # A file loses the spaces around a name that is not in quotes.
        return isinstance(name, str) and (name in self._columns or name.strip() in self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def save(self, path: PathLike) -> None:
        """Write it as CSV, with one header row. Call it on one rank."""
        rows = np.transpose(list(self._columns.values())).tolist()
        write_text(as_path("path", path), _text(self.columns, rows))

    def to_pandas(self) -> Any:
        """The same columns as a ``pandas.DataFrame``."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self._columns)

    def to_xarray(self) -> Any:
        """The same columns as an ``xarray.Dataset``. Built-in ones have the attribute ``units``.

        The dimension is t if the time rises from row to row, and otherwise row.
        """
        is_in_time = "t" in self and self["t"].dtype.kind == "f" and (np.diff(self["t"]) > 0).all()
        along = "t" if is_in_time else "row"
        columns = {name: coordinate(along, self[name], column_unit(name)) for name in self}
        return import_xarray().Dataset(columns)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.columns)}>"


def has_sublattices(table: Table) -> bool:
    """Whether a table has the columns of sublattices. A ferromagnet's may have a user's ``nx``."""
    return all(vector + axis in table for vector in ("n", "m0", "m1") for axis in "xyz")


def _text(columns: Sequence[str], rows: Sequence[Sequence[float]]) -> str:
    def quoted(name: str) -> str:
        plain = name == name.strip() and not re.search('[",;]', name)
        return name if plain else '"' + name.replace('"', '""') + '"'

    lines = [map(quoted, columns), *(map(str, row) for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)


def _cells(line: str, separator: str) -> list[str]:
    """Split a line into its cells, without the empty ones that spreadsheets add at the end."""
    line = line.strip(" ") if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line, its separator and its names. Titles above it are passed over."""
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for separator in ",;\t| ":
            names = [c if f'"{c}"' in line else c.strip() for c in _cells(line, separator)]
            if {name.strip().lower() for name in names} >= _REQUIRED:
                if not {"t", "mx", "max_angle"} <= set(names):  # someone has retyped it
                    names = [_OWN_NAMES.get(n.strip().lower().replace(" ", "_"), n) for n in names]
                return number, separator, names
    raise InputError(
        f"{path} must have a header with the columns t,mx,my,mz, but begins {lines[0][:60]!r}."
    )


def _number(cell: str) -> float:
    """A number as a spreadsheet may save it, such as −1,5 or '1.5. An empty cell gives NaN."""
    try:
        return float(cell)
    except ValueError:
        text = cell.strip().lstrip("'").replace("−", "-")
        if "." in text and "," in text:
            raise ValueError(f"{cell!r} has both a point and a comma") from None
        try:
            return float(text.replace(",", ".")) if text else math.nan
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None


def _is_text(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not re.search(r"\d|nan|inf", cell, re.I)


def read_table(path: Path, finished_rows: float = 0, *, skip_notes: bool = False) -> Table:
    """The whole rows of a file that may be cut off or growing, but not within `finished_rows`.

    It may have been saved by a spreadsheet, with other separators and with decimal commas.
    With `skip_notes`, columns of text that someone added at the end are left out.
    """
    lines = decode(read_bytes(path)).split("\n")
    start, separator, header = _find_header(path, lines)
    margin = next(index for index, name in enumerate(header) if name)  # empty columns, or an index
    if len(set(header[margin:])) < len(header) - margin:
        raise InputError(f"{path} has a column with no name, or two with the same name.")
    body = enumerate(lines[start + 1 :], start=start + 2)
    rows = [(n, cells) for n, line in body if (cells := _cells(line, separator)) and line[0] != "#"]
    if lines[-1].strip() and len(rows) > finished_rows:
        rows = rows[:-1]  # without its line end, the last row may have lost digits
    while skip_notes and header[-1].lower() not in _OWN_NAMES:
        last = [cells[-1] for _, cells in rows if len(cells) == len(header)]
        if not (last and all(map(_is_text, last))):
            break
        header = header[:-1]
        rows = [(number, cells[: len(header)]) for number, cells in rows]
    values = np.empty((len(rows), len(header) - margin))
    for row, (number, cells) in zip(values, rows, strict=True):
        try:
            if len(cells) > len(header) or lines[number - 1].count(separator) < len(header) - 1:
                raise ValueError(f"it has {len(cells)} values for {len(header)} columns")
            row[:] = [*map(_number, cells[margin:]), *[math.nan] * (len(header) - len(cells))]
            if any(math.isnan(row[header.index(name) - margin]) for name in _REQUIRED):
                raise ValueError("it lacks t, mx, my or mz")
        except ValueError as error:
            raise InputError(f"Line {number} of {path} is damaged: {error}.") from None
    return Table(dict(zip(header[margin:], values.T, strict=True)))


class TableFile:
    """Appends rows, each of which reaches the operating system at once. For one rank."""

    def __init__(self, path: Path, keep: int) -> None:
        """Carry on after the first `keep` rows of the file."""
        self._path, self._columns = path, ["t", "mx", "my", "mz"]
        self._rewrite(keep, [])
        self._inherited = keep > 0

    def _rewrite(self, keep: int | None, more: list[str]) -> None:
        """Write the file anew with its first `keep` rows (None for all), and `more` columns."""
        old = Table({}) if keep == 0 else read_table(self._path, keep or 0)
        if keep and len(old) < keep:
            raise InputError(
                f"{self._path} has {len(old)} rows, but had {keep} at the checkpoint. Restore the "
                "file, or start again in another folder."
            )
        names = old.columns
        self._columns = list(dict.fromkeys([*self._columns, *names, *more]))
        values = [old[c] if c in names else np.full(len(old), _absent(c)) for c in self._columns]
        write_text(self._path, _text(self._columns, np.transpose(values)[:keep].tolist()))

    def append(self, row: Row) -> None:
        # Files of format 1 may hold a name without the spaces around it.
        new = [name for name in row if name not in self._columns]
        lost = [name for name in new if name.strip() in set(self._columns) - set(row)]
        if lost and self._inherited:
            row = {name.strip() if name in lost else name: value for name, value in row.items()}
        if more := [column for column in row if column not in self._columns]:
            self._rewrite(None, more)
        line = ",".join([str(row.get(column, _absent(column))) for column in self._columns])
        with naming_failures(self._path), self._path.open("ab") as file:
            file.write(f"{line}\n".encode())

    def sync(self) -> None:
        with naming_failures(self._path), self._path.open("a") as file:
            os.fsync(file.fileno())
