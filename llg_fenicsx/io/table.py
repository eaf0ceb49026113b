"""The table of a run, in memory and as ``table.csv``."""

import csv
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.text import decode, read_bytes
from ..support.types import Floats
from .files import naming_failures, write_text

type Row = dict[str, float]


def _absent(column: str) -> float:
    return 0.0 if column.startswith("E_") else math.nan  # a term that is not there has no energy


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
        if name not in self._columns:
            raise KeyError(f"The table has no column {name!r}, only {', '.join(self.columns)}.")
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.columns)}>"


def _lines(rows: Sequence[Sequence[str | float]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def read_table(path: Path, finished_rows: float = 0) -> Table:
    """The whole rows of a file that may be cut off or growing, but not within `finished_rows`."""
    text = decode(read_bytes(path))
    lines = text.split("\n")
    header, *rows = (row for row in csv.reader(filter(str.strip, lines)) if any(row))
    header = [name.strip() for name in header]
    if header[:4] != ["t", "mx", "my", "mz"]:
        raise InputError(
            f"{path} must begin with the columns t,mx,my,mz, but begins {lines[0][:60]!r}."
        )
    if lines[-1].strip() and len(rows) > finished_rows:
        rows = rows[:-1]  # without its line end, the last row may have lost digits
    for number, row in enumerate(rows, start=1):
        try:
            if len(row) != len(header):
                raise ValueError(f"it has {len(row)} values for {len(header)} columns")
            row[:] = map(float, row)  # type: ignore[arg-type]
        except ValueError as error:
            raise InputError(f"Row {number} of {path} is damaged: {error}.") from None
    return Table(dict(zip(header, np.reshape(rows, (-1, len(header))).T, strict=True)))


class TableFile:
    """Appends rows, each of which reaches the operating system at once. For one rank."""

    def __init__(self, path: Path, keep: int) -> None:
        """Carry on after the first `keep` rows of the file."""
        self._path, self._columns = path, ["t", "mx", "my", "mz"]
        self._rewrite(keep, [])

    def _rewrite(self, keep: int | None, more: list[str]) -> None:
        old = Table({}) if keep == 0 else read_table(self._path, keep or 0)
        if keep and len(old) < keep:
            raise InputError(
                f"{self._path} has {len(old)} rows, but had {keep} at the checkpoint. Restore the "
                "file, or start again in another folder."
            )
        self._columns = list(dict.fromkeys([*self._columns, *old.columns, *more]))
        values = [
            old[c] if c in old.columns else np.full(len(old), _absent(c)) for c in self._columns
        ]
        write_text(self._path, _lines([self._columns, *np.transpose(values)[:keep].tolist()]))

    def append(self, row: Row) -> None:
        if more := [column for column in row if column not in self._columns]:
            self._rewrite(None, more)
        line = ",".join([str(row.get(column, _absent(column))) for column in self._columns])
        with naming_failures(self._path), self._path.open("ab") as file:
            file.write(f"{line}\n".encode())

    def sync(self) -> None:
        with naming_failures(self._path), self._path.open("a") as file:
            os.fsync(file.fileno())
