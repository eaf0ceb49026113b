"""Dense blocks packed for a product that reads every entry once.

A panel is all the blocks of one row cluster, side by side. Entries are stored in single precision,
which halves the memory traffic, and multiplied in double, which keeps the product linear and
symmetric to round-off.
"""

import numpy as np

from ..arrays import Floats, Ints, kernel

_LANES = 8  # panels are padded to whole vector registers


@kernel
def _multiply(block: Floats, x: Floats, y: Floats) -> None:
    for i in range(len(y)):
        line, sum_ = block[i], 0.0
        for j in range(len(x)):
            sum_ += line[j] * x[j]
        y[i] += sum_


@kernel
def _multiply_transposed(block: Floats, x: Floats, y: Floats) -> None:
    for i in range(len(x)):
        line, factor = block[i], x[i]
        for j in range(len(y)):
            y[j] += line[j] * factor


@kernel
def _multiply_both(block: Floats, x: Floats, y: Floats, xt: Floats, yt: Floats) -> None:
    """y += B x and yt += Bᵀ xt, four rows at a time so that x and yt are loaded less often."""
    whole = len(y) // 4 * 4
    for i in range(0, whole, 4):
        b0, b1, b2, b3 = block[i], block[i + 1], block[i + 2], block[i + 3]
        f0, f1, f2, f3 = xt[i], xt[i + 1], xt[i + 2], xt[i + 3]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(x)):
            e0, e1, e2, e3 = (
                np.float64(b0[j]),
                np.float64(b1[j]),
                np.float64(b2[j]),
                np.float64(b3[j]),
            )
            value = x[j]
            s0 += e0 * value
            s1 += e1 * value
            s2 += e2 * value
            s3 += e3 * value
            yt[j] += e0 * f0 + e1 * f1 + e2 * f2 + e3 * f3
        y[i] += s0
        y[i + 1] += s1
        y[i + 2] += s2
        y[i + 3] += s3
    _multiply(block[whole:], x, y[whole:])
    _multiply_transposed(block[whole:], xt[whole:], yt)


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
    for index in range(len(table)):
        # Transposed transfers go from the root to the leaves.
        row, height, width, offset, first, last = table[index if plain else len(table) - 1 - index]
        block = entries[offset : offset + height * width].reshape(height, width)
        gathered, scattered = work[0, :width], work[1, :width]
        if plain:
            place = np.uint64(0)
            for run in range(first, last):
                for j in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
                    gathered[place] = x[j]
                    place += np.uint64(1)
            gathered[place:] = 0.0
        if not transposed:
            _multiply(block, gathered, y[row : row + height])
            continue
        scattered[:] = 0.0
        if plain:
            _multiply_both(block, gathered, y[row : row + height], x[row : row + height], scattered)
        else:
            _multiply_transposed(block, x[row : row + height], scattered)
        place = np.uint64(0)
        for run in range(first, last):
            for j in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
                y[j] += scattered[place]
                place += np.uint64(1)


class Panels:
    """Panels that act between places in two work vectors. Fill with `append`, then `pack`."""

    def __init__(self) -> None:
        self._pending: list[tuple[int, list[tuple[int, int]], Floats]] = []

    def append(self, row: int, runs: list[tuple[int, int]], block: Floats) -> None:
        """Add a block whose rows start at `row` and whose columns are the runs (start, stop)."""
        height, width = block.shape
        padded = np.zeros((height, -(-width // _LANES) * _LANES), dtype=np.float32)
        padded[:, :width] = block
        self._pending.append((row, runs, padded))

    def pack(self) -> None:
        self._entries = np.empty(sum(block.size for *_, block in self._pending), dtype=np.float32)
        table, all_runs, offset = [], [], 0
        self._pending.reverse()
        while self._pending:  # popping frees each block as it is copied
            row, runs, block = self._pending.pop()
            table.append((row, *block.shape, offset, len(all_runs), len(all_runs) + len(runs)))
            all_runs += runs
            self._entries[offset : offset + block.size] = block.ravel()
            offset += block.size
        self._table = np.array(table, dtype=np.int64).reshape(-1, 6)
        self._runs = np.array(all_runs, dtype=np.uint32).reshape(-1, 2)
        self._work = np.zeros((2, self._table[:, 2].max(initial=0)))

    @property
    def nbytes(self) -> int:
        return self._entries.nbytes + self._table.nbytes + self._runs.nbytes

    def apply(self, x: Floats, y: Floats, *, plain: bool = True, transposed: bool = False) -> None:
        """Add to y the product of x with the panels, with their transposes, or with both."""
        _apply(self._table, self._runs, self._entries, x, y, self._work, plain, transposed)
