"""A boundary operator as an H² matrix, of which each rank builds and applies its own part."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...support.parallel import Comm, blas_threads
from ...support.progress import Progress
from ...support.types import Floats, Ints
from ..arrays import kernel
from ..simd import aligned_zeros
from .bases import Basis, nested_bases
from .layout import Layout
from .operators import BoundaryOperator
from .panels import PADDING, Panels
from .side import Side
from .sources import interaction
from .tree import box_distance

TOLERANCE = 1.2e-4  # with the margin below, this leaves field errors of about 1e-4 Ms
_TIGHTER_IF_THIN = 0.01
_BLOCK_MARGIN = 30.0  # `_rows_needed` overestimates, since potentials are smooth
_NEAR, _FAR = 0, 1


def _by_row(pairs: Ints) -> Iterator[tuple[int, list[int]]]:
    for row, group in itertools.groupby(pairs.tolist(), key=lambda pair: pair[0]):
        yield row, [column for _, column in group]


@kernel
def _begin(diagonal: Floats, values: Floats, x: Floats, y: Floats) -> None:
    x[:] = 0
    y[:] = 0
    for i in range(len(values)):
        x[i], y[i] = values[i], diagonal[i] * values[i]


class H2Matrix:
    """The compressed operator. Nothing that it keeps grows with other ranks' parts.

    The diagonal is set so that the row sums are exact. An error in an entry then meets only the
    difference u(y) − u(x), not the potential u itself, which is as large as the body.

    Args:
        comm: The ranks, each of which passes the same arguments.
        operator: What to compress. A symmetric one is stored by half.
        lengths: For each vertex, the length over which the result will be differentiated. A
            cluster that is larger gets a tighter tolerance in proportion.

    Attributes:
        vertices: The surface vertices whose values this rank passes to `apply`, in that order.
    """

    def __init__(self, comm: Comm, operator: BoundaryOperator, lengths: Floats) -> None:
        self._symmetric = operator.rows is operator.columns
        progress = Progress(comm)
        layout = Layout(comm, operator.surface, symmetric=self._symmetric)
        self.vertices = layout.vertices()
        with blas_threads().limit(limits=1):
            self._build(layout, operator, lengths, progress)
        size = max(self._columns.size, self._rows.size) + PADDING
        self._vectors = {
            np.dtype(kind): (aligned_zeros(size, kind), aligned_zeros(size, kind))
            for kind in (np.float32, np.float64)
        }
        self._diagonal = np.zeros(len(self.vertices))
        sums = np.empty(len(self.vertices))
        self.apply(np.ones(len(self.vertices)), sums)
        self._diagonal[:] = operator.row_sum - sums
        progress.finish("boundary operator: built")

    def _build(
        self, layout: Layout, operator: BoundaryOperator, lengths: Floats, progress: Progress
    ) -> None:
        tree, near, far = layout.tree, layout.near, layout.far
        typical = tree.reduce(np.add, lengths) / (tree.stop - tree.start)
        tolerances = TOLERANCE * np.minimum(1, typical / tree.diameters)
        thin = operator.surface.is_thin
        tolerances *= _TIGHTER_IF_THIN if thin else 1
        close, distant = (np.float64, np.float32) if thin else (np.float32, np.int16)
        points, rows, columns = operator.surface.points, operator.rows, operator.columns
        row_bases = nested_bases(layout, points, rows, columns, tolerances)
        if self._symmetric:
            column_bases = row_bases
            self._rows = self._columns = Side(layout, row_bases, near.ravel(), far.ravel(), distant)
        else:
            column_bases = nested_bases(layout, points, columns, rows, tolerances)
            self._rows = Side(layout, row_bases, near[:, 0], far[:, 0], distant)
            self._columns = Side(layout, column_bases, near[:, 1], far[:, 1], distant)

        # The inner panels need nothing from other ranks, and run while messages travel.
        self._inner, self._outer = ([Panels(close), Panels(distant)] for _ in range(2))
        for row, partners in _by_row(far):
            placed = []
            for column in partners:
                left, right = row_bases[row], column_bases[column]
                block = operator.sign * _coupling(left, right)
                height, width = block.shape
                if self._symmetric:
                    height = _rows_needed(block, layout, row, column, left)
                    width = _rows_needed(block.T, layout, column, row, right)
                block = (block / np.outer(left.weights, right.weights))[:height, :width]
                placed.append((self._columns.coefficients_at[column], block))
            self._add(_FAR, self._rows.coefficients_at[row], placed)
        for row, partners in _by_row(near):
            vertices = [tree.vertices(column) for column in partners]
            entries = operator.entries(tree.vertices(row), np.concatenate(vertices))
            blocks = np.hsplit(entries, np.cumsum([len(part) for part in vertices])[:-1])
            if self._symmetric:
                blocks[partners.index(row)] /= 2  # it is applied plain and transposed
            starts = [self._columns.values_at[column] for column in partners]
            self._add(_NEAR, self._rows.values_at[row], list(zip(starts, blocks, strict=True)))
            if progress.due:
                done = self._rows.values_at[row] / self._rows.owned
                progress.show(f"boundary operator: {done:.0%} of the near field")
        self.panels = {*self._inner, *self._outer, self._rows.transfers, self._columns.transfers}
        for panels in (*self._inner, *self._outer):
            panels.pack()

    def _add(self, kind: int, row: int, placed: list[tuple[int, Floats]]) -> None:
        last = max(start for start, _ in placed)
        inner = row < self._rows.local_size and last < self._columns.local_size
        (self._inner if inner else self._outer)[kind].append(row, placed)

    @property
    def nbytes(self) -> int:
        """The size of this rank's part."""
        return sum(panels.nbytes for panels in self.panels) + self._diagonal.nbytes

    def apply(self, values: Floats, out: Floats) -> None:
        """Multiply, for the values at `vertices`, in their precision."""
        x, y = self._vectors[values.dtype]
        _begin(self._diagonal, values, x, y)
        self._columns.upward(x)
        self._columns.exchange.start_pull(x)
        for panels in self._inner:
            panels.apply(x, y, transposed=self._symmetric)
        self._columns.exchange.finish(x, accumulate=True)
        for panels in self._outer:
            panels.apply(x, y, transposed=self._symmetric)
        self._rows.exchange.start_push(y)
        self._rows.exchange.finish(y, accumulate=True)
        self._rows.downward(y)
        out[:] = y[: len(out)]


def _coupling(row: Basis, column: Basis) -> Floats:
    return row.strengths @ interaction(row.skeleton, column.skeleton) @ column.strengths.T


def _rows_needed(block: Floats, layout: Layout, row: int, column: int, basis: Basis) -> int:
    """A basis serves its cluster's nearest far blocks; the others need only its first functions."""
    tree = layout.tree
    # The coefficients of a potential of unit slope on the column cluster are about this large.
    reach = box_distance(tree.boxes, row, column) + tree.diameters[column]
    size = reach * layout.areas[column] / math.sqrt(tree.stop[column] - tree.start[column])
    tails = np.cumsum(np.einsum("ij,ij->i", block, block)[::-1])
    needed = np.count_nonzero(tails * size**2 > (_BLOCK_MARGIN * basis.threshold) ** 2)
    # The first cluster gives the rows, which are stored in fours, unless the ranks turn the block.
    return max(-(-int(needed) // 4) * 4 if row < column else int(needed), 4)
