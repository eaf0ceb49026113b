"""Sweeps through the leading columns of a sparse factorisation L D Lᵀ."""

from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Ints, kernel


@kernel
def _forward(offsets: Ints, rows: Ints, entries: Any, x: Any) -> None:
    for column in range(len(offsets) - 1):
        value = x[column]
        for entry in range(offsets[column], offsets[column + 1]):
            x[rows[entry]] -= entries[entry] * value


@kernel
def _backward(offsets: Ints, rows: Ints, entries: Any, scales: Any, x: Any) -> None:
    for column in range(len(offsets) - 2, -1, -1):
        value = x[column] * scales[column]
        for entry in range(offsets[column], offsets[column + 1]):
            value -= entries[entry] * x[rows[entry]]
        x[column] = value


class TriangularFactor:
    def __init__(self, lower: scipy.sparse.csc_array, diagonal: Any, columns: int) -> None:
        strict = scipy.sparse.tril(lower[:, :columns], k=-1, format="csc")
        strict.sort_indices()
        self._arrays = (
            strict.indptr.astype(np.uint32),
            strict.indices.astype(np.uint32),
            strict.data,
        )
        self._scales = 1 / diagonal[:columns]
        self.nbytes = sum(a.nbytes for a in self._arrays)

    def forward(self, x: Any) -> None:
        _forward(*self._arrays, x)

    def backward(self, x: Any) -> None:
        _backward(*self._arrays, self._scales, x)
