"""The resistance of a conductor for a state m, and the potential within it.

With anisotropic magnetoresistance, Ohm's law reads E = ρ⊥ (j + r (j · m) m), where r = ρ∥/ρ⊥ − 1.
For a unit vector m its inverse is j = σ E, with

    σ = (1 − r / (1 + r) m ⊗ m) / ρ⊥.

A cell takes r at its centre, and the mean of m ⊗ m at its corners. `magnetostatics/junctions.py`
has the tunnel barriers, and `magnetostatics/conduction.py` the solver.

With sublattices, m ⊗ m is their mean, weighted by their Ms. A tunnel barrier sees sublattice 0.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.parameter import Values
from ..magnet.sites import cell_points
from ..magnetostatics.conduction import RepeatedSolver
from ..magnetostatics.current import AMR, CurrentFlow
from ..mesh.mesh import Mesh
from ..numerics.linalg.exchange import Exchange
from ..support.errors import InputError
from ..support.parallel import anywhere
from ..support.types import Bools, Floats


def _to_conducting_cells(flow: CurrentFlow, magnetic: Mesh) -> Exchange:
    """Copies a 3 × 3 matrix from each cell of the magnet to that cell in the conductor's mesh.

    Both meshes were cut from the whole one, and keep its original order of the cells.
    """
    whole, comm = flow.whole_mesh, magnetic.comm
    conducts: Bools = whole.gather_cells(flow.conducts)
    is_magnetic: Bools = whole.gather_cells(np.isin(whole.cell_regions, magnetic.regions))

    def addresses(mesh: Mesh) -> Any:
        """The rank and the local index of each cell, in the original order."""
        cells = np.arange(len(mesh.cell_regions))
        return mesh.gather_cells(np.column_stack([np.full_like(cells, comm.rank), cells]))

    # On rank 0, a row for each cell that both meshes have: its rank and its index in either one.
    sources = addresses(magnetic)[conducts[is_magnetic]]
    targets = addresses(flow.conductor.mesh)[is_magnetic[conducts]]
    routes = np.column_stack([sources, targets[:, 1]])
    own = comm.scatter([routes[targets[:, 0] == rank] for rank in range(comm.size)])
    return Exchange(comm, *own.T, width=9)


def _directions(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-100)


class Ohmmeter:
    """A flow on one magnet. It keeps the last potential, from which the next solve starts."""

    def __init__(self, flow: CurrentFlow, magnet: Magnet) -> None:
        self._conductor, self._unknowns = flow.conductor, magnet.mesh.unknowns
        self._shares = [each.Ms / magnet.Ms for each in magnet.sublattices]  # on each cell
        self._fixed_resistance, junctions = flow.resistance, flow.conductor.junctions
        # A function that gives m on the two faces of a barrier, for each pair of facing points.
        self._ends = junctions.links.of_m(magnet.mesh) if junctions else None
        self._amr: Values | None = None
        if flow.has_amr:
            amr = magnet.parameter("amr of CurrentFlow", AMR, flow.amr)
            in_use = np.isin(flow.whole_mesh.cell_regions[flow.conducts], amr.nonzero_regions())
            if not anywhere(magnet.comm, in_use.any()):
                raise InputError(
                    "amr of CurrentFlow has no effect, since no magnetic region that has it "
                    "conducts. Give the magnet a conductivity."
                )
            self._amr = amr.on(cell_points(magnet.mesh))
            self._exchange = _to_conducting_cells(flow, magnet.mesh)
        depends_on_m = self._amr or self._ends
        self.solver = RepeatedSolver(flow.conductor, flow.resistance) if depends_on_m else None

    def _losses(self, m: Floats, strength: Floats) -> Floats:
        """In each of the magnet's cells, its strength times the mean of m ⊗ m at its corners."""
        local = self._unknowns.with_ghosts(_directions(m))
        products = local[:, :, None] * local[:, None]
        losses = functools.reduce(np.add, (products[corner] for corner in self._unknowns.cells.T))
        losses *= (strength / 4)[:, None, None]
        return losses

    def _factors(self, m: Sequence[Floats], r: Floats) -> Floats:
        """The matrix σ ρ⊥ = 1 − r / (1 + r) m ⊗ m in each of this rank's cells of the conductor.

        Its second part, `losses`, is computed in the magnet's cells, and is 0 in all others.
        """
        losses = functools.reduce(
            np.add, map(self._losses, m, [s * r / (1 + r) for s in self._shares])
        )
        fetched = np.zeros((len(self._conductor.conductivity), 3, 3))
        self._exchange.pull(losses, fetched)
        return np.eye(3) - fetched

    def resistance(self, m: Floats, t: float) -> float:
        """In ohms, at t seconds."""
        if self.solver is None:
            return self._fixed_resistance
        factors = cosines = None
        each = np.split(m, len(self._shares))
        if self._amr:
            factors = self._factors(each, self._amr.at(t))
        if self._ends:
            first, second = map(_directions, self._ends(each[0]))
            cosines = (first * second).sum(axis=1)
        return self.solver.solve(factors, cosines)

    def voltage(self, m: Floats, t: float, points: Floats) -> Floats:
        """Against the second contact for one ampere, at points in the mesh's unit."""
        resistance, conductor = self.resistance(m, t), self._conductor
        u = (self.solver or conductor).potential + conductor.idle_potential
        return resistance * conductor.mesh.from_vertices(u[:, None], points)[:, 0]


def ohmmeter(flow: Any, magnet: Magnet) -> Ohmmeter:
    """The one for this flow and this magnet. It is kept for as long as both of them exist."""
    if not isinstance(flow, CurrentFlow):
        raise InputError(f"flow must be a CurrentFlow, but is {flow!r:.80}.")
    flow = flow.following(magnet.whole_mesh)
    if magnet not in flow.ohmmeters:
        own = flow.whole_mesh
        if not any(
            (own.unit, own.comm.size, own.fingerprint) == (m.unit, m.comm.size, m.fingerprint)
            for m in (magnet.whole_mesh, magnet.mesh)
        ):
            raise InputError(
                "The CurrentFlow was made on another mesh than the simulation. Give both the same "
                "one, after any with_regions, with_grains or separated."
            )
        flow.ohmmeters[magnet] = Ohmmeter(flow, magnet)
    return flow.ohmmeters[magnet]
