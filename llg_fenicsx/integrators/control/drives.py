"""Measuring how strong and how abrupt the functions of time are within one fixed step.

A step sees each parameter only at its middle. It follows a drive if the drive turns m by a small
angle, and if the value at the middle is close to the mean over the step. Both are measured on fixed
states, so the result does not depend on m, on the noise or on the number of ranks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...magnet.magnet import Magnet
from ...model.contribution import Contribution, Role
from ...model.model import Model
from ...support.parallel import total
from ...support.types import Floats
from .pulses import MOST_PROBES, SPACING

EXPLICIT_TURN = 0.1  # the most radians by which explicit fields should turn m in one step

_LEAST_WEIGHT = 1 / 4  # the noise may turn a light spin twice as far as an average one
_STATES = 2  # random states on which a field that depends on m is measured
_INSET = 1e-5  # of a step. A jump on the border between two steps then lies in neither.
_STRAIGHT = 1e-2  # a signal that bends by less than this share of its change counts as a ramp
_NEGLIGIBLE_TURN = 1e-7  # radians; below the tolerance of the solves in a step


class Survey(NamedTuple):
    """What a drive does within one step. Each is the largest value among the unknowns.

    Attributes:
        peak: The largest rate.
        change: The largest difference of the rate from that at the drive's reference time.
        missed: An estimate of the error of the midpoint rule in the rate's integral over the step.
    """

    peak: float
    change: float
    missed: float


class _Shape(NamedTuple):
    """How the signals vary within a step, over all ranks.

    Attributes:
        changes: For each signal, how much it differs between the two ends of the step.
        bends: For each signal and each time, its distance from the line between those ends.
        is_new: Whether any signal differs from the steady value that is known for it.
    """

    changes: Floats
    bends: Floats
    is_new: bool


class Drive:
    """Something that varies in time, expressed as a rate at which it turns m.

    Args:
        name: For messages.
        magnet: The magnet.
        signals: Gives arrays that are cheap to compute, and that change whenever the rates do.
        rates: Gives the rates at a time, as the rows of a new array.
        t: The reference time.
        negligible: An integral of the rate that does not matter.
    """

    def __init__(
        self,
        name: str,
        magnet: Magnet,
        signals: Callable[[float], list[Floats]],
        rates: Callable[[float], Floats],
        t: float,
        negligible: float = _NEGLIGIBLE_TURN,
    ) -> None:
        self.name, self.negligible = name, negligible
        self._comm, self._signals, self._rates = magnet.comm, signals, rates
        self._reference = rates(t)
        self.first_peak = float(total(self._comm, _longest(self._reference), MPI.MAX))
        # While the signals keep these values, the survey stays the same.
        self._steady: tuple[list[Floats], Survey] | None = None

    def survey(self, t: float, k: float) -> Survey:
        """For the step from t to t + k. The rates are computed only where the signals bend most."""
        count = 2 * min(math.ceil(k / (2 * SPACING)), MOST_PROBES // 2)
        shares = [index / count for index in range(count + 1)]
        times = [t + k * (_INSET + share * (1 - 2 * _INSET)) for share in shares]
        first = [signal.copy() for signal in self._signals(times[0])]
        shape = self._shape(first, times, shares)
        is_steady = not (shape.changes.any() or shape.bends.any())
        if self._steady and is_steady and not shape.is_new:
            return self._steady[1]
        is_bent = shape.bends.max(axis=1) > _STRAIGHT * shape.changes
        survey = self._measure(times, k, shape.bends[is_bent])
        self._steady = (first, survey) if is_steady else None
        return survey

    def _shape(self, first: list[Floats], times: list[float], shares: list[float]) -> _Shape:
        """`first` has the signals at the first time, and `shares` each time's place in the step."""
        slopes = [last - each for each, last in zip(first, self._signals(times[-1]), strict=True)]
        bends = np.zeros((len(first), len(times)))
        for index in range(1, len(times) - 1):
            for row, signal in enumerate(self._signals(times[index])):
                bends[row, index] = _size(signal - first[row] - shares[index] * slopes[row])
        known = self._steady[0] if self._steady else []
        is_new = len(known) != len(first) or not all(map(np.array_equal, known, first))
        own = np.concatenate([[is_new], [_size(slope) for slope in slopes], bends.ravel()])
        new, changes, flat = np.split(total(self._comm, own, MPI.MAX), [1, 1 + len(first)])
        return _Shape(changes, flat.reshape(bends.shape), bool(new[0]))

    def _measure(self, times: list[float], k: float, bends: Floats) -> Survey:
        """Compute the rates at the ends and at the top of each bend, or else in the middle."""
        count, middle = len(times) - 1, len(times) // 2
        tops = bends.argmax(axis=1).tolist()
        wanted = sorted({0, count, *tops}) if tops else [middle]
        rates = {index: self._rates(times[index]) for index in wanted}
        own = [
            max(_longest(values) for values in rates.values()),
            max(_longest(values - self._reference) for values in rates.values()),
            *(
                _longest(rates[top] - rates[0] - top / count * (rates[count] - rates[0]))
                for top in tops
            ),
        ]
        peak, change, *heights = total(self._comm, own, MPI.MAX).tolist()
        # The midpoint rule is exact for a straight line, so only the bend b(t) causes an error:
        # k |mean of b - b(middle)|. A pulse that misses the middle is lost, which gives k times the
        # mean. One that hits it counts for the whole step, an error of about k b(middle) / 2.
        # The larger is taken, and height / bend.max() turns the signal's unit into a rate.
        missed = sum(
            k * height * max(bend[1:-1].sum() / count, bend[middle] / 2) / bend.max()
            for bend, height in zip(bends, heights, strict=True)
        )
        return Survey(peak, change, missed)


