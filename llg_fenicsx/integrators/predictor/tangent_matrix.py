"""The matrix of an implicit step for n sublattices, with one block of 2n × 2n for each neighbour.

A change of m has two components in the tangent plane, along unit vectors e₁ and e₂ = m × e₁. With
the 3 × 2 matrix E = (e₁, e₂) at each unknown, the matrix is

    1/τ − Eᵀ G(m) (A − λ) E,    where    Eᵀ G(m) = γ / (1 + α²) ((α, 1), (−1, α)) Eᵀ.

A is the derivative of the field, and λ the field along m, for a scheme that takes it implicitly.
Terms that are sparse matrices enter A exactly: exchange, A12, DMI and a quadratic joint energy. The
others enter by their `uniform_response`, which is exact for terms without derivatives, such as J.
"""

import functools

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...model.model import Model
from ...numerics.arrays import kernel
from ...numerics.linalg.chebyshev import tangent
from ...numerics.vec3 import cross, dot, load, mix, norm, scale, store, times
from ...support.types import Floats, Ints

_SHORTEST_PROJECTION = 0.5  # of the last e₁ on the new tangent plane; below it, e₁ is chosen anew


@kernel
def _follow(m: Floats, first: Floats, second: Floats) -> None:
    """Turn e₁ and e₂ as little as possible, so that the factors of an older matrix stay useful."""
    for i in range(len(m)):
        unit = scale(1 / norm(load(m, i)), load(m, i))
        e = tangent(unit, load(first, i))
        if not norm(e) > _SHORTEST_PROJECTION:
            e = cross(unit, (1.0, 0.0, 0.0) if abs(unit[0]) < abs(unit[1]) else (0.0, 1.0, 0.0))
        e = scale(1 / norm(e), e)
        store(first, i, e)
        store(second, i, cross(unit, e))


@kernel
def _add_entries(
    entries: tuple[Ints, ...], values: Floats, vertex: tuple[Floats, ...], width: int, out: Floats
) -> None:
    """Add −Eᵀ G A E. The values of A are numbers or 3 × 3 matrices. A block is `width` wide."""
    rows, columns, places = entries
    first, second, alpha, mobility = vertex
    for entry in range(len(rows)):
        i, j, at = rows[entry], columns[entry], places[entry]
        upper = mix(mobility[i] * alpha[i], load(first, i), mobility[i], load(second, i))
        lower = mix(mobility[i] * alpha[i], load(second, i), -mobility[i], load(first, i))
        if values.ndim == 1:
            a, b = scale(values[entry], load(first, j)), scale(values[entry], load(second, j))
        else:
            a, b = times(values, entry, load(first, j)), times(values, entry, load(second, j))
        out[at] -= dot(upper, a)
        out[at + 1] -= dot(upper, b)
        out[at + width] -= dot(lower, a)
        out[at + width + 1] -= dot(lower, b)


@kernel
def _to_planes(first: Floats, second: Floats, factor: float, b: Floats, out: Floats) -> None:
    """`out` has the shape (vertices, sublattices, 2)."""
    for sublattice in range(out.shape[1]):
        for vertex in range(len(out)):
            i = sublattice * len(out) + vertex
            out[vertex, sublattice, 0] = factor * dot(load(first, i), load(b, i))
            out[vertex, sublattice, 1] = factor * dot(load(second, i), load(b, i))


@kernel
def _from_planes(first: Floats, second: Floats, x: Floats, b: Floats, out: Floats) -> None:
    for sublattice in range(x.shape[1]):
        for vertex in range(len(x)):
            i = sublattice * len(x) + vertex
            e1, e2 = load(first, i), load(second, i)
            in_plane = mix(x[vertex, sublattice, 0], e1, x[vertex, sublattice, 1], e2)
            store(out, i, mix(1.0, in_plane, dot(cross(e1, e2), load(b, i)), cross(e1, e2)))


