"""What `Simulation.mesh_error` returns."""

import math
from typing import Any

import dolfinx

from ...magnet.materials import MU0
from ...mesh.numbering.vertices import set_on_cells
from ...mesh.regions import region_label
from ...model.cache import FieldCache
from ...support.parallel import largest, total
from .cells import cells_of
from .estimate import cell_errors
from .pinning import Pinning
from .sizes import COARSE_ANGLE, WantedCells, uniform_size, wanted_cells, wanted_layers

_TOLERANCE = 1e-2  # of the energies' magnitudes, for the advice
_WORTH_NAMING = 0.1  # of the largest cause
# The least scale of the energies, as a share of µ0 Ms² V. Below it their errors are round-off.
_ROUND_OFF = 1e-12


def rounded_down(size: float) -> str:
    """A size with two digits, for advice."""
    step = 10.0 ** (math.floor(math.log10(size)) - 1)
    return f"{math.floor(size / step * (1 + 1e-9)) * step:g}"


def _side(error: float) -> str:
    return "high" if error > 0 else "low"


class Estimate:
    """The figures behind a `MeshError`, by which `adapt` plans a mesh. Energies are in J.

    Attributes:
        errors: In each cell.
        rates, pinning: Those of `Pinning`, and its field in T.
        scale: What a tolerance is relative to. It is at least `round_off`.
        indicators, indicator: In each cell, and their sum over all ranks.
    """

    def __init__(self, field: FieldCache, t: float) -> None:
        magnet, pinning = field.magnet, Pinning(field.model, field.m)
        self.mesh, self.cell_space = magnet.mesh, magnet.space.cell_space
        self.rates, self.pinning = pinning.rates, MU0 * magnet.field_unit * pinning.field
        self.errors = cell_errors(field, t)
        self.round_off = _ROUND_OFF * magnet.density_unit * self.mesh.volume
        self.scale = max(self.errors.scale, self.round_off)
        self.indicators = self.errors.lateral + self.errors.through
        self.indicator = float(total(magnet.comm, self.indicators.sum()))

    def wanted(self, tol: float) -> WantedCells:
        """The cells with which the indicators would add up to `tol` times the scale."""
        return wanted_cells(self.mesh, self.errors, self.rates, tol * self.scale)


class MeshError:
    """An estimate of the error that the mesh causes in one state. It prints as advice.

    `plot` shows where the error lies.

    Attributes:
        energy: The total energy on this mesh minus the exact one, in J. With `Sublattices`, the
            energy of J and d counts from their ground state.
        pinning: µ0 H in T with which the mesh may hold the state's walls and cores, or 0 if it has
            none. It is a statistical estimate, mostly good to a factor of four. With `Sublattices`,
            it is a field that changes its sign from one to the other.
        h: A uniform size of the cells that would do, in multiples of `unit`. It keeps the error
            below 1% of the energies' magnitudes, and m from turning by more than 35° along an edge.

    Example:
        >>> bar = llg.box((60, 2, 2), h=2, unit=1e-9, structured=True)
        >>> wall = llg.domain_wall((30e-9, 0, 0), width=5e-9)
        >>> sim = llg.Simulation(bar, permalloy, [llg.UniaxialAnisotropy(5.2e5, (0, 0, 1))], m=wall)
        >>> error = sim.mesh_error()
        >>> print(f"{error.energy / sim.energies()['total']:.1%}")
        -0.6%
        >>> llg.plot(error, "error.png")
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self.mesh, self.pinning = estimate, estimate.mesh, estimate.pinning
        mesh, errors, sizes = self.mesh, estimate.errors, cells_of(self.mesh).sizes
        self.energy = sum(errors.causes.values()) + errors.offset
        target = _TOLERANCE * estimate.scale
        self.h = uniform_size(mesh, errors, estimate.rates, target)
        self._layers = wanted_layers(mesh, errors, target)[0]
        self._present_layers = wanted_layers(mesh, errors, 1e100)[0]
        self._size = total(mesh.comm, estimate.indicators @ sizes) / (estimate.indicator or 1.0)
        self._turn = largest(mesh.comm, (estimate.rates * sizes).max(initial=0))

    def _density(self) -> Any:
        """The indicator per volume, as a DOLFINx function."""
        estimate, mesh = self._estimate, self.mesh
        function = dolfinx.fem.Function(estimate.cell_space, name="error (J/m³)")
        set_on_cells(function, estimate.indicators / (mesh.cell_volumes * mesh.unit**3))
        function.x.scatter_forward()
        return function

    def __repr__(self) -> str:
        estimate = self._estimate
        offset, net = estimate.errors.offset, self.energy - estimate.errors.offset
        negligible = max(_ROUND_OFF**0.5 * estimate.scale, estimate.round_off)
        if estimate.indicator <= negligible and not self.pinning:
            lines = ["The mesh causes no error worth naming in this state."]
        else:
            lines = self._advice(net)
        if abs(offset) > max(_WORTH_NAMING * abs(net), negligible):
            lines.append(
                f"Apart from that, the applied field's energy is too {_side(offset)} by "
                f"{abs(offset):.2g} J, since flat faces change the volume of a curved body."
            )
        return "\n".join(lines)

    def _advice(self, net: float) -> list[str]:
        """For the sum of the causes, in J."""
        scale = self._estimate.scale
        causes = sorted(self._estimate.errors.causes.items(), key=lambda cause: -abs(cause[1]))
        named = [
            f"{cause} {error / scale:+.2%}"
            for cause, error in causes
            if abs(error) >= _WORTH_NAMING * abs(causes[0][1])
        ]
        lines = [
            f"The mesh makes the energy too {_side(net)} by about {abs(net):.2g} J.",
            f"That is {net / scale:+.2%} of the energies' magnitudes: {', '.join(named)}.",
        ]
        if self._turn > math.radians(COARSE_ANGLE):  # the estimate assumes that m is smooth
            lines.append("The cells do not resolve this state, so these figures are only rough.")
        if self.pinning:
            lines.append(f"It may hold a wall or a core with about {1e3 * self.pinning:.2g} mT.")
        lines.append(
            f"For an error below {_TOLERANCE:.0%} and a turn below 35° along each edge, h = "
            f"{rounded_down(self.h)} would do. The cells have h = {self._size:.3g} where the error "
            "lies."
        )
        lines += [
            f"Region {region_label(self.mesh, region)} needs cells={count} through its thickness, "
            "with a free m on each level."
            for region, count in self._layers.items()
            if count > self._present_layers[region]
        ]
        return lines
