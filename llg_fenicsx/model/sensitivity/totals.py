"""From gradients by a parameter's values at some points to those by the user's variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...magnet.parameter import Parameter, Points, selections
from ...magnet.readings import Reading
from ...magnet.variable import Variable
from ...support.functions import Depends
from ...support.parallel import Comm, total
from ...support.types import Floats


class Totals:
    """This rank's share of the gradient by each variable that a parameter has read."""

    def __init__(
        self, comm: Comm, wanted: Sequence[Variable], readings: Mapping[Any, Reading]
    ) -> None:
        self._comm, self._wanted, self._readings = comm, wanted, readings
        self._sums: dict[Variable, Floats] = {}
        self._collectors: list[Collector] = []

    def concerns(self, reading: Reading) -> bool:
        """Whether a variable is wanted, or is computed from one that is."""
        return any(each.variable in self._wanted for each in reading.with_sources())

    def needs(self, parameter: Parameter | None) -> bool:
        """Whether a parameter depends on a wanted variable."""
        pieces = parameter.pieces if parameter else []
        return any(piece.source and self.concerns(piece.source.reading) for piece in pieces)

    def collector(self, parameter: Parameter, points: Points) -> "Collector":
        """What takes the gradients by a parameter's values at these points."""
        self._collectors.append(collector := Collector())
        for piece, where in zip(parameter.pieces, selections(parameter, points), strict=True):
            if piece.source and self.concerns(reading := piece.source.reading):
                out = self._sums.setdefault(reading.variable, np.zeros_like(reading.array))
                routes = collector.timed if Depends.TIME in piece.depends else collector.steady
                routes.append((where, piece.source.transpose(points, where), out))
        return collector

    def result(self) -> list[Floats]:
        """The gradient by each wanted variable, summed over the ranks."""
        for collector in self._collectors:
            collector.flush()
        results = {each: np.zeros_like(self._readings[each].array) for each in self._wanted}

        def pass_on(reading: Reading, gradient: Floats) -> None:
            if reading.variable in results:
                results[reading.variable] += gradient
            if any(map(self.concerns, reading.sources)):
                slopes = reading.variable.backward(gradient, *(s.array for s in reading.sources))
                for source, slope in zip(reading.sources, slopes, strict=True):
                    pass_on(source, np.reshape(slope, source.array.shape))

        for variable, share in self._sums.items():
            pass_on(self._readings[variable], total(self._comm, share))
        return [results[variable] for variable in self._wanted]


class Collector:
    """Takes gradients by one parameter's values at fixed points, and adds them to the `Totals`.

    A pulse needs the time of each gradient, so it gets them at once. For other variables they are
    first added up, and go back through the `Transpose` only once.

    Attributes:
        timed, steady: For each variable: its points, its `Transpose`, and the sum to add to.
    """

    def __init__(self) -> None:
        self.timed: list[tuple[Any, Any, Floats]] = []
        self.steady: list[tuple[Any, Any, Floats]] = []
        self._pending: Floats | None = None

    def add(self, gradient: Floats, seconds: float = 0.0) -> None:
        """The gradient has a row for each point. A uniform parameter may have any number."""
        for where, transpose, out in self.timed:
            transpose(gradient[where], seconds, out)
        if self._pending is not None:
            self._pending += gradient
        elif self.steady:
            self._pending = gradient.copy()

    def flush(self) -> None:
        if self._pending is not None:
            for where, transpose, out in self.steady:
                transpose(self._pending[where], 0.0, out)
        self._pending = None
