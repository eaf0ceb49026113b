"""Subspaces for a Hermitian operator A, and its lowest eigenvalues by Davidson's method.

For orthonormal vectors V, the eigenpairs (θ, y) of the small matrix Vᴴ A V give approximate
eigenpairs (θ, V y) of A, its Ritz pairs. Davidson's method applies a preconditioner to their
residuals A V y − θ V y, adds the results to V, and repeats until the residuals are small.
"""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from ...support.errors import ConvergenceError
from ...support.parallel import Comm, total
from ...support.types import Floats

type Vector = Any  # this rank's part, real or complex; several are the rows of an array

_MOST_ROUNDS = 3000
# An eigenvalue near zero cannot be found to a relative tolerance. So for that purpose it counts as
# at least this share of the largest one that is sought.
_LEAST_SHARE = 1e-3


class Operator(Protocol):
    comm: Comm
    size: int  # on this rank
    dtype: type

    def times(self, x: Vector) -> Vector: ...

    def smooth(self, x: Vector) -> Vector:
        """A preconditioner, which leaves the softest vectors about as they are."""


def products(comm: Comm, a: Vector, b: Vector) -> Any:
    """The scalar products of a vector or some rows with a vector or some rows, over all ranks."""
    own = np.asarray(a.conj() @ b.T)
    flat = np.ascontiguousarray(own).reshape(-1)
    return total(comm, flat.view(float)).view(own.dtype).reshape(own.shape)


def length(comm: Comm, x: Vector) -> float:
    return float(np.sqrt(products(comm, x, x).real))


def eigenpairs(comm: Comm, matrix: Any) -> tuple[Floats, Any]:
    """The eigenvalues and eigenvectors of a small Hermitian matrix.

    Rank 0 computes them for all, since different processors could choose different vectors.
    """
    return comm.bcast(np.linalg.eigh(matrix) if comm.rank == 0 else None)


class Subspace:
    """Orthonormal `vectors`, their `images` under the operator, and its `matrix` between them."""

    def __init__(self, operator: Operator, start: Iterable[Vector] = ()) -> None:
        self._operator, self._comm = operator, operator.comm
        self._store: Any = np.zeros((2, 8, operator.size), operator.dtype)
        self.matrix: Any = np.zeros((0, 0), operator.dtype)
        for x in start:
            self.add(x)

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def vectors(self) -> Vector:
        return self._store[0, : len(self)]

    @property
    def images(self) -> Vector:
        return self._store[1, : len(self)]

    def outside(self, x: Vector) -> Vector:
        """The part of x that is orthogonal to the space."""
        return x - products(self._comm, self.vectors, x) @ self.vectors

    def add(self, x: Vector, negligible: float = 1e-9) -> bool:
        """Extend the space by x and return True, unless x lies within it already."""
        given, count = length(self._comm, x), len(self)
        x = self.outside(self.outside(x))  # the second pass removes the round-off of the first
        if not (left := length(self._comm, x)) > negligible * given:
            return False
        if count == self._store.shape[1]:
            self._store = np.concatenate([self._store, self._store[:, : count // 2]], axis=1)
        self._store[:, count] = x / left, self._operator.times(x / left)
        self.matrix = np.pad(self.matrix, (0, 1))
        self.matrix[:, count] = products(self._comm, self.vectors, self.images[count])
        self.matrix[count] = self.matrix[:, count].conj()
        return True

    def eigenpairs(self) -> tuple[Floats, Any]:
        """The Ritz values, and the coordinates of their vectors as columns."""
        return eigenpairs(self._comm, self.matrix)

    def definite_basis(self, shift: float = 0.0, least: float = 1e-12) -> Any:
        """Coordinates, as columns, of vectors that are orthonormal under the operator + shift.

        Its eigenvalues are raised to `least`.
        """
        values, columns = self.eigenpairs()
        return columns / np.sqrt(np.maximum(values + shift, least))

    def keep(self, columns: Any) -> None:
        """Shrink to the vectors with these orthonormal coordinates."""
        self._store[:, : columns.shape[1]] = columns.T @ self._store[:, : len(self)]
        self.matrix = columns.conj().T @ self.matrix @ columns

    def correction(self, residual: Vector) -> tuple[Vector, float]:
        """A preconditioned residual, and the residual's size in the preconditioner's norm."""
        smoothed = self._operator.smooth(residual)
        return smoothed, float(np.sqrt(abs(products(self._comm, residual, smoothed))))


def lowest_eigenpairs(
    operator: Operator, start: Iterable[Vector], count: int, rtol: float = 1e-3
) -> tuple[Floats, Vector]:
    """The lowest eigenvalues, and their vectors as rows. Start with at least `count` vectors.

    This is Davidson's method: each round finds the best vectors within a subspace, and adds their
    preconditioned residuals to it, until none of those is larger than `rtol` times its eigenvalue.
    """
    space = Subspace(operator, start)
    for _ in range(_MOST_ROUNDS):
        values, columns = space.eigenpairs()
        values, lowest = values[:count], columns[:, :count].T
        vectors = lowest @ space.vectors
        residuals = lowest @ space.images - values[:, None] * vectors
        if len(space) > 8 * count + 30:  # restart from the best vectors, to limit the memory
            space.keep(columns[:, : 3 * count + 8])
        # Each value is judged by its own size, since the others may be thousands of times larger.
        least = max(abs(values[0]), _LEAST_SHARE * abs(values).max(), 1e-5)
        corrections = zip(map(space.correction, residuals), abs(values), strict=True)
        if not sum([space.add(x) for (x, size), v in corrections if size > rtol * max(v, least)]):
            return values, vectors
    raise ConvergenceError("The lowest curvatures of the energy do not converge.")
