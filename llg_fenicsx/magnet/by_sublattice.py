"""Start states for sublattices."""

import math
from typing import Any

import numpy as np

from ..support.errors import InputError
from ..support.types import Floats
from .magnet import Magnet

_ALONG_Z = 1e-9  # a unit vector whose other components are smaller counts as ±z


class BySublattice(tuple[Any, ...]):
    """A tuple with a state, or a field, for each sublattice."""

    def __repr__(self) -> str:
        return f"by_sublattice({', '.join(map(repr, self))})"

    def require_count(self, count: int, place: str) -> None:
        if len(self) != count:
            has = f"{count} sublattices" if count > 1 else "only one m, since it is a ferromagnet"
            raise InputError(f"by_sublattice has {len(self)} states, but {place} has {has}.")


class StateFunctions(BySublattice):
    """``sim.m`` with sublattices. It knows their magnet, so that its Néel vector can be drawn."""

    magnet: Magnet


def by_sublattice(*states: Any) -> BySublattice:
    """A start state that gives each of the `Sublattices` its own m.

    Args:
        *states: One for each sublattice, in any form that m takes for a ferromagnet.

    Example:
        >>> pair = llg.Sublattices([permalloy, permalloy], J=2e7)
        >>> sim = llg.Simulation(mesh, pair, m=llg.by_sublattice((0, 0, 1), (1, 0, 0)))
        >>> print(sim.average(sublattice=1), sim.neel())
        [1. 0. 0.] [-0.5  0.   0.5]
    """
    if any(isinstance(state, BySublattice) for state in states):
        raise InputError("Each state in by_sublattice must be that of one sublattice.")
    return BySublattice(states)


def at_120_degrees(m: Floats) -> tuple[Floats, Floats]:
    """m turned by 120° and by 240°, anticlockwise about the axis normal to m that is nearest to z.

    For m along z, that axis is y.
    """
    across = np.cross((0, 0, 1), m)
    lengths = np.linalg.norm(across, axis=1, keepdims=True)
    is_tilted = lengths > _ALONG_Z
    across = np.where(is_tilted, across / np.maximum(lengths, _ALONG_Z), np.cross((0, 1, 0), m))
    return math.sqrt(3) / 2 * across - m / 2, -math.sqrt(3) / 2 * across - m / 2
