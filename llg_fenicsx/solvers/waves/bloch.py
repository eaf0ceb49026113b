"""The Hessian of a periodic magnet for Bloch waves δm = exp(i k · x) u(x), with u periodic.

Its vectors are those of u, and its product is exp(−i k · x) H exp(i k · x) u. To apply that, the
local terms are built once more on the opened cell, which is the mesh with its periodic faces not
joined. There the wave itself can be written down, and its real and imaginary parts are treated
separately. So every term works, a user's too, without complex numbers. Only the stray field and
`Interlayer` reach from one cell into the next, and they handle the wave's phase themselves.
"""

import copy
import warnings
from typing import Any

import numpy as np
import scipy.sparse

from ...magnet.stacked import magnet_of
from ...magnetostatics.bloch import summed_at_owners, with_ghosts
from ...mesh.opened import opened
from ...model.checks import discretised
from ...model.contribution import Contribution, Role
from ...model.linked import Linked
from ...model.model import Model
from ...model.term import Term
from ...support.errors import InputError
from ...support.parallel import largest
from ...support.types import Floats
from ...terms.stray import Stray
from ..curvature.hessian import Hessian

# The least phase in radians between neighbouring vertices for which the stray field is solved. The
# condition of its Poisson problems grows as 1 / phase², so here they lose about seven digits.
_LEAST_PHASE = 3e-4
_NO_PHASE = 1e-9  # as a share of that; below it, k is the round-off of a reciprocal lattice vector
_ZONE_EDGE = 1 - 1e-12  # keeps a k on the zone's edge from being folded over by round-off
_MISMATCH = 1e-6  # relative; a term on the opened cell differs by round-off or else by far more


class Lattice:
    """The opened cell and its terms, which the Hessians of all wave vectors share.

    Attributes:
        model, m: The local terms and the state, on the opened cell.
        linked, periodic_stray: The contributions that stay on the periodic magnet.
    """

    def __init__(self, hessian: Hessian) -> None:
        terms = hessian.landscape.model.terms
        self.hessian, self._t = hessian, hessian.landscape.t
        self._magnet = magnet = hessian.landscape.magnet
        with warnings.catch_warnings(action="ignore"):  # the periodic magnet has given them
            mesh = magnet.mesh.operator(opened, lambda: opened(magnet.mesh))
            self._open = magnet_of(mesh, magnet.materials)
            for each in (self._open, self._open.net, *self._open.sublattices):
                each.whole_mesh = magnet.whole_mesh  # which knows the names of all regions
            own = self._open.unknowns
            index = np.zeros(own.local, np.int64)
            index[own.cells] = magnet.unknowns.cells
            # For each unknown of the opened cell, `_index` has the periodic unknown that it copies.
            self._index, self._points = index[: own.owned], own.points[: own.owned]
            self.m = magnet.unknowns.with_ghosts(hessian.m)[self._index]
            positions = self._index, np.arange(own.owned)
            shape = magnet.unknowns.local, own.owned
            self._sum = scipy.sparse.csr_array((self._open.moments, positions), shape)
            local = {
                term: self._reopened(term, part)
                for term, part in terms.items()
                if part.role in (Role.IMPLICIT, Role.LOWER_ORDER, Role.LONG_RANGE)
                and not isinstance(part, Stray | Linked)
            }
        self.model = Model(self._open, local)
        self.linked = [part for part in terms.values() if isinstance(part, Linked)]
        self.periodic_stray = next((p for p in terms.values() if isinstance(p, Stray)), None)
        if self.periodic_stray:
            places = mesh.unknowns.points[mesh.unknowns.cells]
            self.stray_waves = self.periodic_stray.for_bloch_waves(places)

    def _reopened(self, term: Term, part: Contribution) -> Contribution:
        """Build the term on the opened cell, and check that for k = 0 it acts as `part` does."""
        magnet, landscape = self._magnet, self.hessian.landscape
        probe, expected = landscape.white_noise(0), magnet.zeros()
        part.derivative(self.hessian.m, self._t, probe, expected)
        refusal = InputError(
            f"modes with k cannot use {type(term).__name__} {term.name!r}, since it reaches across "
            "a periodic face in a way of its own. Use a cell that is long enough to hold the wave, "
            "and give no k."
        )
        try:
            other = discretised(term, self._open)
        except InputError:
            raise refusal from None
        other.prepare()
        found = self._through_open_cell(other, probe.astype(complex), np.ones((len(self.m), 1)))
        error = magnet.largest_length((found.real - expected) * magnet.rows_of(None)[:, None])
        if error > _MISMATCH * (1 + magnet.largest_length(expected)):
            raise refusal
        return other

    def _through_open_cell(self, part: Any, u: Any, waves: Any) -> Any:
        """The periodic factor of the change of a part's field, when m changes by waves · u."""
        values, changes = self.opened(u) * waves, np.empty((2, *self.m.shape))
        for v, change in zip((values.real, values.imag), changes, strict=True):
            part.derivative(self.m, self._t, np.ascontiguousarray(v), change)
        return self.joined((changes[0] + 1j * changes[1]) * waves.conj())

    def opened(self, u: Any) -> Any:
        """A complex periodic field, on the opened cell."""
        return with_ghosts(self._magnet.unknowns, u)[self._index]

    def joined(self, field: Any) -> Any:
        """The way back. The copies of an unknown are averaged, weighted by their moments."""
        sums = summed_at_owners(self._magnet.unknowns, self._sum @ field)
        return sums / self._magnet.moments[:, None]

    def stray_change(self, k: Floats, u: Any) -> Any:
        """The periodic factor of the stray field of a wave."""
        assert self.periodic_stray
        rows, change = self.periodic_stray.rows, np.zeros_like(u)
        change[rows] = self.stray_waves.bloch_field(k, u[rows])
        return change

    def waves(self, k: Floats) -> Any:
        """exp(i k · x) at the unknowns of the opened cell, as a column."""
        return np.exp(1j * self._points @ k)[:, None]

    def local_change(self, k: Floats, waves: Any, u: Any) -> Any:
        """The periodic factor of the change of all fields but the stray field."""
        change = self._through_open_cell(self.model, u, waves)
        for part in self.linked:
            change += part.bloch_derivative(self.hessian.m, self._t, k, u)
        return change


