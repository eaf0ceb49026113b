"""The derivative of `Interlayer` by J1, J2 and D, in each of which its energy is linear."""

import itertools
from typing import Any

import numpy as np

from ...support.types import Floats
from ..constraints import along
from ..linked import Linked
from .slope import DIFFERENCE_STEP, Slope
from .totals import Totals


class LinkSlope(Slope):
    def __init__(self, part: Linked, totals: Totals) -> None:
        super().__init__(part.magnet, range(len(part.magnet.sublattices)))
        self._part = part
        self._collectors = [totals.collector(each.parameter, part.points) for each in part.values]

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        self._add_at_ends(self._part.at_ends(m), t, self._part.at_ends(v), of_energy, of_force)

    def add_bloch_curvature(self, m: Floats, t: float, k: Floats, u: Any, weight: float) -> None:
        """The same as `add_curvature` of conj(v) and v, for the wave v = exp(i k · x) u."""
        ends, wave = self._part.at_ends(m), self._part.wave_at_ends(k, u)
        step = DIFFERENCE_STEP / self.magnet.largest_length(abs(u))
        for v, signed in itertools.product((wave.real, wave.imag), (step, -step)):
            self._add_at_ends(ends + signed * v, t, v, 0.0, weight / (2 * signed))

    def _add_at_ends(
        self, ends: Floats, t: float, changes: Floats, of_energy: float, of_force: float
    ) -> None:
        lengths = np.sqrt(along(ends, ends)) + 1e-100
        ends, changes = ends / lengths, changes / lengths
        (a, b), (da, db) = ends, -of_force * (changes - along(ends, changes) * ends)
        c, dc = along(a, b), along(da, b) + along(a, db)
        by_D = np.cross(of_energy * a + da, b) + np.cross(a, db)
        by_link = np.hstack([-of_energy * c - dc, -c * (of_energy * c + 2 * dc), by_D])
        for collector, gradient in zip(
            self._collectors, self._part.by_values(by_link), strict=False
        ):
            collector.add(gradient, t * self.magnet.time_unit)
