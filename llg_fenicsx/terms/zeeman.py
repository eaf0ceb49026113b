"""The applied field."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl import dot

from ..magnet.kinds import VECTOR
from ..magnet.magnet import Magnet
from ..magnet.materials import MU0
from ..magnet.parameter import NOWHERE, Parameter, Varying, Vector
from ..magnet.site_values import SiteValues
from ..magnet.sites import corner_points, volume_sites
from ..model.contribution import Applied, Contribution
from ..model.density import Density
from ..model.kernels import in_volume
from ..model.term import Term
from ..support import units
from ..support.errors import InputError
from ..support.functions import Depends, dependence, positional_arguments
from ..support.parallel import warn
from ..support.types import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Zeeman(Term):
    """An applied field, with the energy density −µ0 Ms m · H. Several add up.

    Give one of H and B. H is the field of OOMMF's ``Oxs_FixedZeeman``, and B is mumax3's ``B_ext``.

    Args:
        H: The field in A/m.
        B: µ0 H, in T.
        name: Its key in `Simulation.energies`.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> bias = llg.Zeeman(B=(0.1, 0, 0))
        >>> microwave = llg.Zeeman(B=lambda t: (0, 1e-3 * np.sin(2 * np.pi * 5e9 * t), 0))
        >>> sim = llg.Simulation(mesh, permalloy, [bias, microwave], m=(1, 0, 0))
        >>> round(sim.energies()["zeeman"] / mesh.volume)  # −Ms B, in J/m³
        -80000
    """

    H: Varying[Vector] | None = None
    B: Varying[Vector] | None = None
    name: str = "zeeman"
    sublattice: int | None = None

    kinds = {"H": VECTOR.of(units.FIELD), "B": VECTOR.of(units.FLUX_DENSITY)}
    optional = "H", "B"

    def __post_init__(self) -> None:
        if (self.H is None) == (self.B is None):
            given = "neither" if self.H is None else "both"
            raise InputError(f"Zeeman needs exactly one of H (A/m) and B (T), but got {given}.")
        super().__post_init__()

    @staticmethod
    def density(m: Any, grad_m: Any, x: Any, Ms: Any, H: Any) -> Any:
        return -MU0 * Ms * dot(m, H)

    def discretise(self, magnet: Magnet) -> Contribution:
        key, source, unit = ("H", self.H, 1.0) if self.B is None else ("B", self.B, 1 / MU0)
        if self.overrides_density:
            return self._from_density(magnet, key, unit)
        if callable(source):
            source = _with_optional_time(magnet, source)
        parameter = magnet.parameter(f"{key} of Zeeman", self.kinds[key], source)
        if parameter.is_uniform and not parameter.varies_in_time:
            value = np.array(parameter.pieces[0].value) * unit / magnet.field_unit
            return FixedField(magnet, value, parameter, unit / magnet.field_unit)
        return VaryingField(magnet, parameter, unit / magnet.field_unit)

    def _from_density(self, magnet: Magnet, key: str, unit: float) -> Contribution:
        """For a subclass's own density, which gets H in A/m however the field was given."""
        parameters, regions = self.bind(magnet, key)
        parameters["H"] = parameters.pop(key)
        parameters["Ms"] = magnet.parameters["Ms"]

        @functools.wraps(self.density)
        def in_si(m: Any, grad_m: Any, x: Any, H: Any, **others: Any) -> Any:
            return self.density(m, grad_m, x, H=unit * H, **others)

        density = Density(type(self).__name__, in_si, magnet.mesh, parameters)
        return in_volume(magnet, density, regions)


def _with_optional_time(magnet: Magnet, function: Callable[..., Any]) -> Callable[..., Any]:
    """A field ``f(x, s=0)`` gets the time for its second argument, whatever that is called."""
    arguments = positional_arguments(function) or []
    default = arguments[1].default if len(arguments) > 1 else "absent"
    blank = default is None or (isinstance(default, int | float) and default == 0)
    if not blank or dependence("Zeeman", function) != Depends.SPACE:
        return function
    warn(
        magnet.comm,
        "The field function gets the time as its second argument. Call that argument t, or write "
        "f(x, *, other=0) if it is not the time.",
    )
    return lambda x, t: function(x, t)


class FixedField(Applied):
    """A uniform field that does not vary in time, in the magnet's unit."""

    def __init__(
        self, magnet: Magnet, value: Floats, parameter: Parameter | None = None, scale: float = 1.0
    ) -> None:
        super().__init__(magnet, parameter, scale)
        self.value = value

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = self.value


class VaryingField(Applied):
    """The field is the parameter itself, or its mean by moment where it jumps at an unknown."""

    def __init__(self, magnet: Magnet, parameter: Parameter, scale: float) -> None:
        super().__init__(magnet, parameter, scale)
        mesh = magnet.mesh
        self.varies_in_time = parameter.varies_in_time
        self._uniform = parameter.on(NOWHERE) if parameter.is_uniform else None
        if self._uniform is None:
            sites = volume_sites(mesh, mesh.regions, [parameter], magnet.Ms)
            self._sampled = SiteValues(sites, [parameter])
        self._at_corners = functools.cache(lambda: parameter.on(corner_points(mesh)))

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        magnet = self.magnet
        m = magnet.unknowns.with_ghosts(m)[magnet.unknowns.cells.ravel()]
        products = (m * self._at_corners().at(t * magnet.time_unit)).reshape(-1, 12).sum(axis=1)
        return -self.scale * magnet.Ms * magnet.mesh.cell_volumes / 4 * products

    def field(self, m: Floats, t: float, out: Floats) -> None:
        if self._uniform is not None:
            values = self._uniform.at(t * self.magnet.time_unit)
        else:
            (values,), sites = self._sampled.at(t * self.magnet.time_unit), self._sampled.sites
            if len(sites.unknowns) > len(out):  # some unknowns have several values
                values = sites.sums(values, len(out)) / self.magnet.moments[:, None]
        np.multiply(values, self.scale, out=out)

    def signals(self, m: Floats, t: float) -> list[Floats]:
        return (self._uniform or self._sampled).signals(t * self.magnet.time_unit)
