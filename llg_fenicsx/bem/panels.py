"""Dense blocks packed for a product that reads every entry once.

A panel is all the blocks of one row cluster, side by side. Entries are stored in single precision,
which halves the memory traffic, and multiplied in double, which keeps the product linear and
symmetric to round-off.
"""

import numpy as np

from ..arrays import Floats, Ints, inlined, kernel
from ..simd import lane_sum, load8, prefetch, put, zeros8

PADDING = 8  # spare entries that work vectors need at their end
_AHEAD = 1024  # entries between the one in use and the one that is fetched


@inlined
def _strip(
    entries: Floats,
    at: int,
    width: int,
    work: Floats,
    x: Floats,
    y: Floats,
    row: int,
    plain: bool,
    transposed: bool,
) -> None:
    """Four rows of a panel, which are stored in tiles of 4 × 8, one after the other."""
    s0 = s1 = s2 = s3 = zeros8()
    f0 = f1 = f2 = f3 = 0.0
    if transposed:
        f0, f1, f2, f3 = x[row], x[row + 1], x[row + 2], x[row + 3]
    for j in range(0, width, 8):
        prefetch(entries, at + _AHEAD)
        prefetch(entries, at + _AHEAD + 16)
        e0, e1 = load8(entries, at), load8(entries, at + 8)
        e2, e3 = load8(entries, at + 16), load8(entries, at + 24)
        at += 32
        if plain:
            values = load8(work, j)
            s0, s1, s2, s3 = s0 + e0 * values, s1 + e1 * values, s2 + e2 * values, s3 + e3 * values
        if transposed:
            sums = width + PADDING + j
            put(work, sums, load8(work, sums) + f0 * e0 + f1 * e1 + f2 * e2 + f3 * e3)
    if plain:
        y[row] += lane_sum(s0)
        y[row + 1] += lane_sum(s1)
        y[row + 2] += lane_sum(s2)
        y[row + 3] += lane_sum(s3)


@kernel
def _apply(
    table: Ints,
    runs: Ints,
    entries: Floats,
    x: Floats,
    y: Floats,
    work: Floats,
    plain: bool,
    transposed: bool,
) -> None:
    """`work` holds a panel's gathered x, and after it the sums that go back to its columns."""
    for step in range(len(table)):
        panel = step if plain else len(table) - 1 - step  # transposed transfers start at the root
        row, height, width, at = table[panel, 0], table[panel, 1], table[panel, 2], table[panel, 3]
        first, last = table[panel, 4], table[panel, 5]
        place = 0
        for run in range(first, last if plain else first):
            for j in range(0, runs[run, 1], 8):  # what overshoots is overwritten
                put(work, place + j, load8(x, runs[run, 0] + j))
            place += runs[run, 1]
        put(work, place, zeros8())
        for j in range(0, width if transposed else 0, 8):
            put(work, width + PADDING + j, zeros8())
        for i in range(0, height, 4):
            if plain and transposed:
                _strip(entries, at + i * width, width, work, x, y, row + i, True, True)
            else:
                _strip(entries, at + i * width, width, work, x, y, row + i, plain, transposed)
        place = width + PADDING
        for run in range(first, last if transposed else first):
            start, length = runs[run, 0], runs[run, 1]
            for j in range(0, length - 7, 8):
                put(y, start + j, load8(y, start + j) + load8(work, place + j))
            for j in range(length - length % 8, length):
                y[np.uint64(start + j)] += work[np.uint64(place + j)]
            place += length


class Panels:
    """Panels that act between places in two work vectors. Fill with `append`, then `pack`."""

    def __init__(self) -> None:
        self._pending: list[tuple[int, list[tuple[int, int]], Floats]] = []

    def append(self, row: int, runs: list[tuple[int, int]], block: Floats) -> None:
        """Add a block whose rows start at `row` and whose columns are the runs (start, stop)."""
        height, width = block.shape
        padded = np.zeros((-(-height // 4) * 4, -(-width // 8) * 8), dtype=np.float32)
        padded[:height, :width] = block
        self._pending.append((row, [(start, stop - start) for start, stop in runs], padded))

    def pack(self) -> None:
        self._entries = np.empty(sum(block.size for *_, block in self._pending), dtype=np.float32)
        table, offset = [], 0
        all_runs: list[tuple[int, int]] = []
        self._pending.reverse()
        while self._pending:  # popping frees each block as it is copied
            row, runs, block = self._pending.pop()
            table.append((row, *block.shape, offset, len(all_runs), len(all_runs) + len(runs)))
            all_runs += runs
            tiles = block.reshape(len(block) // 4, 4, -1, 8).transpose(0, 2, 1, 3)
            self._entries[offset : offset + block.size] = tiles.ravel()
            offset += block.size
        self._table = np.array(table, dtype=np.int64).reshape(-1, 6)
        self._runs = np.array(all_runs, dtype=np.int32).reshape(-1, 2)
        self._work = np.zeros(2 * (self._table[:, 2].max(initial=0) + PADDING))

    @property
    def nbytes(self) -> int:
        return self._entries.nbytes + self._table.nbytes + self._runs.nbytes

    def apply(self, x: Floats, y: Floats, *, plain: bool = True, transposed: bool = False) -> None:
        """Add to y the product of x with the panels, with their transposes, or with both."""
        _apply(self._table, self._runs, self._entries, x, y, self._work, plain, transposed)
