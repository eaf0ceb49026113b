"""Dense blocks packed for a product that reads every entry once.

A panel is all the blocks of one row cluster, side by side. The product is bound by memory traffic,
so entries are stored in 32 or 16 bits, with a scale for each block. They are multiplied in double
precision, which keeps the product linear and symmetric to round-off.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, inlined, kernel
from ..simd import aligned_zeros, lane_sum, load8, prefetch, put, zeros8

PADDING = 8  # spare entries that work vectors need at their end
_FIRST_LANES = np.repeat([1.0, 0.0], 8)  # read from 8 − n, it keeps n lanes
_AHEAD = 4096  # bytes between the one in use and the one that is fetched


@inlined
def _strip(
    entries: Any,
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
    ahead = (_AHEAD if plain else -2 * _AHEAD) // entries.itemsize
    s0 = s1 = s2 = s3 = zeros8()
    f0 = f1 = f2 = f3 = 0.0
    if transposed:
        f0, f1, f2, f3 = x[row], x[row + 1], x[row + 2], x[row + 3]
    for j in range(0, width, 8):
        prefetch(entries, at + ahead)
        if entries.itemsize > 2:
            prefetch(entries, at + ahead + 16)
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
    scales: Floats,
    entries: Any,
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
                put(work, place + j, scales[run] * load8(x, runs[run, 0] + j))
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
            start, length, scale = runs[run, 0], runs[run, 1], scales[run]
            for j in range(0, length, 8):
                factors = scale * load8(_FIRST_LANES, max(8 + j - length, 0))
                put(y, start + j, load8(y, start + j) + factors * load8(work, place + j))
            place += length


class Panels:
    """Panels that act between places in two work vectors. Fill with `append`, then `pack`.

    Args:
        storage: ``np.float32``, or ``np.int16`` for blocks whose entries all matter alike.
    """

    def __init__(self, storage: type[np.number[Any]]) -> None:
        self._storage = storage
        self._pending: list[tuple[int, list[tuple[int, int, float]], Any]] = []

    def append(self, row: int, placed: list[tuple[int, Floats]]) -> None:
        """Add blocks whose rows start at `row`, each with the place of its first column."""
        height = max(len(block) for _, block in placed)
        width = sum(block.shape[1] for _, block in placed)
        panel = np.zeros((-(-height // 4) * 4, -(-width // 8) * 8), dtype=self._storage)
        runs, at = [], 0
        for start, block in placed:
            scale = 1.0
            if self._storage is np.int16:
                scale = float(abs(block).max()) / 32767 or 1.0
                block = np.rint(block / scale)
            panel[: len(block), at : at + block.shape[1]] = block
            runs.append((start, block.shape[1], scale))
            at += block.shape[1]
        self._pending.append((row, runs, panel))

    def pack(self) -> None:
        entries = aligned_zeros(sum(panel.size for *_, panel in self._pending), self._storage)
        table, offset = [], 0
        all_runs: list[tuple[int, int, float]] = []
        self._pending.reverse()
        while self._pending:  # popping frees each panel as it is copied
            row, runs, panel = self._pending.pop()
            table.append((row, *panel.shape, offset, len(all_runs), len(all_runs) + len(runs)))
            all_runs += runs
            tiles = panel.reshape(len(panel) // 4, 4, -1, 8).transpose(0, 2, 1, 3)
            entries[offset : offset + panel.size] = tiles.ravel()
            offset += panel.size
        panels, blocks = np.array(table, np.int64).reshape(-1, 6), np.reshape(all_runs, (-1, 3))
        self._arrays = panels, blocks[:, :2].astype(np.int32), blocks[:, 2].copy(), entries
        self._work = aligned_zeros(2 * (int(panels[:, 2].max(initial=0)) + PADDING))
        self.nbytes: int = sum(array.nbytes for array in self._arrays)
        self.entries = entries.size

    def apply(self, x: Floats, y: Floats, *, plain: bool = True, transposed: bool = False) -> None:
        """Add to y the product of x with the panels, with their transposes, or with both."""
        _apply(*self._arrays, x, y, self._work, plain, transposed)