class BlochHessian(Hessian):
    """H for the wave vector k, in radians for each unit of the mesh.

    Attributes:
        k: The given vector, reduced to the first Brillouin zone.
        folding: The reciprocal lattice vector that was subtracted from it.
    """

    dtype = complex

    def __init__(self, lattice: Lattice, k: Floats) -> None:
        super().__init__(lattice.hessian.landscape, lattice.hessian.m)
        magnet, periods = self.landscape.magnet, self.landscape.magnet.mesh.periods
        zones = np.round(k * periods / (2 * np.pi) * _ZONE_EDGE)
        self.k = k - 2 * np.pi * zones / np.where(periods > 0, periods, np.inf)
        self.folding, self.lattice, self._waves = k - self.k, lattice, lattice.waves(self.k)
        # Below the least phase, the stray field is interpolated between k = 0 and that phase, which
        # has the weight `share`. With three periods there is a jump at k = 0 instead, since the
        # field then depends on the direction of k, however small k is.
        size = (magnet.mesh.volume / magnet.mesh.num_vertices) ** (1 / 3) / magnet.mesh.unit
        share = float(np.linalg.norm(self.k)) * size / _LEAST_PHASE
        self.stray_k = self.k / min(share or 1.0, 1.0)
        self.share = float(share > _NO_PHASE) if periods.all() else min(share, 1.0)
        self._polynomial = copy.copy(self._polynomial)
        length = largest(self.comm, magnet.exchange_lengths().max(initial=0)) / magnet.mesh.unit
        self._wave_stiffness = length**2 * float(self.k @ self.k)
        self._polynomial.set_sigma(self._polynomial.sigma + self._wave_stiffness)

    def _field_change(self, v: Any) -> Any:
        change, part = (
            self.lattice.local_change(self.k, self._waves, v),
            self.lattice.periodic_stray,
        )
        if part and self.share:
            change += self.share * self.lattice.stray_change(self.stray_k, v)
        if part and self.share < 1:
            for values, unit in ((v.real, 1), (v.imag, 1j)):
                part.field(np.ascontiguousarray(values), 0.0, field := np.empty(v.shape))
                change += (1 - self.share) * unit * field
        return change
