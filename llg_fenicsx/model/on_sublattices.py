"""A term that acts on each sublattice separately, as one contribution on the stacked unknowns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..magnet.stacked import StackedMagnet
from ..support.types import Floats
from .contribution import Contribution, Role, SparseMatrix
from .pointwise import PointwiseMatrix


class OnSublattices(Contribution):
    """Hands each sublattice's rows to its own contribution. The others get no field.

    Attributes:
        parts: The contribution for each sublattice that has one, by its number.
    """

    def __init__(self, magnet: StackedMagnet, parts: Mapping[int, Contribution]) -> None:
        Contribution.__init__(self, magnet)
        self.parts, count = dict(parts), magnet.mesh.unknowns.owned
        roles = [part.role for part in parts.values()]
        self.role = Role.IMPLICIT if Role.IMPLICIT in roles else roles[0]
        self.varies_in_time = any(part.varies_in_time for part in parts.values())
        rows = [slice(i * count, (i + 1) * count) for i in range(len(magnet.sublattices))]
        self._pairs = [(part, rows[number]) for number, part in parts.items()]
        self._idle = [each for number, each in enumerate(rows) if number not in parts]

    def _filling(self, out: Floats) -> Iterator[tuple[Contribution, slice]]:
        for rows in self._idle:
            out[rows] = 0
        return iter(self._pairs)

    def prepare(self) -> None:
        for part in self.parts.values():
            part.prepare()

    def field(self, m: Floats, t: float, out: Floats) -> None:
        for part, rows in self._filling(out):
            part.field(m[rows], t, out[rows])

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        for part, rows in self._filling(out):
            part.derivative(m[rows], t, v[rows], out[rows])

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        for part, rows in self._filling(out):
            part.transposed_derivative(m[rows], t, w[rows], out[rows])

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        return sum(part.energy_at(m[rows], t, field[rows]) for part, rows in self._pairs)

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        each = [part.cell_energies(m[rows], t, field[rows]) for part, rows in self._pairs]
        return np.sum(each, axis=0)

    def signals(self, m: Floats, t: float) -> list[Floats]:
        return [signal for part, rows in self._pairs for signal in part.signals(m[rows], t)]

    def nodal_stiffness(self) -> Floats:
        values = np.zeros(len(self.magnet.moments))
        for part, rows in self._pairs:
            values[rows] = part.nodal_stiffness()
        return values


class _SparseMatrices(OnSublattices, SparseMatrix):
    """The model adds its `entries` to those of exchange, as for a ferromagnet."""

    def __init__(self, magnet: StackedMagnet, parts: Mapping[int, SparseMatrix]) -> None:
        super().__init__(magnet, parts)
        numbers = range(len(magnet.sublattices))
        each = [parts[number].entries if number in parts else None for number in numbers]
        self.entries = magnet.space.entries(each)
        self.offset = _stacked(magnet, {n: part.offset for n, part in parts.items()})


class _PointwiseMatrices(OnSublattices, PointwiseMatrix):
    """Explicit substeps take its `tensors`, as for a ferromagnet."""

    def __init__(self, magnet: StackedMagnet, parts: Mapping[int, PointwiseMatrix]) -> None:
        super().__init__(magnet, parts)
        self.offset = _stacked(magnet, {n: part.offset for n, part in parts.items()})
        tensors = _stacked(magnet, {n: part.tensors for n, part in parts.items()})
        assert tensors is not None
        self.tensors = tensors


def _stacked(magnet: StackedMagnet, arrays: Mapping[int, Floats | None]) -> Floats | None:
    """The rows of some sublattices, with zeros for the others. It is None if none has any."""
    given = {number: rows for number, rows in arrays.items() if rows is not None}
    if not given:
        return None
    zeros = np.zeros_like(given[min(given)])
    return np.concatenate([given.get(number, zeros) for number in range(len(magnet.sublattices))])


def on_sublattices(magnet: StackedMagnet, parts: Mapping[int, Contribution]) -> OnSublattices:
    """One contribution from those of some sublattices. It is a matrix if they all are."""
    sparse = {number: part for number, part in parts.items() if isinstance(part, SparseMatrix)}
    local = {number: part for number, part in parts.items() if isinstance(part, PointwiseMatrix)}
    if len(sparse) == len(parts):
        return _SparseMatrices(magnet, sparse)
    if len(local) == len(parts):
        return _PointwiseMatrices(magnet, local)
    return OnSublattices(magnet, parts)


def parts_of(part: Contribution) -> Mapping[Any, Contribution]:
    """A contribution's parts by sublattice. One that is not split like that has the key None."""
    return part.parts if isinstance(part, OnSublattices) else {None: part}
