"""The result that a gradient is taken of: the mean of a user's density over the volume."""

from typing import Any

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.stacked import StackedMagnet
from ...support.errors import InputError
from ...support.parallel import total
from ...support.types import Floats
from ..contribution import Contribution
from ..density import Density
from ..integral import Integral
from ..joint import JointIntegral
from ..kernels import Assembled
from ..on_sublattices import OnSublattices
from ..pointwise import Pointwise

_TITLE = "the gradient's `of`"


class Objective:
    """The mean of ``of(m, grad_m, x)``, integrated as an `Energy` is. It is not weighted by Ms.

    Args:
        sublattice: The number of the one whose m is meant, or "all" if `of` takes tuples of them.
            The mean is then over the regions that have those. By default it is over all
            sublattices too, each with its own m.
    """

    def __init__(self, magnet: Magnet, of: Any, sublattice: int | str | None = None) -> None:
        if not callable(of):
            raise InputError(
                "of must be a density that returns UFL, such as lambda m, grad_m, x: m[2], or for "
                f'a minimum "energy", but is {of!r:.80}.'
            )
        self._magnet, count = magnet, len(magnet.sublattices)
        integrals: list[Integral]
        if sublattice == "all":
            if not isinstance(magnet, StackedMagnet):
                raise InputError('sublattice is "all", but the magnet has no Sublattices.')
            density = Density(_TITLE, of, magnet.mesh, {}, sublattices=count)
            integrals = [
                JointIntegral(magnet, density, magnet.regions_with(count - 1), range(count))
            ]
            self._part: Contribution = Assembled(integrals[0])
        else:
            numbers = (
                range(count)
                if sublattice is None
                else [magnet.checked_sublattice("sublattice", sublattice)]
            )
            density = Density(_TITLE, of, magnet.mesh, {})
            chosen = [magnet.sublattices[number] for number in numbers]
            integrals = [Integral(each, density, list(each.materials)) for each in chosen]
            parts = [(Pointwise if density.is_local else Assembled)(each) for each in integrals]
            self._part = parts[0]
            if isinstance(magnet, StackedMagnet):
                self._part = OnSublattices(magnet, dict(zip(numbers, parts, strict=True)))
        volume = sum(magnet.mesh.cell_volumes[each.cells].sum() for each in integrals)
        self._scale = magnet.density_unit / float(total(magnet.comm, volume))

    def value(self, m: Floats, t: float = 0.0) -> float:
        value = self._scale * float(total(self._magnet.comm, self._part.energy_at(m, t, m)))
        if not np.isfinite(value):
            raise InputError(f"The density of {_TITLE} is not finite in this state.")
        return value

    def slope(self, m: Floats, t: float = 0.0) -> Floats:
        """The derivative of the value by the m of each of this rank's unknowns."""
        self._part.field(m, t, field := self._magnet.zeros())
        if not np.isfinite(self._magnet.largest_length(field)):
            raise InputError(f"The density of {_TITLE} has no finite slope in this state.")
        return -self._scale * self._magnet.moments[:, None] * field
