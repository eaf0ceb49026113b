"""The stiff part A(m) of the field, which the schemes take implicitly: exchange, DMI and so on."""

import functools

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.space import Rows
from ..numerics.linalg.stencil import apply_stencil
from ..support.parallel import largest
from ..support.types import Floats
from .contribution import Contribution, SparseMatrix
from .coupled_exchange import coupled_exchange
from .coupling import GradientCoupling
from .joint import JointMatrix
from .linked import Linked

# Lanczos's method approaches the largest eigenvalue from below, and the polynomial preconditioners
# need a bound from above.
_EIGENVALUE_MARGIN = 1.03


class ImplicitField:
    """The sum of the contributions with `Role.IMPLICIT`.

    Attributes:
        stencil: The sum of those that are sparse matrices.
        others: The rest, such as `Interlayer`.
        interlayers: Those of the others that join unknowns which are no neighbours in the mesh.
        without_matrix: Those of the others that are neither among the `interlayers`, nor in
            `scalar_rows` or `tensor_rows`. Examples are J, and a DMI that varies in time.
        is_stencil: Whether the stencil is all there is.
    """

    def __init__(self, magnet: Magnet, parts: list[Contribution]) -> None:
        self._magnet, self._scratch = magnet, magnet.zeros()
        matrices = [part for part in parts if isinstance(part, SparseMatrix)]
        self.stencil = magnet.exchange.with_entries(*(part.entries for part in matrices))
        self._offsets = [part.offset for part in matrices if part.offset is not None]
        self.others = [part for part in parts if part not in matrices]
        self._gradients = [part for part in parts if isinstance(part, GradientCoupling)]
        self._joint = [part for part in parts if isinstance(part, JointMatrix)]
        self.interlayers = [part for part in parts if isinstance(part, Linked)]
        special = [*self._gradients, *self._joint, *self.interlayers]
        self.without_matrix = [part for part in self.others if part not in special]
        self._coupled = coupled = coupled_exchange(self.stencil, parts)
        self._rest = [part for part in self.others if not (coupled and part in coupled.parts)]
        self.is_stencil = not (self.others or self._offsets)

    @functools.cached_property
    def largest_eigenvalue(self) -> float:
        """A close upper estimate, for the terms that act like exchange. It grows as 1/h²."""
        unknowns = self._magnet.unknowns
        ids = unknowns.ids[: unknowns.owned]
        return _EIGENVALUE_MARGIN * self.stencil.largest_eigenvalue(self._magnet.comm, ids)

    @functools.cached_property
    def nodal_stiffness(self) -> Floats:
        """What the terms outside the stencil add to the stiffness of each unknown."""
        values = np.zeros(len(self._scratch))
        for part in self.others:
            values += part.nodal_stiffness()
        return values

    @functools.cached_property
    def largest_nodal_stiffness(self) -> float:
        return largest(self._magnet.comm, self.nodal_stiffness.max(initial=0))

    @functools.cached_property
    def _fastest(self) -> float:
        """The largest γ of sublattices, which may differ widely. A ferromagnet's counts as 1."""
        magnet = self._magnet
        if len(magnet.sublattices) == 1:
            return 1.0
        return largest(magnet.comm, magnet.gamma[magnet.rows_of(None)].max(initial=0))

    @functools.cached_property
    def _exchange_with_A12(self) -> float:
        """A bound for its eigenvalues. Each sublattice has a share in two pairs at most."""
        between = sorted(part.largest_eigenvalue() for part in self._gradients)[-2:]
        return self.largest_eigenvalue + _EIGENVALUE_MARGIN * sum(between)

    @functools.cached_property
    def stiffness_of_gradients(self) -> float:
        """The part of `stiffness` that may couple neighbours, as J does not."""
        joint = sum(part.nodal_stiffness().max(initial=0) for part in self._joint)
        return self._fastest * (self._exchange_with_A12 + 2 * largest(self._magnet.comm, joint))

    @functools.cached_property
    def stiffness(self) -> float:
        """About the largest frequency that A causes. A link between two unknowns counts twice."""
        return self._fastest * (self._exchange_with_A12 + 2 * self.largest_nodal_stiffness)

    def scalar_rows(self) -> Rows:
        """The part of A that acts like exchange, alike on each component. It includes A12."""
        return sum((part.scalar_rows() for part in self._gradients), self.stencil.scalar_rows())

    def tensor_rows(self) -> Rows:
        """The other sparse matrices in A, such as that of DMI, on interleaved components."""
        stencil = self.stencil
        rest = stencil.entries._replace(couplings=np.zeros_like(stencil.couplings))
        rows = sum((part.rows for part in self._joint), stencil.with_entries(rest).block_rows())
        rows.eliminate_zeros()
        return rows

    def _apply(self, x: Floats, t: float, out: Floats) -> None:
        """All linear terms but those in `_rest`, for an x with its ghosts."""
        if self._coupled:
            self._coupled.apply(x, t, out)
        else:
            apply_stencil(self.stencil.arrays, x, out)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self._apply(self.stencil.extend(m), t, out)
        self._add_rest(m, t, out)

    def field_of_buffer(self, buffer: Floats, t: float, out: Floats) -> None:
        """The same for an m that is in the owned rows of a ``stencil.new_buffer()``."""
        self.stencil.halo.pull(buffer, buffer)
        self._apply(buffer, t, out)
        self._add_rest(buffer[: len(out)], t, out)

    def _add_rest(self, m: Floats, t: float, out: Floats) -> None:
        for offset in self._offsets:
            out += offset
        for part in self._rest:
            part.field(m, t, self._scratch)
            out += self._scratch

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        """The derivative of A at m, applied to v."""
        self._apply(self.stencil.extend(v), t, out)
        for part in self._rest:
            part.derivative(m, t, v, self._scratch)
            out += self._scratch
