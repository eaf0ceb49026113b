"""A parameter of the equation itself at each unknown: the damping or the temperature."""

from collections.abc import Sequence

import numpy as np

from ..support.types import Floats
from .parameter import NOWHERE, Parameter
from .site_values import SiteValues
from .sites import volume_sites


class NodalValues:
    """The mean of a parameter over the cells around each unknown, weighted by angular momentum.

    Attributes:
        values: Those at the time that was last set.
    """

    def __init__(self, parameter: Parameter, spin_density: Floats, time_unit: float) -> None:
        mesh, self._time_unit = parameter.mesh, time_unit
        self.varies_in_time = parameter.varies_in_time
        self.values = np.zeros(mesh.unknowns.owned)
        self._uniform = parameter.on(NOWHERE) if parameter.is_uniform else None
        if self._uniform is None:
            sites = volume_sites(mesh, mesh.regions, [parameter], spin_density)
            spins = sites.sums(np.ones(1), len(self.values))
            self._spins = np.where(spins > 0, spins, np.inf)  # an absent sublattice gets zero
            self._sampled = SiteValues(sites, [parameter])
        if not self.varies_in_time:
            self.values[:] = self.at(0.0)

    def at(self, t: float) -> Floats:
        """The values at the dimensionless time t: one for all unknowns, or one for each."""
        if self._uniform is not None:
            return self._uniform.at(t * self._time_unit).copy()
        (values,) = self._sampled.at(t * self._time_unit)
        return self._sampled.sites.sums(values, len(self.values)) / self._spins

    def set_time(self, t: float) -> None:
        if self.varies_in_time:
            self.values[:] = self.at(t)

    def signals(self, t: float) -> list[Floats]:
        """What the parameter's functions of time return at the dimensionless time t."""
        return (self._uniform or self._sampled).signals(t * self._time_unit)


class StackedValues(NodalValues):
    """The values for each sublattice, one after the other. The parts share their memory with it."""

    def __init__(self, parts: Sequence[NodalValues]) -> None:
        self._parts, self.varies_in_time = parts, any(part.varies_in_time for part in parts)
        self.values = np.concatenate([part.values for part in parts])
        for part, values in zip(parts, np.split(self.values, len(parts)), strict=True):
            part.values = values

    def at(self, t: float) -> Floats:
        return np.concatenate([part.at(t) + np.zeros_like(part.values) for part in self._parts])

    def signals(self, t: float) -> list[Floats]:
        changing = (part for part in self._parts if part.varies_in_time)
        return [signal for part in changing for signal in part.signals(t)]
