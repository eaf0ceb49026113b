"""Contributions whose parameters vary in time."""

from collections.abc import Callable, Iterator

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.parameter import Values
from ..support.types import Floats
from .contribution import Contribution, Role
from .integral import Integral


class Driven(Contribution):
    """A contribution that depends on time through the values of its parameters alone."""

    def __init__(
        self, magnet: Magnet, values: list[Values], integral: Integral | None = None
    ) -> None:
        super().__init__(magnet, integral)
        self._driving = [each for each in values if each.parameter.varies_in_time]
        self.varies_in_time = bool(self._driving)

    def signals(self, m: Floats, t: float) -> list[Floats]:
        seconds = t * self.magnet.time_unit
        return [signal for values in self._driving for signal in values.signals(seconds)]


def modulating_parameter(integral: Integral) -> str | None:
    """The name of the only parameter that varies in time, if `Modulated` can follow it."""
    match [key for key, values in integral.values.items() if values.parameter.varies_in_time]:
        case [key] if integral.values[key].of_time_alone:
            return key if integral.density.is_proportional_to(key) else None
    return None


class Modulated(Driven):
    """A field that is proportional to a parameter p(x, t) = Σ a_i(t) p_i(x), such as J(t).

    It is the sum of a_i(t) times the field for p_i, which `build` sets up when a_i is first not 0.
    """

    def __init__(
        self, integral: Integral, key: str, build: Callable[[Floats], Contribution], role: Role
    ) -> None:
        self._strength, self._build, self.role = integral.values[key], build, role
        super().__init__(integral.magnet, [self._strength], integral)
        self._scratch = self.magnet.zeros()
        self._parts: dict[int, Contribution] = {}

    def _summands(self, t: float) -> Iterator[tuple[float, Contribution]]:
        """Each a_i(t) that is not zero, with the contribution for p_i."""
        for index, amplitude in enumerate(self._strength.amplitudes(t * self.magnet.time_unit)):
            if amplitude:
                if index not in self._parts:
                    self._parts[index] = self._build(self._strength.pattern(index))
                yield amplitude, self._parts[index]

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = 0
        for amplitude, part in self._summands(t):
            part.field(m, t, self._scratch)
            out += np.multiply(amplitude, self._scratch, out=self._scratch)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        out[:] = 0
        for amplitude, part in self._summands(t):
            part.derivative(m, t, v, self._scratch)
            out += np.multiply(amplitude, self._scratch, out=self._scratch)

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        out[:] = 0
        for amplitude, part in self._summands(t):
            part.transposed_derivative(m, t, w, self._scratch)
            out += np.multiply(amplitude, self._scratch, out=self._scratch)