def _size(values: Floats) -> float:
    return float(abs(values).max(initial=0))


def _longest(rows: Floats) -> float:
    return math.sqrt(np.einsum("ij,ij->i", rows, rows).max(initial=0))


def diffusion_rates(model: Model, alpha: Floats, T: Floats) -> Floats:
    """The mean square angle per time by which the noise turns each spin, at T in kelvins."""
    assert model.noise is not None
    return 2 * model.constraints.gamma**2 * model.noise.per_kelvin * alpha * T / (1 + alpha**2)


def diffusion_weights(model: Model) -> Floats:
    """How much each spin's diffusion rate counts for the step.

    A corner of the mesh has a fraction of the usual volume, and so diffuses several times as fast.
    But it holds only kB T, like any other spin, and its neighbours hold it in place. So a spin
    counts as no lighter than the average, up to a limit.
    """
    magnet = model.magnet
    inverses = 1 / magnet.moments[magnet.rows_of(None)]
    inverse, count = total(magnet.comm, [inverses.sum(), len(inverses)])
    return np.clip(inverse / count * magnet.moments, _LEAST_WEIGHT, 1)


def _term_drive(model: Model, name: str, part: Contribution, t: float) -> Drive:
    magnet = model.magnet
    states = [magnet.random_directions(n) for n in range(_STATES)]
    states = states[:1] if part.role is Role.APPLIED else states

    def rates(time: float) -> Floats:
        fields = np.zeros((len(states), *states[0].shape))
        for m, out in zip(states, fields, strict=True):
            part.field(m, time, out)
        fields[~np.isfinite(fields)] = 0  # a user's energy need not be defined for every m
        return (fields * model.constraints.gamma[:, None]).reshape(-1, 3)

    part.prepare()
    return Drive(f"the term {name!r}", magnet, lambda time: part.signals(states[0], time), rates, t)


class Drives:
    """All that varies in time in a model, with t as the reference time, for steps of length k.

    Attributes:
        terms: The angular speed that each term with a function of time causes.
        damping: The part of the speed that α causes, in the strongest field that suits the step.
        noise: The mean square angle per time, if T or α varies.
    """

    def __init__(self, model: Model, t: float, k: float) -> None:
        magnet, alpha = model.magnet, model.magnet.damping
        self.terms = [
            _term_drive(model, name, part, t) for name, part in model.parts if part.varies_in_time
        ]
        self.damping = self.noise = None
        if alpha.varies_in_time:
            speed = EXPLICIT_TURN / k
            self.damping = Drive(
                "alpha", magnet, alpha.signals, lambda time: speed * alpha.at(time)[:, None], t
            )
        if model.noise and ((T := model.noise.T).varies_in_time or alpha.varies_in_time):
            weights = diffusion_weights(model)[:, None]
            self.noise = Drive(
                "the thermal noise",
                magnet,
                lambda time: T.signals(time) + alpha.signals(time),
                lambda time: weights * diffusion_rates(model, alpha.at(time), T.at(time))[:, None],
                t,
                _NEGLIGIBLE_TURN**2,
            )
        self.all = [*self.terms, *filter(None, (self.damping, self.noise))]
