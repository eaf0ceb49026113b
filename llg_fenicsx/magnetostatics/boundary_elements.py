"""The stray field of any body, by finite elements inside and boundary elements on the surface."""

from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..mesh.geometry import basis_gradients
from ..numerics.linalg import petsc
from ..support.errors import ResolutionWarning
from ..support.memory import require_memory
from ..support.parallel import anywhere, together, warn
from ..support.types import Floats
from . import poisson
from .by_Ms import ChargeSlope
from .divergence import SummedDivergence, divergence
from .fredkin_koehler import FredkinKoehlerCoupling
from .mass_correction import MassCorrected
from .symmetric import SymmetricCoupling

COUPLINGS = {"symmetric": SymmetricCoupling, "fredkin-koehler": FredkinKoehlerCoupling}
_BYTES_PER_TRIANGLE = 2500  # of the surface, at the least


class BoundaryElementField:
    """The coupling belongs to the mesh, so a second magnet on that mesh finds it ready."""

    def __init__(self, magnet: Magnet, method: str) -> None:
        self._magnet, mesh, kind = magnet, magnet.mesh, COUPLINGS[method]
        triangles = mesh.comm.allreduce(len(mesh.vertices.boundary.triangles)) / mesh.comm.size
        with together(mesh.comm):
            needed = _BYTES_PER_TRIANGLE * triangles
            require_memory("The stray field", needed, "Use a coarser mesh, or more nodes.")
        self._parts = parts = [divergence(each) for each in magnet.sublattices]
        if anywhere(mesh.comm, mesh.thin_cells.any()):
            parts[:] = map(MassCorrected, magnet.sublattices, list(parts))
        self._divergence = parts[0] if len(parts) == 1 else SummedDivergence(magnet, parts)
        key = kind, petsc.options_with(poisson.PREFIX)
        self.coupling: Any = mesh.operator(key, lambda: kind(mesh))
        if self.coupling.accuracy_warning:
            warn(mesh.comm, self.coupling.accuracy_warning, ResolutionWarning)

    def field(self, m: Floats, rtol: float, out: Floats) -> None:
        self.coupling.field(self._divergence, m, rtol, out)

    def last_potential(self) -> Floats:
        """u for the m whose field was last computed."""
        return self._divergence.potential.copy()

    def slopes_by_Ms(self) -> list[ChargeSlope]:
        """One for each sublattice."""
        return list(map(ChargeSlope, self._magnet.sublattices, self._parts))

    def potentials(self, m: Floats, rtol: float) -> tuple[Floats, Floats]:
        """u₁ and u at this rank's nodes."""
        self.field(m, rtol, self._magnet.zeros())
        whole = self._divergence.potential.copy()
        return self.coupling._interior_potential(self._divergence, m, rtol).copy(), whole

    def cell_energies(self, m: Floats, rtol: float) -> Floats:
        magnet, mesh = self._magnet, self._magnet.mesh
        self.field(m, rtol, magnet.zeros())
        u = mesh.nodes.with_ghosts(self._divergence.potential)[mesh.nodes.cells]
        gradients = basis_gradients(mesh.vertices.points[mesh.vertices.cells])
        slopes, energies = np.einsum("nc,nca->na", u, gradients), np.zeros(len(u))
        for each, part, own in zip(magnet.sublattices, self._parts, magnet.split(m), strict=True):
            if isinstance(part, MassCorrected):
                part.correct(own, own := each.zeros())
            means = mesh.unknowns.with_ghosts(own)[mesh.unknowns.cells].mean(axis=1)
            energies += each.Ms * mesh.cell_volumes / 2 * np.einsum("na,na->n", slopes, means)
        return energies
