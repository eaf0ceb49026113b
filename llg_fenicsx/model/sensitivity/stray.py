"""The derivative of the stray field's forces by the Ms of each cell.

Both methods have Σ v · F = −(P v)ᵀ C (P m), where the symmetric C belongs to the mesh and P is
linear in Ms. So the derivative has two like parts: the change of P v in the potential of m, and the
change of P m in the potential of v. Each sublattice has a P of its own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...support.types import Floats
from ..contribution import DEFAULT_RTOL
from .lumped import Weight
from .slope import Slope


class StraySolution(NamedTuple):
    """The stray field of a vector field, with the potential that it was computed from."""

    field: Floats
    potential: Floats | None


type KnownStray = StraySolution | Floats | None


class StraySlope(Slope):
    """For a prepared `terms.stray.Stray`, and the weight Ms of each sublattice."""

    is_linear = True

    def __init__(self, part: Any, weights: Sequence[Weight]) -> None:
        super().__init__(part.magnet, range(len(weights)))
        self._part = part
        self._weights = weights if part.sublattice is None else [weights[part.sublattice]]
        self._in_cells = part.operator.slopes_by_Ms()  # there are none if the field alone is enough

    def solution(self, x: Floats, rtol: float = DEFAULT_RTOL) -> StraySolution:
        self._part.within(rtol).field(x, 0.0, field := np.empty_like(x))
        return StraySolution(
            field, self._part.operator.last_potential() if self._in_cells else None
        )

    def _complete(self, x: Floats, known: KnownStray) -> StraySolution:
        if isinstance(known, StraySolution):
            return known
        return self.solution(x) if known is None or self._in_cells else StraySolution(known, None)

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        if of_energy:
            self._add_half(m, self.solution(m), -of_energy)
        if of_force:
            self.add_force(m, v, of_force)

    def add_force(
        self, m: Floats, v: Floats, weight: float, of_m: KnownStray = None, of_v: KnownStray = None
    ) -> None:
        self._add_half(v, self._complete(m, of_m), weight)
        self._add_half(m, self._complete(v, of_v), weight)

    def add_bloch_curvature(self, waves: Any, k: Floats, u: Any, weight: float) -> None:
        """The same as `add_curvature` of conj(v) and v, for the wave v = exp(i k · x) u.

        `waves` comes from ``Stray.for_bloch_waves``.
        """
        h, in_cells = waves.bloch_slopes_by_Ms(k, u := u[self._part.rows])
        for each, slope in zip(self._weights, in_cells, strict=False):
            each.by_cells += 2 * weight * slope
        for part in () if in_cells else (np.real, np.imag):
            self._add_at_unknowns(part(u), part(h), 2 * weight)

    def _add_half(self, x: Floats, other: StraySolution, weight: float) -> None:
        """The change of P x in the other's potential."""
        rows = self._part.rows
        for slope, own in zip(self._in_cells, self._part.body.split(x[rows]), strict=False):
            slope.add(own, other.potential, weight)
        if not self._in_cells:
            self._add_at_unknowns(x[rows], other.field[rows], weight)

    def _add_at_unknowns(self, x: Floats, h: Floats, weight: float) -> None:
        products = self._part.body.split(np.einsum("na,na->n", x, h))
        for each, own in zip(self._weights, products, strict=True):
            each.by_lumped += weight * own

    def flush(self) -> None:
        for each, slope in zip(self._weights, self._in_cells, strict=False):
            each.by_cells += slope.taken()
