"""The stencil, A12, J and d of two sublattices, with one pass over the neighbours.

The field of A12 on one sublattice is A12 Δ_h of the other's m. Where A12 / A is uniform, that is a
multiple of the other's exchange field, which the stencil computes anyway. So the kernel of J adds
it at each vertex. Only the vertices around which A12 / A varies, as on the border of a region, need
a second pass. Any other magnet, such as one of three sublattices, applies each term by itself.
"""

from typing import Any

import numpy as np

from ..numerics.arrays import inlined, kernel
from ..numerics.linalg.slices import padded_rows, rows_in_slices
from ..numerics.linalg.stencil import Stencil, apply_stencil, row_product
from ..numerics.simd import first_three, load4, prefetch, roll3, zeros4
from ..numerics.vec3 import add, cross, load, mix, store
from ..support.parallel import anywhere
from ..support.types import Floats, Ints
from .contribution import Contribution
from .coupling import GradientCoupling, LocalCoupling

_ROUND_OFF = 1e-13  # of the largest coupling


@inlined
def _exchange_and_dmi(
    offsets: Ints, columns: Ints, couplings: Floats, crosses: Floats, x: Floats, row: int
) -> tuple[Any, Any]:
    """The two fields in one row, as vector registers. `apply_stencil` gives their sum."""
    own = load4(x, 3 * row)
    plain = forward = backward = zeros4(x)
    for place in range(offsets[row // 4] + row % 4, offsets[row // 4 + 1], 4):
        entry = np.uint64(place)
        prefetch(crosses, 3 * place + 512)
        d, other = load4(crosses, 3 * place), load4(x, 3 * columns[entry])
        forward, backward = forward + d * roll3(other), backward + other * roll3(d)
        plain = plain + couplings[entry] * (other - own)
    return plain, roll3(forward - backward)


@kernel
def _with_dmi(
    stencil: tuple[Any, ...], coupling: tuple[Floats, ...], m: Floats, out: Floats
) -> None:
    """The fields of exchange, DMI, A12 and J. Both rows of a vertex are found together."""
    (offsets, columns, couplings, crosses), (J, c, factors, ratios) = stencil, coupling
    for i in range(len(J)):
        j = len(J) + i
        exchange_i, dmi_i = _exchange_and_dmi(offsets, columns, couplings, crosses, m, i)
        exchange_j, dmi_j = _exchange_and_dmi(offsets, columns, couplings, crosses, m, j)
        first, second = load4(m, 3 * i), load4(m, 3 * j)
        on_first = exchange_i + dmi_i + ratios[i] * exchange_j
        on_second = exchange_j + dmi_j + ratios[j] * exchange_i
        store(out, i, first_three(on_first + factors[i] * (J[i] * second + c[i] * first)))
        store(out, j, first_three(on_second + factors[j] * (J[i] * first + c[i] * second)))


@kernel
def _without_dmi(exchange: Floats, coupling: tuple[Floats, ...], m: Floats, out: Floats) -> None:
    """The given field of exchange, plus those of A12 and J."""
    J, c, factors, ratios = coupling
    for i in range(len(J)):
        j = len(J) + i
        exchange_i, exchange_j = load4(exchange, 3 * i), load4(exchange, 3 * j)
        first, second = load4(m, 3 * i), load4(m, 3 * j)
        on_first = exchange_i + ratios[i] * exchange_j
        on_second = exchange_j + ratios[j] * exchange_i
        store(out, i, first_three(on_first + factors[i] * (J[i] * second + c[i] * first)))
        store(out, j, first_three(on_second + factors[j] * (J[i] * first + c[i] * second)))


@kernel
def _add_rest(d: Floats, factors: Floats, uneven: tuple[Any, ...], m: Floats, out: Floats) -> None:
    """Add the field of d, and that of A12 in the `rows` where A12 / A varies."""
    for i in range(len(d)):
        j = len(d) + i
        store(out, i, mix(1.0, load(out, i), factors[i], cross(load(m, j), load(d, i))))
        store(out, j, mix(1.0, load(out, j), factors[j], cross(load(d, i), load(m, i))))
    (rows, offsets, columns, couplings), count = uneven, len(out) // 2
    for row in rows:
        partner = row + count if row < count else row - count
        store(out, row, add(load(out, row), row_product(offsets, columns, couplings, m, partner)))


def _ratios(stencil: Stencil, other: Stencil) -> Floats:
    """The factor in each row by which `stencil` exceeds `other`, or NaN in a row that has none."""
    rows, count = rows_in_slices(stencil.offsets), len(stencil.weights)
    a, b = stencil.couplings, other.couplings
    products, squares = (np.bincount(rows, each * b, count) for each in (a, b))
    ratios = products / np.where(squares > 0, squares, 1)
    ratios[rows[abs(a - ratios[rows] * b) > _ROUND_OFF * abs(a).max(initial=0)]] = np.nan
    return ratios[:count]


class CoupledExchange:
    """Applies a stencil of exchange, perhaps with DMI, together with the two couplings.

    Attributes:
        parts: Those couplings.
    """

    def __init__(self, stencil: Stencil, gradients: GradientCoupling, local: LocalCoupling) -> None:
        self.parts, self._stencil, self._local = (gradients, local), stencil, local
        magnet, (on_first, on_second) = gradients.magnet, (each for *_, each in gradients.stencils)
        first, second = (each.exchange for each in magnet.sublattices)
        # For each unknown, its field of A12 over its partner's exchange field.
        ratios = np.concatenate([_ratios(on_first, second), _ratios(on_second, first)])
        self._factors, self._ratios = -1 / magnet.moments, np.nan_to_num(ratios)
        rows, couplings = np.flatnonzero(np.isnan(ratios)), stencil.couplings
        if len(rows):  # each sublattice's rows get the couplings by which it acts on the other
            entries = magnet.space.entries([on_second.entries, on_first.entries])
            couplings = stencil.with_entries(entries).couplings
        self._uneven = rows, stencil.offsets, stencil.columns, couplings
        self._exchange = padded_rows(len(ratios), 3)

    def apply(self, x: Floats, t: float, out: Floats) -> None:
        """x has its ghosts, as from `Stencil.extend`."""
        (J, c, d), stencil = self._local.strengths(t), self._stencil
        coupling = J, c, self._factors, self._ratios
        if stencil.entries.crosses is None:
            apply_stencil(stencil.arrays, x, self._exchange)
            _without_dmi(self._exchange, coupling, x, out)
        else:
            _with_dmi(stencil.arrays[:4], coupling, x, out)
        if len(d) or len(self._uneven[0]):
            _add_rest(d, self._factors, self._uneven, x, out)


def coupled_exchange(stencil: Stencil, parts: list[Contribution]) -> CoupledExchange | None:
    """For the implicit terms with this stencil, if they allow it."""
    gradients = [part for part in parts if isinstance(part, GradientCoupling)]
    if len(gradients) != 1:
        return None
    magnet, (_, _, blocks, tensors) = gradients[0].magnet, stencil.entries
    has_more = blocks is not None or tensors is not None
    has_more |= not np.array_equal(stencil.couplings, magnet.exchange.couplings)
    if anywhere(magnet.comm, has_more):
        return None
    local = next(part for part in parts if isinstance(part, LocalCoupling))
    return CoupledExchange(stencil, gradients[0], local)
