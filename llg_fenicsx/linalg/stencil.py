"""Sparse operators between neighbouring vertices, such as Δ_h, on three-component fields."""

import copy
import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import Floats, Ints, inlined, kernel, offsets_of, scramble_all
from ..parallel import Comm, total
from ..simd import first_three, load4, zeros4
from ..vec3 import Vec, add, cross, dot, load, scale, store
from .exchange import Exchange


@inlined
def row_lanes(
    offsets: Ints, columns: Ints, couplings: Floats, x: Floats, row: int, stride: int
) -> Any:
    """Σ_j a_ij (x_j − x_i). Differences make it exactly zero for a uniform field."""
    own, result = load4(x, stride * row), zeros4()
    for entry in range(offsets[row], offsets[row + 1]):
        result = result + couplings[entry] * (load4(x, stride * columns[entry]) - own)
    return result


@inlined
def row_product(offsets: Ints, columns: Ints, couplings: Floats, x: Floats, row: int) -> Vec:
    """The same for an x from `padded_vectors`."""
    return first_three(row_lanes(offsets, columns, couplings, x, row, 3))


def padded_vectors(count: int) -> Floats:
    """Zeros of shape (count, 3), of which the last row too can be loaded as four lanes."""
    return np.zeros((count + 1, 3))[:count]


@kernel
def _apply(offsets: Ints, columns: Ints, couplings: Floats, x: Floats, out: Floats) -> None:
    for row in range(len(out)):
        store(out, row, row_product(offsets, columns, couplings, x, row))


@kernel
def _add_twist(offsets: Ints, columns: Ints, twists: Floats, x: Floats, out: Floats) -> None:
    for row in range(len(out)):
        result = load(out, row)
        for entry in range(offsets[row], offsets[row + 1]):
            result = add(result, cross(load(twists, entry), load(x, columns[entry])))
        store(out, row, result)


@kernel
def _least_cosine(offsets: Ints, columns: Ints, x: Floats) -> float:
    """Normalises x on the way."""
    for row in range(len(x)):
        store(x, row, scale(1 / math.sqrt(dot(load(x, row), load(x, row))), load(x, row)))
    least = 1.0
    for row in range(len(offsets) - 1):
        own, lowest = load(x, row), 1e300
        for entry in range(offsets[row], offsets[row + 1]):
            cosine = dot(own, load(x, columns[entry]))
            lowest = cosine if cosine < lowest else lowest
        least = min(least, lowest)
    return least


def off_diagonal(rows: scipy.sparse.csr_array, weights: Floats) -> Floats:
    """The entries beside the diagonal, each row divided by its weight."""
    entries = rows.tocoo()
    return (entries.data / weights[entries.row])[entries.row != entries.col]


class Stencil:
    """(A x)_i = Σ_j a_ij (x_j − x_i) + d_ij × x_j over the neighbours j of each owned vertex i.

    It is self-adjoint in the product with the given weights. The a_ij are exchange, the d_ij DMI.
    """

    def __init__(
        self,
        offsets: Ints,
        columns: Ints,
        couplings: Floats,
        weights: Floats,
        halo: Exchange,
        local: int,
    ) -> None:
        self.offsets, self.columns, self.couplings = offsets, columns, couplings
        self.weights, self.halo = weights, halo
        self.twists: Floats | None = None
        self.buffer = padded_vectors(local)

    @classmethod
    def from_stiffness(
        cls, rows: scipy.sparse.csr_array, weights: Floats, halo: Exchange
    ) -> "Stencil":
        """−weights⁻¹ K, for a matrix K whose rows sum to zero."""
        entries = rows.tocoo()
        offsets = offsets_of(np.diff(rows.indptr) - 1).astype(np.uint32)
        columns = entries.col[entries.row != entries.col].astype(np.uint32)
        return cls(offsets, columns, -off_diagonal(rows, weights), weights, halo, rows.shape[1])

    def with_twists(self, twists: Floats | None) -> "Stencil":
        twisted = copy.copy(self)
        twisted.twists = twists
        return twisted

    def extend(self, x: Floats) -> Floats:
        """The field with its ghosts, in a buffer that the next call overwrites."""
        self.buffer[: len(x)] = x
        self.halo.pull(self.buffer, self.buffer)
        return self.buffer

    def apply(self, x: Floats, out: Floats) -> None:
        _apply(self.offsets, self.columns, self.couplings, self.extend(x), out)
        if self.twists is not None:
            _add_twist(self.offsets, self.columns, self.twists, self.buffer, out)

    def apply_twists(self, twists: Floats, x: Floats, out: Floats) -> None:
        out[:] = 0
        _add_twist(self.offsets, self.columns, twists, self.extend(x), out)

    def largest_angle(self, x: Floats) -> float:
        """Between an owned vertex and a neighbour, in degrees."""
        return math.degrees(
            math.acos(max(-1.0, _least_cosine(self.offsets, self.columns, self.extend(x))))
        )

    def scalar_rows(self) -> scipy.sparse.csr_array:
        """The part that acts on each component alike, with its diagonal."""
        shape = len(self.weights), len(self.buffer)
        arrays = self.couplings, self.columns.astype(np.int32), self.offsets.astype(np.int32)
        rows = scipy.sparse.csr_array(arrays, shape=shape)
        return (rows - scipy.sparse.diags_array(rows.sum(axis=1), shape=shape)).tocsr()

    def block_rows(self) -> scipy.sparse.csr_array:
        """The whole operator, on interleaved components."""
        rows = scipy.sparse.kron(self.scalar_rows(), np.eye(3), format="csr")
        if self.twists is not None:
            blocks = np.cross(np.eye(3), self.twists[:, None, :])
            arrays = blocks, self.columns.astype(np.int32), self.offsets.astype(np.int32)
            rows = rows + scipy.sparse.bsr_array(arrays, shape=rows.shape, blocksize=(3, 3))
        return rows.tocsr()

    def largest_eigenvalue(self, comm: Comm, ids: Ints, steps: int = 30) -> float:
        """Of −A without twists, from below, by Lanczos from a start that depends on `ids` alone."""
        plain = self.with_twists(None)
        q = scramble_all((np.arange(3) + 3 * ids[:, None]).ravel()).reshape(-1, 3) - 0.5
        previous, image = np.zeros_like(q), np.empty_like(q)

        def inner(a: Floats, b: Floats) -> float:
            return float(total(comm, (self.weights @ (a * b)).sum()))

        q /= math.sqrt(inner(q, q))
        diagonal: list[float] = []
        beside = [0.0]
        while len(diagonal) < steps and (not diagonal or beside[-1] > 1e-8 * diagonal[0]):
            plain.apply(q, image)
            diagonal.append(-inner(q, image))
            following = -image - diagonal[-1] * q - beside[-1] * previous
            beside.append(math.sqrt(inner(following, following)))
            previous, q = q, following / (beside[-1] or 1.0)
        return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
