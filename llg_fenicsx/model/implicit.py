"""The stiff part A(m) of the field, which the schemes take implicitly: exchange, DMI and so on."""

import functools

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.space import Rows
from ..support.parallel import largest
from ..support.types import Floats
from .contribution import Contribution, SparseMatrix
from .coupling import GradientCoupling

# Lanczos's method approaches the largest eigenvalue from below, and the polynomial preconditioners
# need a bound from above.
_EIGENVALUE_MARGIN = 1.03


class ImplicitField:
    """The sum of the contributions with `Role.IMPLICIT`.

    Attributes:
        stencil: The sum of those that are sparse matrices.
        others: The rest, such as `Interlayer`.
        is_stencil: Whether the stencil is all there is.
    """

    def __init__(self, magnet: Magnet, parts: list[Contribution]) -> None:
        self._magnet, self._scratch = magnet, magnet.zeros()
        matrices = [part for part in parts if isinstance(part, SparseMatrix)]
        self.stencil = magnet.exchange.with_entries(*(part.entries for part in matrices))
        self._offsets = [part.offset for part in matrices if part.offset is not None]
        self.others = [part for part in parts if part not in matrices]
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

    @property
    def stiffness(self) -> float:
        """About the largest frequency that A causes. A link between two unknowns counts twice."""
        return self.largest_eigenvalue + 2 * self.largest_nodal_stiffness

    def scalar_rows(self) -> Rows:
        """The part of A that acts like exchange, alike on each component. It includes A12."""
        between = [part.scalar_rows() for part in self.others if isinstance(part, GradientCoupling)]
        return sum(between, self.stencil.scalar_rows())

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self.stencil.apply(m, out)
        self._add_rest(m, t, out)

    def field_of_buffer(self, buffer: Floats, t: float, out: Floats) -> None:
        """The same for an m that is in the owned rows of a ``stencil.new_buffer()``."""
        self.stencil.apply_to_buffer(buffer, out)
        self._add_rest(buffer[: len(out)], t, out)

    def _add_rest(self, m: Floats, t: float, out: Floats) -> None:
        for offset in self._offsets:
            out += offset
        for part in self.others:
            part.field(m, t, self._scratch)
            out += self._scratch

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        """The derivative of A at m, applied to v."""
        self.stencil.apply(v, out)
        for part in self.others:
            part.derivative(m, t, v, self._scratch)
            out += self._scratch