class TangentMatrix:
    """Its rows are ordered by vertex, then by sublattice, and then by e₁ and e₂.

    Attributes:
        matrix: The PETSc matrix, as `assemble` has last set it.
    """

    def __init__(self, model: Model) -> None:
        self._model, magnet = model, model.magnet
        single, count = magnet.mesh.unknowns, len(magnet.sublattices)
        self._width, self._tau = 2 * count, 1.0
        self._pattern = pattern = single.rows().sorted_indices()
        self._first, self._second = magnet.zeros(), magnet.zeros()
        self._values = np.zeros(pattern.nnz * self._width**2)

        scalars = model.implicit.scalar_rows().tocoo()
        self._steady = [(self._entries(scalars.row, scalars.col), scalars.data)]
        if (blocks := model.implicit.tensor_rows().tobsr((3, 3))).nnz:
            rows = np.repeat(np.arange(magnet.unknowns.owned), np.diff(blocks.indptr))
            self._steady.append((self._entries(rows, blocks.indices), blocks.data))
        own = np.arange(magnet.unknowns.owned)
        self._diagonal = self._entries(own, own)
        partners = np.tile(magnet.split(own).T, (count, 1))
        self._local = self._entries(own.repeat(count), partners.ravel())

        self._csr = tuple(
            each.astype(PETSc.IntType) for each in (pattern.indptr, single.indices[pattern.indices])
        )
        size = (self._width * single.owned, PETSc.DECIDE)
        self.matrix = PETSc.Mat().createBAIJ(
            (size, size), self._width, csr=self._csr, comm=magnet.comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    @functools.cached_property
    def _numbered(self) -> tuple[Ints, Ints, scipy.sparse.csr_array]:
        """The sublattice and the vertex of each local unknown, and the number of each block."""
        numbers, pattern = self._model.magnet.unknowns.numbers, self._pattern  # type: ignore[attr-defined]
        sublattices, vertices = np.unravel_index(np.argsort(numbers, axis=None), numbers.shape)
        arrays = np.arange(pattern.nnz), pattern.indices, pattern.indptr
        return sublattices, vertices, scipy.sparse.csr_array(arrays, shape=pattern.shape)

    def _entries(self, rows: Ints, columns: Ints) -> tuple[Ints, ...]:
        """For entries of A between these unknowns: those, and their places in `_values`."""
        sublattices, vertices, blocks = self._numbered
        block = blocks[vertices[rows], vertices[columns]] if len(rows) else rows
        within = 2 * (self._width * sublattices[rows] + sublattices[columns])
        places = self._width**2 * block.astype(np.int64) + within
        return rows.astype(np.uint32), columns.astype(np.uint32), places

    def assemble(self, m: Floats, tau: float, responses: Floats, diagonal: Floats) -> None:
        """`responses` is the uniform response of the terms without a matrix. `diagonal` is λ."""
        magnet, values, self._tau = self._model.magnet, self._values, tau
        _follow(m, self._first, self._second)
        axes = (magnet.unknowns.with_ghosts(each) for each in (self._first, self._second))
        vertex = *axes, magnet.alpha, self._model.constraints.gamma / (1 + magnet.alpha**2)
        local = np.ascontiguousarray(responses.swapaxes(1, 2)).reshape(-1, 3, 3)
        values[:] = 0
        values[self._diagonal[2]] = values[self._diagonal[2] + self._width + 1] = 1 / tau
        for entries, each in [*self._steady, (self._local, local), (self._diagonal, -diagonal)]:
            _add_entries(entries, each, vertex, self._width, values)
        self.matrix.setValuesBlockedCSR(*self._csr, values)
        self.matrix.assemble()

    def right_side(self, b: Floats, out: Floats) -> None:
        """Write Eᵀ b / τ into `out`, which has the shape (vertices, sublattices, 2)."""
        _to_planes(self._first, self._second, 1 / self._tau, b, out)

    def as_vectors(self, x: Floats, b: Floats, out: Floats) -> None:
        """Write E x into `out`, with the part of b along m, which the matrix does not change."""
        _from_planes(self._first, self._second, x, b, out)
