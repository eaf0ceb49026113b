"""The result that a gradient is taken of: the mean of a user's density over the volume."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...magnet.kinds import TENSOR
from ...magnet.magnet import Magnet
from ...magnet.readings import recording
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
    """The mean of ``of(m, grad_m, x, **parameters)``, integrated as an `Energy` is.

    Args:
        sublattice: The number of the one whose m is meant, or "all" if `of` takes tuples of them.
            The mean is then over the regions that have those. By default it is over all
            sublattices too, each with its own m.
        parameters: By name, in any of the forms that an `Energy` takes.

    Attributes:
        part: The density as the contribution of an energy.
        scale: What turns that energy into the mean.
        uses: The variables that the density and its parameters have read.
    """

    def __init__(
        self, magnet: Magnet, of: Any, sublattice: int | str | None = None, parameters: Any = None
    ) -> None:
        if not callable(of):
            raise InputError(
                "of must be a density that returns UFL, such as lambda m, grad_m, x: m[2], or for "
                f'a minimum "energy", but is {of!r:.80}.'
            )
        given = {} if parameters is None else parameters
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise InputError(
                'parameters must be a dict by the names that `of` takes, such as {"Ms": Ms}, but '
                f"is {parameters!r:.80}."
            )
        self._magnet = magnet
        with recording() as self.uses:
            integrals = self._set_up(of, sublattice, given)
        volume = sum(magnet.mesh.cell_volumes[each.cells].sum() for each in integrals)
        self.scale = magnet.density_unit / float(total(magnet.comm, volume))

    def _set_up(
        self, of: Any, sublattice: int | str | None, given: Mapping[str, Any]
    ) -> list[Integral]:
        magnet, count = self._magnet, len(self._magnet.sublattices)
        parameters = {
            key: magnet.parameter(f"{key} of {_TITLE}", TENSOR, TENSOR.checked(key, value))
            for key, value in given.items()
        }
        integrals: list[Integral]
        if sublattice == "all":
            if not isinstance(magnet, StackedMagnet):
                raise InputError('sublattice is "all", but the magnet has no Sublattices.')
            density = Density(_TITLE, of, magnet.mesh, parameters, sublattices=count)
            integrals = [
                JointIntegral(magnet, density, magnet.regions_with(count - 1), range(count))
            ]
            self.part: Contribution = Assembled(integrals[0])
        else:
            numbers = (
                range(count)
                if sublattice is None
                else [magnet.checked_sublattice("sublattice", sublattice)]
            )
            density = Density(_TITLE, of, magnet.mesh, parameters)
            chosen = [magnet.sublattices[number] for number in numbers]
            integrals = [Integral(each, density, list(each.materials)) for each in chosen]
            parts = [(Pointwise if density.is_local else Assembled)(each) for each in integrals]
            self.part = parts[0]
            if isinstance(magnet, StackedMagnet):
                self.part = OnSublattices(magnet, dict(zip(numbers, parts, strict=True)))
        return integrals

    def value(self, m: Floats, t: float = 0.0) -> float:
        value = self.scale * float(total(self._magnet.comm, self.part.energy_at(m, t, m)))
        if not np.isfinite(value):
            raise InputError(f"The density of {_TITLE} is not finite in this state.")
        return value

    def slope(self, m: Floats, t: float = 0.0) -> Floats:
        """The derivative of the value by the m of each of this rank's unknowns."""
        self.part.field(m, t, field := self._magnet.zeros())
        if not np.isfinite(self._magnet.largest_length(field)):
            raise InputError(f"The density of {_TITLE} has no finite slope in this state.")
        return -self.scale * self._magnet.moments[:, None] * field
