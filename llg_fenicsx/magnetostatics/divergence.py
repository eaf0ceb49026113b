"""The matrix D, which gives the magnetic charges of m, and its transpose, which gives the field.

(D m)_z = ∫ Ms m · ∇φ_z,   for the basis function φ_z of each node z of the potential.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import dolfinx.fem.petsc
import numpy as np
import ufl

from ..magnet.magnet import Magnet
from ..mesh.numbering.vertices import set_on_cells
from ..numerics.arrays import inlined, kernel
from ..numerics.forms import compile_form
from ..numerics.linalg import petsc
from ..numerics.linalg.slices import off_diagonal, padded_rows, rows_in_slices
from ..numerics.simd import first_four, first_three, four_sums, load4, prefetch, put, zeros4
from ..numerics.vec3 import store
from ..support.types import Floats, Ints

_AHEAD = 768  # numbers between the one in use and the one that is fetched
_THREE_LANES = np.array([1.0, 1.0, 1.0, 0.0])


class Divergence(Protocol):
    potential: Floats  # the u of `field`, at the owned nodes

    def charges(self, m: Floats, out: Floats) -> None:
        """Write the magnetic charges D m into an array that is padded to whole slices."""

    def field(self, out: Floats) -> None:
        """The field of the potential u: −Dᵀ u, divided by each unknown's moment."""


def divergence(magnet: Magnet) -> Divergence:
    """The fastest form of D that works on this magnet."""
    square = magnet.unknowns is magnet.mesh.nodes
    return SlicedDivergence(magnet) if square else AssembledDivergence(magnet)


class SummedDivergence:
    """D for sublattices, whose charges add up. Each has its own D, with its own Ms in each cell."""

    def __init__(self, magnet: Magnet, parts: Sequence[Divergence]) -> None:
        self._split, self._parts, count = magnet.split, parts, magnet.mesh.nodes.owned
        self.potential: Floats = np.zeros(count)
        self._charges = padded_rows(count, 1)[:, 0]

    def charges(self, m: Floats, out: Floats) -> None:
        out[:] = 0
        for part, own in zip(self._parts, self._split(m), strict=True):
            part.charges(own, self._charges)
            out += self._charges

    def field(self, out: Floats) -> None:
        for part, own in zip(self._parts, self._split(out), strict=True):
            part.potential[:] = self.potential
            part.field(own)


class AssembledDivergence:
    """D as a PETSc matrix from the unknowns of m to the nodes of the potential, on any mesh."""

    def __init__(self, magnet: Magnet) -> None:
        comm, nodes = magnet.comm, magnet.mesh.nodes
        Ms = dolfinx.fem.Function(magnet.space.cell_space)
        set_on_cells(Ms, magnet.Ms)
        m, phi = ufl.TrialFunction(magnet.space.vector_space), ufl.TestFunction(nodes.space)
        form = compile_form(comm, Ms * ufl.dot(m, ufl.grad(phi)) * ufl.dx)
        self._matrix = dolfinx.fem.petsc.assemble_matrix(form, kind="aij")
        self._matrix.assemble()
        self._m, self._scales = magnet.zeros(), -1 / magnet.moments[:, None]
        self.potential: Floats = np.zeros(nodes.owned)
        self._charges = np.zeros(nodes.owned)
        self._vectors = [petsc.view(comm, x) for x in (self._m, self._charges, self.potential)]

    def charges(self, m: Floats, out: Floats) -> None:
        self._m[:] = m
        self._matrix.mult(*self._vectors[:2])
        out[:] = self._charges

    def field(self, out: Floats) -> None:
        self._matrix.multTranspose(self._vectors[2], self._vectors[0])
        np.multiply(self._m, self._scales, out=out)


@inlined
def _four_vectors(array: Floats, row: int) -> tuple[Any, ...]:
    """Four consecutive three-vectors as vector registers, whose fourth lanes mean nothing."""
    at = 3 * row
    return load4(array, at), load4(array, at + 3), load4(array, at + 6), load4(array, at + 9)


@inlined
def _four_columns(columns: Ints, entry: int) -> tuple[Any, ...]:
    first, second = columns[np.uint64(entry)], columns[np.uint64(entry + 1)]
    return first, second, columns[np.uint64(entry + 2)], columns[np.uint64(entry + 3)]


