"""Sums of scalar products x_i · y_j over many calls, for fixed pairs (i, j)."""

from typing import NamedTuple

import numpy as np

from ..support.types import Floats, Ints
from .arrays import kernel
from .vec3 import dot, load


class Pairs(NamedTuple):
    """The distinct pairs, and the number of each pair that was asked for."""

    first: Ints
    second: Ints
    places: Ints


def pairs_of(first: Ints, second: Ints) -> Pairs:
    """From two arrays of row numbers, which are broadcast."""
    count = int(second.max(initial=0)) + 1
    keys = first.astype(np.int64) * count + second
    distinct, places = np.unique(keys, return_inverse=True)
    rows = (each.astype(np.uint32) for each in np.divmod(distinct, count))
    return Pairs(next(rows), next(rows), places.reshape(keys.shape).astype(np.int32))


@kernel
def _add(first: Ints, second: Ints, x: Floats, y: Floats, weight: float, sums: Floats) -> None:
    for pair in range(len(sums)):
        sums[pair] += weight * dot(load(x, first[pair]), load(y, second[pair]))


class PairSums:
    """`values` has the sum for each of the distinct `pairs`."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, self.values = pairs, np.zeros(len(pairs.first))

    def add(self, x: Floats, y: Floats, weight: float) -> None:
        """Add weight · x_i · y_j to the sum of each pair."""
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        _add(self.pairs.first, self.pairs.second, x, y, float(weight), self.values)
