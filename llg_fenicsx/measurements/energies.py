"""Averages, energies and fields of a state, by region and by term, in SI."""

from typing import Any

import dolfinx
import numpy as np

from ..magnet.by_sublattice import BySublattice
from ..magnet.magnet import Magnet
from ..magnet.snapshots import as_shown
from ..magnet.space import set_function
from ..magnet.stacked import StackedMagnet
from ..mesh.numbering.vertices import set_on_cells
from ..mesh.regions import Regions
from ..model.cache import FieldCache
from ..model.contribution import DEFAULT_RTOL
from ..model.coupling import LocalCoupling
from ..model.model import Model
from ..support.errors import InputError
from ..support.parallel import total
from ..support.types import Floats


def average(magnet: Magnet, m: Floats, region: Regions, sublattice: int | None = None) -> Floats:
    if sublattice is not None:
        number = magnet.checked_sublattice("sublattice", sublattice)
        magnet, m = magnet.sublattices[number], magnet.split(m)[number]
        if not set(magnet.regions(region)) & set(magnet.materials):
            raise InputError(f"region={region!r} has no sublattice {number} to average.")
    if region is None:
        return magnet.mean(m)
    moments = magnet.moments_in(region)
    return _weighted_mean(magnet, moments, moments, m)


def _weighted_mean(magnet: Magnet, weights: Floats, moments: Floats, m: Floats) -> Floats:
    sums = total(magnet.comm, np.append(weights @ m, moments.sum()))
    return sums[:3] / sums[3]


def require_sublattices(magnet: Magnet) -> StackedMagnet:
    if not isinstance(magnet, StackedMagnet):
        raise InputError(
            "The magnet has no Sublattices, and so no Néel vector. Use average or sample."
        )
    return magnet


def neel(magnet: Magnet, m: Floats, region: Regions) -> Floats:
    magnet = require_sublattices(magnet)
    if region is None:
        return total(magnet.comm, magnet.mean_neel_weights @ m)
    return _weighted_mean(magnet, *magnet.neel_moments(region), m)


def checked_name(model: Model, name: str | None, *, with_energy: bool) -> str | None:
    """The name of one of the model's terms, or None for their total."""
    known = [key for key, _ in (model.energy_parts if with_energy else model.parts)]
    if name not in (None, "total", *known):
        kind = "energy" if with_energy else "term"
        names = ", ".join(map(repr, dict.fromkeys(known)))
        raise InputError(f"The simulation has no {kind} called {name!r}, only {names}.")
    return None if name == "total" else name


def term_fields(field: FieldCache, t: float, rtol: float = DEFAULT_RTOL) -> dict[str, Floats]:
    """The field in A/m at this rank's unknowns, for each name."""
    known, fields = field.known_fields(t, rtol), dict[str, Floats]()
    for name, part in field.model.parts:
        values = field.model.field_of(part, field.m, t, known)
        if isinstance(part, LocalCoupling):
            values = values - part.part_along_m(field.m, t)
        fields[name] = fields.get(name, 0.0) + field.magnet.field_unit * values
    return fields


def field_function(field: FieldCache, t: float, name: str | None) -> Any:
    """A DOLFINx function, or with sublattices one for each."""
    fields, functions = term_fields(field, t), []
    chosen = fields[name] if name else np.sum([*fields.values()], axis=0)
    for values in as_shown(field.magnet, chosen):
        functions.append(field.magnet.net.space.vector_function(f"H_{name or 'total'}"))
        set_function(functions[-1], values)
    return BySublattice(functions) if len(functions) > 1 else functions[0]


def cell_energies(field: FieldCache, t: float, name: str | None = None) -> dict[str, Floats]:
    """The energy in joules in each of this rank's cells, for one name or for each."""
    known, energies = field.known_fields(t), dict[str, Floats]()
    for key, part in field.model.energy_parts:
        if name in (None, key):
            values = part.cell_energies(field.m, t, field.model.field_of(part, field.m, t, known))
            energies[key] = energies.get(key, 0.0) + field.magnet.energy_unit * values
    return energies


def energies(field: FieldCache, t: float, region: Regions) -> dict[str, float]:
    magnet = field.magnet
    if region is None:
        return {name: magnet.energy_unit * value for name, value in field.energies(t).items()}
    inside, by_cell = magnet.cells_in(region), cell_energies(field, t)
    sums = total(magnet.comm, [values[inside].sum() for values in by_cell.values()])
    return dict(zip(by_cell, sums.tolist(), strict=True)) | {"total": float(sums.sum())}


def density_function(field: FieldCache, t: float, name: str | None) -> Any:
    mesh, in_cells = field.magnet.mesh, sum(cell_energies(field, t, name).values())
    function = dolfinx.fem.Function(field.magnet.space.cell_space, name=f"E_{name or 'total'}")
    set_on_cells(function, in_cells / (mesh.cell_volumes * mesh.unit**3))
    function.x.scatter_forward()
    return function
