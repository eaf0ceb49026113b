"""The path of least energy between two minima, in SI."""

import math
from typing import Any

import numpy as np
from scipy.constants import k as BOLTZMANN

from ...io.snapshot import Snapshot
from ...magnet.snapshots import states_everywhere
from ...support import checks, units
from ...support.errors import InputError
from ...support.parallel import largest, warn
from ...support.progress import Progress
from ...support.types import Floats
from ..adjoint.barrier import height_gradient
from ..curvature.landscape import Landscape
from .langer import Escape
from .path import AT_REST
from .string import distances

# In kT. Langer's formula errs by a share of about kT / barrier, so below this it says nothing.
_LEAST_BARRIER = 2
_ROUND_OFF = 1e-6  # of the barrier; energies that differ by less count as equal
_NOTABLE_ERROR = 0.02  # of a lifetime; twice the statistical error that `Escape` aims at
_LARGEST_EXPONENT = 700  # exp overflows a little above it


class Barrier:
    """The path of least energy from one minimum to another. `plot` and `film` draw it.

    Attributes:
        height: The highest saddle's energy above the first minimum, in J.
        energies: Of each state, in J above the first.
        distances: Along the path, as the root mean square of the angle that m has turned.
            Frozen regions, and bodies that stay at rest, are left out of that mean.
        states: Each a `Snapshot`, which can serve as `m`.
        saddle: The highest of them.
        saddles, minima: The places in `states` of all saddles, and of the minima between them.

    Example:
        >>> axis = llg.UniaxialAnisotropy(1e6, (0, 0, 1))
        >>> path = llg.Simulation(mesh, permalloy, [axis], m=(0, 0, 1)).barrier((0, 0, -1))
        >>> print(f"{path.height / mesh.volume:.4g} J/m³")
        1e+06 J/m³
        >>> llg.plot(path, "barrier.png")
    """

    def __init__(self, landscape: Landscape, images: list[Floats], pinned: list[int]) -> None:
        # A body that stays at rest adds the same to the minimum and the saddle, so it is left out.
        angles = landscape.largest_angles(images[0], [images[i] for i in (*pinned, -1)])
        landscape = landscape.with_frozen(angles < AT_REST)
        self._landscape, self._images, self.mesh = landscape, images, landscape.magnet.mesh
        energies = np.array([landscape.energy(m) for m in images])
        self.energies: Floats = (energies - energies[0]) * landscape.magnet.energy_unit
        self.distances: Floats = distances(landscape, images)
        self.saddles, self.minima = pinned[::2], pinned[1::2]
        # Of saddles that are equal but for round-off, the first counts.
        self.height = float(self.energies[self.saddles].max())
        least = (1 - _ROUND_OFF) * self.height
        self._highest = [i for i in self.saddles if self.energies[i] > least]
        self._top = self._highest[0]
        self.states: list[Snapshot] = states_everywhere(landscape.magnet, images)
        self.saddle = self.states[self._top]
        self._escape: Escape | None = None

    def __repr__(self) -> str:
        between = f", with {len(self.minima)} minima on the way" if self.minima else ""
        in_kT = self.height / (BOLTZMANN * 300)
        return f"<Barrier of {self.height:.4g} J = {in_kT:.3g} kT at 300 K{between}>"

    def gradient(self, by: Any) -> tuple[float, Any]:
        """The height in J, and its derivatives by the variables, as from `Simulation.gradient`.

        They are those of this path, for the values that the variables had when it was found.

        Example:
            >>> K = llg.Variable(1e6)
            >>> sim = llg.Simulation(mesh, permalloy, [llg.UniaxialAnisotropy(K, (0, 0, 1))])
            >>> sim.m = (0, 0, 1)
            >>> height, (slope,) = sim.barrier((0, 0, -1)).gradient([K])
            >>> print(f"{slope / mesh.volume:.3f}")  # the height is K V
            1.000
        """
        saddles = [self._images[i] for i in self._highest]
        return self.height, height_gradient(self._landscape, self._images[0], saddles, by)

    def lifetime(self, T: float, *, saddles: int | None = None) -> float:
        """The mean time in seconds to leave the first minimum over the highest saddle, at T in K.

        This is Langer's formula. It takes the energy near both as a parabola, so the barrier must
        be several kT. It needs α · height to be about kT or more; with less damping the true time
        is longer. Along soft directions, as where a round cell's saddle turns freely or changes
        from a rotation to a wall, the true energy is integrated instead. A wall or a skyrmion that
        moves freely is refused. ⟨m⟩ of a cell with two equal states decays twice as fast.

        Args:
            T: The temperature.
            saddles: How many saddles alike lead out. By default, those that mirrors and quarter
                turns about the axes make from this one are found and counted.
        """
        magnet, T = self._landscape.magnet, checks.positive("T", T)
        magnet.check_unit(units.TEMPERATURE, "T", T)
        saddles = None if saddles is None else checks.whole("saddles", saddles, 1)
        if self.height < _LEAST_BARRIER * BOLTZMANN * T:
            raise InputError(
                f"The barrier is only {self.height / (BOLTZMANN * T):.2g} kT at {T:g} K, and "
                "Langer's formula needs several. Run with Thermal instead."
            )
        if not largest(magnet.comm, self._landscape.alpha[self._landscape.is_free].max(initial=0)):
            raise InputError("With alpha=0 the magnet exchanges no heat, so it has no lifetime.")
        if any(self.energies[i] < -_ROUND_OFF * self.height for i in self.minima if i < self._top):
            raise InputError(
                "A deeper minimum lies before the highest saddle, and the magnet would wait there. "
                "Start a barrier from that one: sim.m = path.states[path.minima[0]]."
            )
        if self._escape is None:
            progress = Progress(magnet.comm)

            def report() -> None:
                if progress.due:
                    progress.show("lifetime: comparing the minimum with the saddle")

            self._escape = Escape(self._landscape, self._images[: self._top + 1], report)
        log_rate = self._escape.log_rate(BOLTZMANN * T / magnet.energy_unit, saddles)
        # The rate has the square root of the determinants, and so half of their relative error.
        if (error := self._escape.stiff_ratio[1] / 2) > _NOTABLE_ERROR:
            warn(magnet.comm, f"The lifetime has a statistical error of {error:.0%}.")
        log_time = math.log(magnet.time_unit) - log_rate
        return math.exp(log_time) if log_time < _LARGEST_EXPONENT else math.inf
