"""Sweeps, in a work vector, through the leading columns of a sparse factorisation L D Lᵀ."""

from typing import Any

import numpy as np
import scipy.sparse

from ..arrays import Floats, Ints, inlined, kernel
from ..simd import (
    aligned_zeros,
    four_sums,
    lane_sum,
    load4,
    load8,
    prefetch,
    put,
    swap_pairs,
    zeros4,
)

_AHEAD = 384  # entries between the one in use and the one that is fetched


@kernel
def _forward_real(offsets: Ints, rows: Ints, entries: Floats, x: Floats) -> None:
    for group in range(len(offsets) - 1):
        values = load4(x, 4 * group)
        entry, stop = np.int64(offsets[group]), np.int64(offsets[group + 1])
        while entry + 4 <= stop:  # four sums at once take half the shuffles
            prefetch(entries, 4 * entry + _AHEAD)
            prefetch(entries, 4 * entry + _AHEAD + 8)
            a, b = load4(entries, 4 * entry) * values, load4(entries, 4 * entry + 4) * values
            c, d = load4(entries, 4 * entry + 8) * values, load4(entries, 4 * entry + 12) * values
            sums = four_sums(a, b, c, d)
            for lane in range(4):
                x[rows[np.uint64(entry + lane)]] -= sums[lane]
            entry += 4
        for rest in range(entry, stop):
            x[rows[np.uint64(rest)]] -= lane_sum(load4(entries, 4 * rest) * values)


@kernel
def _backward_real(offsets: Ints, rows: Ints, entries: Floats, pivots: Floats, x: Floats) -> None:
    for group in range(len(offsets) - 2, -1, -1):
        # Two sums hide the latency of an addition.
        even = odd = zeros4()
        for lane in range(4):
            even = even + x[4 * group + lane] * load4(pivots, 16 * group + 4 * lane)
        start, entry = np.int64(offsets[group]), np.int64(offsets[group + 1]) - 1
        while entry > start:
            prefetch(entries, 4 * entry - _AHEAD)
            even = even - x[rows[np.uint64(entry)]] * load4(entries, 4 * entry)
            odd = odd - x[rows[np.uint64(entry - 1)]] * load4(entries, 4 * entry - 4)
            entry -= 2
        if entry == start:
            odd = odd - x[rows[np.uint64(entry)]] * load4(entries, 4 * entry)
        put(x, 4 * group, even + odd)


class RealFactor:
    """Four columns at a time, which after nested dissection have nearly the same rows.

    Each group's triangle is folded into its other entries and into an inverted 4 × 4 pivot.
    """

    def __init__(self, lower: scipy.sparse.csc_array, diagonal: Floats, columns: int) -> None:
        size, groups = len(diagonal), -(-columns // 4)
        self.work = aligned_zeros(size + 4)[:size]
        part = lower[:, :columns].tocoo()
        within = (part.row // 4 == part.col // 4) & (part.row < columns)
        triangles = np.tile(np.eye(4), (groups, 1, 1))
        triangles[part.col[within] // 4, part.row[within] % 4, part.col[within] % 4] = part.data[
            within
        ]
        inverses = np.linalg.inv(triangles)
        # The last group may reach beyond the columns; there it is the identity.
        scales = np.append(1 / diagonal[:columns], np.ones(4 * groups - columns)).reshape(-1, 4, 1)
        self._pivots = np.ascontiguousarray(inverses.transpose(0, 2, 1) @ (scales * inverses))
        positions = part.col[~within], part.row[~within]
        below = scipy.sparse.csr_array((part.data[~within], positions), shape=(4 * groups, size))
        below = below.tobsr(blocksize=(4, 1))
        below.sort_indices()
        entries = aligned_zeros(below.data.size).reshape(-1, 4)
        entries[:] = below.data[:, :, 0]
        _fold(below.indptr, inverses, entries)
        self._pattern = below.indptr.astype(np.uint32), below.indices.astype(np.uint32)
        self._entries = {False: entries, True: entries.astype(np.float32)}

    def forward(self, rough: bool) -> None:
        """A `rough` sweep reads the entries in single precision, which is faster."""
        _forward_real(*self._pattern, self._entries[rough], self.work)

    def backward(self, rough: bool) -> None:
        _backward_real(*self._pattern, self._entries[rough], self._pivots, self.work)


@kernel
def _fold(offsets: Ints, inverses: Floats, entries: Floats) -> None:
    for group in range(len(offsets) - 1):
        for entry in range(offsets[group], offsets[group + 1]):
            row = zeros4()
            for lane in range(4):
                row = row + entries[entry, lane] * load4(inverses, 16 * group + 4 * lane)
            put(entries, 4 * entry, row)


_SIGNS = np.tile([-1.0, 1.0], 4)


@inlined
def _times_i(values: Any) -> Any:
    return load8(_SIGNS, 0) * swap_pairs(values)


@kernel
def _forward_complex(offsets: Ints, rows: Ints, entries: Any, x: Floats) -> None:
    for column in range(len(offsets) - 1):
        values = load8(x, 8 * column)
        turned = _times_i(values)
        for entry in range(offsets[column], offsets[column + 1]):
            place, factor = 8 * rows[entry], entries[entry]
            put(x, place, load8(x, place) - factor.real * values - factor.imag * turned)


@kernel
def _backward_complex(offsets: Ints, rows: Ints, entries: Any, scales: Any, x: Floats) -> None:
    for column in range(len(offsets) - 2, -1, -1):
        values = load8(x, 8 * column)
        real, imaginary = scales[column].real * values, scales[column].imag * values
        entry = np.int64(offsets[column + 1]) - 1
        while entry >= offsets[column]:
            values, factor = load8(x, 8 * rows[np.uint64(entry)]), entries[np.uint64(entry)]
            real, imaginary = real - factor.real * values, imaginary - factor.imag * values
            entry -= 1
        put(x, 8 * column, real + _times_i(imaginary))


class ComplexFactor:
    """For four right-hand sides at once. For a preconditioner, single precision does."""

    def __init__(self, lower: scipy.sparse.csc_array, diagonal: Any, columns: int) -> None:
        self.work = aligned_zeros(4 * len(diagonal), complex).reshape(-1, 4)
        strict = scipy.sparse.tril(lower[:, :columns], k=-1, format="csc")
        strict.data[abs(strict.data) < 1e-7] = 0  # the mass term makes the factor decay quickly
        strict.eliminate_zeros()
        entries = strict.data.astype(np.complex64)
        self._arrays = strict.indptr.astype(np.uint32), strict.indices.astype(np.uint32), entries
        self._scales = 1 / diagonal[:columns]

    def forward(self, rough: bool) -> None:
        _forward_complex(*self._arrays, self.work.view(float))

    def backward(self, rough: bool) -> None:
        _backward_complex(*self._arrays, self._scales, self.work.view(float))
