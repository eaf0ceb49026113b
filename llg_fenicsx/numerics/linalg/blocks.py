"""Sparse matrices from small dense blocks."""

from typing import Any

import numpy as np
import scipy.sparse


def block_diagonal(blocks: Any) -> scipy.sparse.csr_array:
    """From an array of shape (n, rows, columns). SciPy's `block_diag` would loop over the n."""
    count, height, width = blocks.shape
    arrays = np.ascontiguousarray(blocks), np.arange(count), np.arange(count + 1)
    return scipy.sparse.bsr_array(arrays, (count * height, count * width)).tocsr()


def from_blocks(
    blocks: Any, rows: Any, columns: Any, shape: tuple[int, int]
) -> scipy.sparse.csr_array:
    """The sum of square blocks, of which block k joins the unknowns ``rows[k]`` and ``columns[k]``.

    `shape` counts unknowns too. Each has the same number of components, which are interleaved.
    """
    width = blocks.shape[1] // rows.shape[1]
    i, j = (
        (width * a[..., None] + np.arange(width)).reshape(blocks.shape[:2]) for a in (rows, columns)
    )
    places = tuple(np.broadcast_to(a, blocks.shape).ravel() for a in (i[:, :, None], j[:, None]))
    return scipy.sparse.csr_array((blocks.ravel(), places), (width * shape[0], width * shape[1]))
