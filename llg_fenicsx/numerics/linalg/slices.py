"""A storage format for sparse rows that suits vector registers (sliced ELLPACK).

Four consecutive rows make a slice. They are padded to one length, and their entries alternate: row
r has every fourth entry from ``offsets[r // 4] + r % 4`` on. A kernel works on the four rows at
once. The processor can then overlap their four sums, and has a quarter as many loop ends to
predict.
"""

from typing import Any

import numpy as np
import scipy.sparse

from ...support.types import Floats, Ints
from ..arrays import offsets_of
from ..simd import aligned_zeros


def _slice_offsets(lengths: Ints) -> Ints:
    """Where each slice starts, for rows with these numbers of entries."""
    longest = np.pad(lengths, (0, -len(lengths) % 4)).reshape(-1, 4).T.copy().max(axis=0)
    return offsets_of(4 * longest).astype(np.uint32)


def places_in_slices(lengths: Ints) -> Ints:
    """The place of each entry in the slices, for entries that are listed row after row."""
    rows = np.arange(len(lengths))
    firsts = _slice_offsets(lengths)[rows // 4] + rows % 4 - 4 * offsets_of(lengths)[:-1]
    return np.repeat(firsts, lengths) + 4 * np.arange(lengths.sum())


def rows_in_slices(offsets: Ints) -> Ints:
    """The row of each place. In the last slice it may be up to three past the last row."""
    slices = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return 4 * slices + np.arange(offsets[-1]) % 4


def neighbours_in(rows: scipy.sparse.csr_array) -> tuple[Ints, Ints]:
    """A matrix's pattern without its diagonal, as the slices' offsets and each entry's column.

    An entry that only pads a row has that row as its column.
    """
    entries, lengths = rows.tocoo(), np.diff(rows.indptr) - 1
    offsets = _slice_offsets(lengths)
    columns = rows_in_slices(offsets).astype(np.uint32)
    columns[places_in_slices(lengths)] = entries.col[entries.row != entries.col]
    return offsets, columns


def off_diagonal(rows: scipy.sparse.csr_array, weights: Floats | None = None) -> Floats:
    """The entries that go with `neighbours_in`, each row divided by its weight."""
    entries, lengths = rows.tocoo(), np.diff(rows.indptr) - 1
    values = entries.data if weights is None else entries.data / weights[entries.row]
    result = np.zeros(_slice_offsets(lengths)[-1])
    result[places_in_slices(lengths)] = values[entries.row != entries.col]
    return result


def padded_rows(count: int, width: int, dtype: Any = float) -> Any:
    """Zeros of shape (count, width), with room behind them for the rest of a slice."""
    return aligned_zeros((count + 4) * width, dtype).reshape(-1, width)[:count]
