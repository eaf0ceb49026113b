"""The net moment Σ M_i m_i / Σ M_i of sublattices, which is the source of the stray field."""

from typing import Any

import numpy as np

from .magnet import Magnet


class NetMoment:
    """Leads from the unknowns of a magnet to those of ``magnet.net``, and a field back again.

    The M_i are the lumped moments at an unknown, so the field stays the gradient of its energy.
    For a ferromagnet it does nothing.

    Args:
        sublattice: If given, only this one counts, and only it feels the field.
    """

    def __init__(self, magnet: Magnet, sublattice: int | None = None) -> None:
        self._count, self._owned = len(magnet.sublattices), magnet.net.unknowns.owned
        self.chosen = [sublattice in (None, number) for number in range(self._count)]
        if self._count > 1:
            shares = magnet.split(magnet.moments) / magnet.net.moments
            self._shares = (shares * np.array(self.chosen)[:, None])[..., None].repeat(3, axis=2)

    def of(self, m: Any) -> Any:
        """The net moment at each unknown of the mesh."""
        if self._count == 1:
            return m
        return np.einsum("sna,sna->na", self._shares, m.reshape(self._count, self._owned, 3))

    def first(self, out: Any) -> Any:
        """The rows of a field that are to be filled before `spread`."""
        return out[: self._owned]

    def felt(self, field: Any) -> Any:
        """A field that `spread` has filled, at the unknowns of the mesh."""
        return field.reshape(self._count, self._owned, 3)[self.chosen.index(True)]

    def spread(self, out: Any) -> None:
        """Give the field in the `first` rows to each sublattice."""
        for number in range(1, self._count):
            rows = slice(number * self._owned, (number + 1) * self._owned)
            out[rows] = out[: self._owned] if self.chosen[number] else 0
        if not self.chosen[0]:
            out[: self._owned] = 0
