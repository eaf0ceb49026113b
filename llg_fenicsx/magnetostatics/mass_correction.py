"""A correction of the stray field in thin layers, where the interpolation of m is its main error.

Linear interpolation smooths a wave by (k h)² / 16 on regular triangles, and so does testing with
the basis. That weakens the film's shape anisotropy for short waves. S = I + (I − β⁻¹ M) / 2,
with M the consistent mass matrix, undoes one such smoothing. It is applied to m before the stray
field and to the field after it, so the operator stays symmetric, with its spectrum in [−1, 0].
"""

from ..magnet.magnet import Magnet
from ..numerics.linalg.slices import off_diagonal
from ..numerics.linalg.stencil import Entries
from ..support.types import Floats
from .divergence import Divergence


class MassCorrected:
    """A `Divergence` that applies D S in place of D, and S Dᵀ in place of Dᵀ."""

    def __init__(self, magnet: Magnet, plain: Divergence) -> None:
        mass = magnet.space.mass(magnet.Ms * magnet.mesh.thin_cells)
        couplings = -off_diagonal(mass, magnet.moments) / 2
        self._stencil = magnet.exchange.with_entries(Entries(couplings))
        self.plain, self.potential, self._between = plain, plain.potential, magnet.zeros()

    def correct(self, values: Floats, out: Floats) -> None:
        """Set `out` to S times the values."""
        self._stencil.apply(values, out)
        out += values

    def charges(self, m: Floats, out: Floats) -> None:
        self.correct(m, self._between)
        self.plain.charges(self._between, out)

    def field(self, out: Floats) -> None:
        self.plain.field(self._between)
        self.correct(self._between, out)