@kernel
def _charges(
    offsets: Ints, columns: Ints, entries: Floats, diagonal: Floats, m: Floats, out: Floats
) -> None:
    """Set `out` to D m. The matrix is stored in slices, with a three-vector as each entry."""
    for index in range(len(offsets) - 1):
        e0, e1, e2, e3 = _four_vectors(diagonal, 4 * index)
        m0, m1, m2, m3 = _four_vectors(m, 4 * index)
        s0, s1, s2, s3 = e0 * m0, e1 * m1, e2 * m2, e3 * m3
        for entry in range(offsets[index], offsets[index + 1], 4):
            prefetch(entries, 3 * entry + _AHEAD)
            c0, c1, c2, c3 = _four_columns(columns, entry)
            a, b, c, d = _four_vectors(entries, entry)
            s0, s1 = s0 + a * load4(m, 3 * c0), s1 + b * load4(m, 3 * c1)
            s2, s3 = s2 + c * load4(m, 3 * c2), s3 + d * load4(m, 3 * c3)
        keep = load4(_THREE_LANES, 0)
        put(out, 4 * index, four_sums(keep * s0, keep * s1, keep * s2, keep * s3))


@inlined
def _store_scaled(out: Floats, row: int, scales: Floats, sums: Any) -> None:
    if row < len(out):
        store(out, row, first_three(scales[row] * sums))


@kernel
def _field(
    offsets: Ints, columns: Ints, entries: Floats, scales: Floats, u: Floats, out: Floats
) -> None:
    """Set `out` to Dᵀ u, with each row multiplied by its scale."""
    for index in range(len(offsets) - 1):
        u0, u1, u2, u3 = first_four(load4(u, 4 * index))
        s0 = s1 = s2 = s3 = zeros4(u)
        for entry in range(offsets[index], offsets[index + 1], 4):
            prefetch(entries, 3 * entry + _AHEAD)
            c0, c1, c2, c3 = _four_columns(columns, entry)
            a, b, c, d = _four_vectors(entries, entry)
            s0, s1 = s0 + (u[c0] - u0) * a, s1 + (u[c1] - u1) * b
            s2, s3 = s2 + (u[c2] - u2) * c, s3 + (u[c3] - u3) * d
        _store_scaled(out, 4 * index, scales, s0)
        _store_scaled(out, 4 * index + 1, scales, s1)
        _store_scaled(out, 4 * index + 2, scales, s2)
        _store_scaled(out, 4 * index + 3, scales, s3)


def _rounded_entries(magnet: Magnet, *, transposed: bool) -> Floats:
    entries = padded_rows(len(magnet.space.neighbours[1]), 3, np.float32)
    for axis, along in enumerate(np.eye(3)):
        rows = magnet.space.derivative(np.outer(magnet.Ms, along), transposed=transposed)
        entries[:, axis] = off_diagonal(rows)
    return entries


class SlicedDivergence:
    """D in a faster form, for meshes on which the unknowns of m are the nodes of the potential.

    The entries are rounded to single precision, and the diagonal is then set so that each column
    sums to zero. So the total charge is still exactly zero, a constant potential has no field, and
    the two products stay exact transposes of each other.
    """

    def __init__(self, magnet: Magnet) -> None:
        self._vertices = vertices = magnet.unknowns
        self._pattern = magnet.space.neighbours
        self._rows = _rounded_entries(magnet, transposed=True)
        self._columns = _rounded_entries(magnet, transposed=False)
        self._diagonal, rows = padded_rows(vertices.owned, 3), rows_in_slices(self._pattern[0])
        for axis, entries in enumerate(self._columns.T):
            self._diagonal[:, axis] = -np.bincount(rows, entries, vertices.owned)[: vertices.owned]
        self._scales = -1 / magnet.moments
        self._m, self._u = padded_rows(vertices.local, 3), padded_rows(vertices.local, 1)[:, 0]
        self.potential: Floats = self._u[: vertices.owned]

    def charges(self, m: Floats, out: Floats) -> None:
        self._m[: len(m)] = m
        self._vertices.halo(3).pull(self._m, self._m)
        _charges(*self._pattern, self._rows, self._diagonal, self._m, out)

    def field(self, out: Floats) -> None:
        self._vertices.halo(1).pull(self._u, self._u)
        _field(*self._pattern, self._columns, self._scales, self._u, out)
