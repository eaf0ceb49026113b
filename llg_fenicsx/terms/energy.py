"""Energies that users write in UFL."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..magnet.kinds import TENSOR
from ..magnet.magnet import Magnet
from ..magnet.parameter import Parameter
from ..magnet.stacked import StackedMagnet
from ..mesh.making.selection import faces_where
from ..mesh.regions import Region, Regions, as_regions, region_label, region_numbers
from ..model.contribution import Contribution
from ..model.density import Density
from ..model.joint import JointIntegral, joint_contribution
from ..model.kernels import in_volume, on_surface
from ..model.term import Term, title_of
from ..support.checks import ReadOnlyDict
from ..support.clock import active_clock
from ..support.errors import InputError
from ..support.types import Floats


@dataclass(frozen=True, eq=False, init=False)
class _UserEnergy(Term):
    density: Callable[..., Any]
    name: str
    region: tuple[Region, ...] | None
    parameters: dict[str, Any]
    sublattice: int | str | None = field(default=None, kw_only=True)

    named_sublattices = ("all",)

    def _store(self, density: Any, name: str, region: Regions, parameters: dict[str, Any]) -> None:
        object.__setattr__(self, "density", density)  # the way to fill a frozen dataclass
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "region", as_regions("region", region))
        is_parameter = callable(density) and _takes_sublattice(density)
        sublattice = None if is_parameter else parameters.pop("sublattice", None)
        object.__setattr__(self, "sublattice", sublattice)
        self.__post_init__()
        if not callable(density):
            raise InputError(
                f"The density of {title_of(self)} must be a function that returns UFL, such as "
                f"lambda m, grad_m, x: 1e5 * m[2]**2, but is {density!r:.80}."
            )
        checked = {key: TENSOR.checked(key, value) for key, value in parameters.items()}
        object.__setattr__(self, "parameters", ReadOnlyDict(checked))

    def _bound(self, magnet: Magnet) -> tuple[dict[str, Parameter], list[int]]:
        regions = region_numbers(magnet.whole_mesh, f"region of {title_of(self)}", self.region)
        if not (magnetic := [region for region in regions if region in magnet.mesh.regions]):
            raise InputError(f"{title_of(self)} is given for non-magnetic regions only.")
        parameters = {
            key: magnet.parameter(f"{key} of {title_of(self)}", TENSOR, value)
            for key, value in self.parameters.items()
        }
        if self.sublattice == "all":
            return parameters, self._with_all_sublattices(magnet, magnetic)
        return parameters, magnet.present_in(magnetic, title_of(self))

    def _with_all_sublattices(self, magnet: Magnet, regions: list[int]) -> list[int]:
        complete = magnet.sublattices[-1].materials if len(magnet.sublattices) > 1 else {}
        lacking = [region for region in regions if region not in complete]
        if lacking and (self.region is not None or not complete):
            raise InputError(
                f'{title_of(self)} has sublattice="all", but region '
                f"{region_label(magnet.mesh, lacking[0])} does not have all the Sublattices."
            )
        return [region for region in regions if region in complete]

    def _density(self, magnet: Magnet, parameters: dict[str, Parameter], **options: Any) -> Density:
        count = len(magnet.sublattices) * (self.sublattice == "all")
        stated = title_of(self), self.density, magnet.mesh, parameters
        return Density(*stated, sublattices=count, **options)


def _takes_sublattice(density: Callable[..., Any]) -> bool:
    """Whether a density has a parameter of its own that is called `sublattice`."""
    try:
        return "sublattice" in inspect.signature(density).parameters
    except (TypeError, ValueError):
        return False


def _joint(
    magnet: StackedMagnet, density: Density, regions: list[int], **where: Any
) -> Contribution:
    every = range(len(magnet.sublattices))
    return joint_contribution(JointIntegral(magnet, density, regions, every, **where))


@dataclass(frozen=True, eq=False, init=False)
class Energy(_UserEnergy):
    """An energy given by its density in UFL. The field and its derivative follow from it.

    The density is integrated with the vertex quadrature, like the built-in terms. If it is
    quadratic in m, its matrix is assembled once.

    Args:
        density: ``density(m, grad_m, x, **parameters)`` returns a UFL scalar in J/m³.
            ``grad_m[i, j]`` is ∂m_i/∂x_j in 1/m, and x is in metres. UFL's own ``ufl.curl(m)`` and
            ``ufl.div(m)`` are in 1/m too.
        name: Its key in `Simulation.energies`.
        region: Where it acts: a region's name or number, or a list of them. By default everywhere.
        **parameters: Numbers, vectors or matrices, which `density` gets as UFL. Each may be a
            constant, ``f(x)``, ``f(t)``, ``f(x, t)``, or a dict of these by region, which is zero
            in the regions that it leaves out. Changing a parameter needs no new compilation, unlike
            changing a number within `density`.
        sublattice: With `Sublattices`, the density acts on each, or only on the one with this
            number. With ``"all"`` it sees them together: m and grad_m are then tuples, with an
            entry for each sublattice.

    Example:
        >>> def magnetoelastic(m, grad_m, x, B1, strain):
        ...     return B1 * strain * m[0] ** 2
        >>> term = llg.Energy(magnetoelastic, "strain", B1=-8.8e6, strain=1e-3)
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> round(sim.energies()["strain"] / mesh.volume)  # J/m³
        -8800
    """

    def __init__(
        self, density: Callable[..., Any], name: str, *, region: Regions = None, **parameters: Any
    ) -> None:
        self._store(density, name, region, parameters)

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self._bound(magnet)
        density = self._density(magnet, parameters)
        if isinstance(magnet, StackedMagnet):
            return _joint(magnet, density, regions)
        return in_volume(magnet, density, regions)


@dataclass(frozen=True, eq=False, init=False)
class SurfaceEnergy(_UserEnergy):
    """An energy on the magnet's surface, given by its density per area in UFL.

    The surface includes faces towards non-magnetic regions, but not those between magnetic ones.

    Args:
        density: ``density(m, n, x, **parameters)`` returns a UFL scalar in J/m². n is the outward
            normal, and x is in metres.
        name: Its key in `Simulation.energies`.
        where: A function of x, of shape (3, n) in metres. The energy acts on each face for which it
            is true at the centre, or at all three corners. By default on all faces.
        region: Only on the surface of this region, or of these.
        **parameters, sublattice: As for `Energy`.

    Example:
        >>> def bias(m, n, x, J):
        ...     return -J * m[0]
        >>> term = llg.SurfaceEnergy(bias, "bias", where=lambda x: x[2] < 1e-12, J=1e-3)
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> print(f"{sim.energies()['bias']:.3g} J")  # on a face of 8 nm × 4 nm
        -3.2e-20 J
    """

    where: Callable[[Floats], Any] | None

    def __init__(
        self,
        density: Callable[..., Any],
        name: str,
        where: Callable[[Floats], Any] | None = None,
        *,
        region: Regions = None,
        **parameters: Any,
    ) -> None:
        self._store(density, name, region, parameters)
        object.__setattr__(self, "where", where)

    def discretise(self, magnet: Magnet) -> Contribution:
        parameters, regions = self._bound(magnet)
        density = self._density(magnet, parameters, surface=True)
        name, offset = f"where of {title_of(self)}", active_clock().offset
        faces = faces_where(
            magnet.mesh, name, self.where, regions, offset, magnet.whole_mesh.reliefs
        )
        if isinstance(magnet, StackedMagnet):
            return _joint(magnet, density, [], faces=faces)
        return on_surface(magnet, density, faces)
