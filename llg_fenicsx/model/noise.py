"""Brown's thermal field, a Gaussian field of variance 2 α kB T / (γ µ0 Ms V dt) in each step."""

import numpy as np
from scipy.constants import k as BOLTZMANN

from ..magnet.magnet import Magnet
from ..magnet.parameter import Parameter
from ..numerics.random import draw_normal
from ..support.types import Floats
from .contribution import Contribution, Role

# The random numbers are keyed by the step's start, counted in this many ticks to a step. So a step
# that starts between two others, as after a shortened one, has numbers of its own.
_TICKS = 1024


class Noise(Contribution):
    """Its field belongs to a step and not to a state, so `field` is zero and `draw` gives it.

    Attributes:
        per_kelvin: The variance at each unknown, for α = 1, T = 1 K and a step of 1.
    """

    role = Role.NOISE

    def __init__(
        self, magnet: Magnet, T: Parameter, seed: int, sublattice: int | None = None
    ) -> None:
        super().__init__(magnet)
        self.parameter, self.T = T, magnet.nodal(T)
        self._seed, self._step_unit = seed, 1.0
        # The stream's name has the step, in the magnet's unit of time. If a `Variable` can change
        # that unit, it has the step in seconds, so that a result is a smooth function of it.
        read = (each.parameters[key] for each in magnet.sublattices for key in ("Ms", "gamma"))
        if any(piece.source for parameter in read for piece in parameter.pieces):
            self._step_unit = magnet.time_unit
        self.per_kelvin = 2 * BOLTZMANN / (magnet.energy_unit * magnet.gamma * magnet.moments)
        self.per_kelvin *= magnet.rows_of(sublattice)
        self._is_steady = not (T.varies_in_time or magnet.damping.varies_in_time)
        self._steps, self._stream, self._sizes = (0.0, 0.0), "", np.empty(0)

    def draw(self, t: float, k: float, usual: float, out: Floats) -> None:
        """For the step from t to t + k, of a scheme whose step is usually that long."""
        if self._steps != (k, usual) or not self._is_steady:
            self.T.set_time(t + k / 2)
            self._sizes = np.sqrt(self.per_kelvin * self.magnet.alpha * self.T.values / k)
            self._steps, self._stream = (k, usual), f"{self._seed} {usual * self._step_unit:.9e}"
        step = round(t / usual * _TICKS)
        draw_normal(self._stream, step, self.magnet.unknowns.ids, self._sizes, out)

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = 0
