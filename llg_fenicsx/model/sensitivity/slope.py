"""What each way to differentiate a contribution offers."""

import abc
from collections.abc import Sequence

from ...magnet.magnet import Magnet
from ...support.types import Floats

# Of a central difference in m. Its error is the square of this, and its round-off 1e-16 over it.
DIFFERENCE_STEP = 1e-5


class Slope(abc.ABC):
    """The derivatives of one contribution by the variables.

    A class whose name ends in Slope always differentiates by parameters. An array that is called
    `slope` in the solvers is the derivative of a result by m.

    Args:
        magnet: The whole magnet. Arrays have all its sublattices.
        sublattices: The numbers of those that the contribution sees.
    """

    is_linear = False  # whether the force is linear in m

    def __init__(self, magnet: Magnet, sublattices: Sequence[int]) -> None:
        self.magnet, self.sublattices = magnet, list(sublattices)

    def own(self, values: Floats) -> Floats:
        """The rows of the first of the sublattices."""
        return self.magnet.split(values)[self.sublattices[0]]

    @abc.abstractmethod
    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        """Add the derivative of ``of_energy`` · E + ``of_force`` · Σ v · F."""

    def add_curvature(self, m: Floats, t: float, u: Floats, v: Floats, weight: float) -> None:
        """Add the derivative of ``weight`` · Σ u · F′ v."""
        if self.is_linear:
            self.add(v, t, u, 0.0, weight)
            return
        step = DIFFERENCE_STEP / (self.magnet.largest_length(v) or 1.0)
        for signed in (step, -step):
            self.add(m + signed * v, t, u, 0.0, weight / (2 * signed))

    def flush(self) -> None:  # noqa: B027
        """Pass on any sums that were kept for the end."""
