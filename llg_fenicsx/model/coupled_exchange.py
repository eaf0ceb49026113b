"""The stencil, A12, J and d of two sublattices, with one pass over the neighbours.

The field of A12 on one sublattice is A12 Δ_h of the other's m. Where A12 / A is uniform, that is a
multiple of the other's exchange field, which the stencil computes anyway. So the kernel of J adds
it at each vertex. Any other magnet applies each term by itself.
"""

from typing import Any

import numpy as np

from ..numerics.arrays import kernel
from ..numerics.linalg.slices import padded_rows, rows_in_slices
from ..numerics.linalg.stencil import Stencil, apply_stencil
from ..numerics.simd import first_three, load4, prefetch, roll3, zeros4
from ..numerics.vec3 import cross, load, mix, store
from ..support.parallel import anywhere
from ..support.types import Floats
from .contribution import Contribution
from .coupling import GradientCoupling, LocalCoupling

_ROUND_OFF = 1e-13  # of the largest coupling


@kernel
def _apply_and_keep_exchange(
    stencil: tuple[Any, ...], x: Floats, exchange: Floats, out: Floats
) -> None:
    """As `apply_stencil` does for couplings and crosses. `exchange` gets the couplings' share."""
    offsets, columns, couplings, crosses = stencil
    for row in range(len(out)):
        own = load4(x, 3 * row)
        plain = forward = backward = zeros4(x)
        for place in range(offsets[row // 4] + row % 4, offsets[row // 4 + 1], 4):
            entry = np.uint64(place)
            prefetch(crosses, 3 * place + 512)
            d, other = load4(crosses, 3 * place), load4(x, 3 * columns[entry])
            forward, backward = forward + d * roll3(other), backward + other * roll3(d)
            plain = plain + couplings[entry] * (other - own)
        store(exchange, row, first_three(plain))
        store(out, row, first_three(plain + roll3(forward - backward)))


@kernel
def _add_coupling(
    strengths: tuple[Floats, ...], rows: tuple[Floats, ...], m: Floats, out: Floats
) -> None:
    """`out` is the stencil's field, plus that of A12, plus that of `LocalCoupling`."""
    (J, c, d), (factors, ratios, field, exchange) = strengths, rows
    for i in range(len(J)):
        one, two = i, len(J) + i
        a, b = 3 * one, 3 * two
        first, second = load4(m, a), load4(m, b)
        on_first = load4(field, a) + ratios[one] * load4(exchange, b)
        on_second = load4(field, b) + ratios[two] * load4(exchange, a)
        store(out, one, first_three(on_first + factors[one] * (J[i] * second + c[i] * first)))
        store(out, two, first_three(on_second + factors[two] * (J[i] * first + c[i] * second)))
    for i in range(len(d)):
        j = len(d) + i
        store(out, i, mix(1.0, load(out, i), factors[i], cross(load(m, j), load(d, i))))
        store(out, j, mix(1.0, load(out, j), factors[j], cross(load(d, i), load(m, i))))


class CoupledExchange:
    """`ratios` has, for each unknown, its field of A12 over its partner's exchange field.

    Attributes:
        parts: The couplings that it applies together with the stencil.
    """

    def __init__(
        self, stencil: Stencil, gradients: GradientCoupling, local: LocalCoupling, ratios: Floats
    ) -> None:
        self.parts, self._stencil, self._local = (gradients, local), stencil, local
        field = padded_rows(len(ratios), 3)
        exchange = field if stencil.entries.crosses is None else padded_rows(len(ratios), 3)
        self._rows = -1 / local.magnet.moments, ratios, field, exchange

    def apply(self, x: Floats, t: float, out: Floats) -> None:
        """x has its ghosts, as from `Stencil.extend`."""
        field, exchange = self._rows[2:]
        if exchange is field:
            apply_stencil(self._stencil.arrays, x, field)
        else:
            _apply_and_keep_exchange(self._stencil.arrays[:4], x, exchange, field)
        _add_coupling(self._local.strengths(t), self._rows, x, out)


def _ratios(stencil: Stencil, other: Stencil) -> Floats:
    """The factor in each row by which `stencil` exceeds `other`, or NaN if there is none."""
    rows, count = rows_in_slices(stencil.offsets), len(stencil.weights)
    a, b = stencil.couplings, other.couplings
    products, squares = (np.bincount(rows, each * b, count) for each in (a, b))
    ratios = products / np.where(squares > 0, squares, 1)
    is_multiple = (abs(a - ratios[rows] * b) <= _ROUND_OFF * abs(a).max(initial=0)).all()
    return ratios[:count] if is_multiple else np.full(count, np.nan)


def coupled_exchange(stencil: Stencil, parts: list[Contribution]) -> CoupledExchange | None:
    """For the implicit terms with this stencil, if they allow it."""
    gradients = [part for part in parts if isinstance(part, GradientCoupling)]
    if len(gradients) != 1:
        return None
    magnet, (_, _, blocks, tensors) = gradients[0].magnet, stencil.entries
    pairs = ((each, magnet.sublattices[other].exchange) for _, other, each in gradients[0].stencils)
    ratios = np.concatenate([_ratios(*pair) for pair in pairs])
    has_more = blocks is not None or tensors is not None
    has_more |= not np.array_equal(stencil.couplings, magnet.exchange.couplings)
    if anywhere(magnet.comm, has_more or np.isnan(ratios).any()):
        return None
    local = next(part for part in parts if isinstance(part, LocalCoupling))
    return CoupledExchange(stencil, gradients[0], local, ratios)
