"""The standard columns of a table's row. A ferromagnet's take one MPI reduction."""

import numpy as np

from ..io.table import Row
from ..magnet.magnet import Magnet
from ..magnet.stacked import StackedMagnet
from ..model.cache import FieldCache
from ..numerics.arrays import kernel
from ..numerics.vec3 import load, mix
from ..support.parallel import sums_and_maxima, total
from ..support.types import Floats


@kernel
def _weighted_sums(weights: Floats, a: Floats, b: Floats, out: Floats) -> None:
    first = second = 0.0, 0.0, 0.0
    for i in range(len(weights)):
        first = mix(1.0, first, weights[i], load(a, i))
        second = mix(1.0, second, weights[i], load(b, i))
    out[:6] = (*first, *second)


def table_row(field: FieldCache, seconds: float, dt: float, rtol: float) -> Row:
    """For the state at a time in seconds, which was reached by a step of dt."""
    magnet, model, m, t = field.magnet, field.model, field.m, seconds / field.magnet.time_unit
    shares = model.energy_shares(m, t, field.known_fields(t, rtol))
    own = np.array([0, 0, 0, 0, 0, 0, *shares.values(), model.implicit.stencil.largest_angle(m)])
    _weighted_sums(magnet.moments, m, field.steady_applied(t), own)
    mx, my, mz, Hx, Hy, Hz, *energies, angle = sums_and_maxima(magnet.comm, own, len(own) - 1)
    moment, unit, joules = magnet.total_moment, magnet.field_unit, magnet.energy_unit
    row = {"t": seconds, "mx": mx / moment, "my": my / moment, "mz": mz / moment}
    row |= {"Hx": Hx / moment * unit, "Hy": Hy / moment * unit, "Hz": Hz / moment * unit}
    row |= {"dt": dt, "max_angle": angle, "E_total": sum(energies) * joules}
    for name, energy in zip(shares, energies, strict=True):
        row[f"E_{name}"] = energy * joules
    return row | _sublattice_columns(magnet, m) if isinstance(magnet, StackedMagnet) else row


def _sublattice_columns(magnet: StackedMagnet, m: Floats) -> Row:
    """The mean Néel vector as nx, ny and nz, and the mean of sublattice 0 as m0x, and so on."""
    each = zip(magnet.sublattices, magnet.split(m), strict=True)
    means = [magnet.mean_neel_weights @ m, *(s.moments @ own / s.total_moment for s, own in each)]
    sums = total(magnet.comm, np.ravel(means)).tolist()
    return dict(zip(sublattice_column_names(magnet), sums, strict=True))


def sublattice_column_names(magnet: Magnet) -> list[str]:
    """The columns that sublattices add to a row. A ferromagnet has none."""
    count = len(magnet.sublattices)
    vectors = ["n", *(f"m{number}" for number in range(count))] if count > 1 else []
    return [vector + axis for vector in vectors for axis in "xyz"]
