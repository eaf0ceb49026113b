"""What a snapshot holds for each sublattice, and the names of those arrays in its file."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..support.types import Floats, Ints

# The Néel vector is Σ c_i M_i m_i / Σ M_i with these c_i, for one, two and three sublattices. In an
# ideal antiferromagnet it is the m of sublattice 0, also if three of them lie at 120°.
NEEL_SIGNS = np.array([(1, 0, 0), (1, -1, 0), (2, -1, -1)])


class SublatticeState(NamedTuple):
    """One sublattice on the whole mesh of a snapshot.

    Attributes:
        m: The direction at each point. It is NaN where the sublattice is absent.
        Ms: On each cell, in A/m. It is 0 where the sublattice is absent.
        fields: Each term's field on this sublattice in A/m, by its name, if those were stored.
    """

    m: Floats
    Ms: Floats
    fields: dict[str, Floats]

    def at(self, points: Any, cells: Any) -> "SublatticeState":
        """The values at the points and the cells with these indices."""
        fields = {name: H[points] for name, H in self.fields.items()}
        return SublatticeState(self.m[points], self.Ms[cells], fields)


def point_arrays(states: Sequence[SublatticeState]) -> dict[str, Floats]:
    """The vectors by their names in a file, such as ``m1`` and ``H1_stray``."""
    arrays = {f"m{number}": state.m for number, state in enumerate(states)}
    for number, state in enumerate(states):
        arrays |= {f"H{number}_{name}": H for name, H in state.fields.items()}
    return arrays


def fields_among(arrays: Mapping[str, Floats], prefix: str) -> dict[str, Floats]:
    """The arrays whose names start with ``H_``, or another prefix, by the names of their terms."""
    return {key.removeprefix(prefix): H for key, H in arrays.items() if key.startswith(prefix)}


def states_from(arrays: Mapping[str, Floats], Ms: Floats) -> tuple[SublatticeState, ...]:
    """The inverse of `point_arrays`. `Ms` has a column for each sublattice."""
    return tuple(
        SublatticeState(arrays[f"m{number}"], own, fields_among(arrays, f"H{number}_"))
        for number, own in enumerate(Ms.T)
    )


def net_in_cells(
    cells: Ints, states: Sequence[Floats], shares: Floats
) -> tuple[Ints, Ints, Floats]:
    """The net moment Σ share · m, which jumps between cells whose shares differ.

    So a point gets a copy for each such side. `states` has the m of each sublattice at the points,
    and `shares` a row for each cell.

    Returns:
        The point of each copy, the cells as corners among the copies, and the net moment there.
    """
    kinds, kind_of_cell = np.unique(shares.round(12), axis=0, return_inverse=True)
    keys = cells.astype(np.int64) * len(kinds) + kind_of_cell.reshape(-1, 1)
    keys, corners = np.unique(keys.ravel(), return_inverse=True)
    points, kind = np.divmod(keys, max(len(kinds), 1))
    vectors = np.nan_to_num([m[points] for m in states])
    return points, corners.reshape(-1, 4), np.einsum("ns,sna->na", kinds[kind], vectors)


def checked_number(number: Any, count: int, owner: str) -> int:
    """A user's choice among the `count` sublattices of something, such as "the snapshot"."""
    if checks.whole("sublattice", number, 0) >= count:
        has = f"only the sublattices 0 to {count - 1}" if count > 1 else "no Sublattices"
        raise InputError(f"sublattice is {number}, but {owner} has {has}.")
    return int(number)
