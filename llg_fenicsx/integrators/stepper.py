"""What the time loop asks of a scheme, and the predictor that all PC schemes share."""

import abc
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..numerics.linalg import petsc
from ..support import checks
from ..support.errors import ConvergenceError
from ..support.parallel import anywhere
from ..support.types import Floats
from ..terms.field import EffectiveField
from .history import History, combine
from .predictor.assembled import AssembledBackend
from .predictor.shell import NodalBackend


class Backend(Protocol):
    def predict(self, m: Floats, lower: Floats, tau: float, v: Floats) -> None: ...

    def correct(self, m: Floats, half: Floats, lower: Floats, k: float, out: Floats) -> None: ...


BACKENDS: dict[str, Callable[[EffectiveField, float], Backend]] = {
    "nodal": NodalBackend,
    "assembled": AssembledBackend,
}

_CHECKS = {
    "dt": checks.positive,
    "theta": lambda name, theta: checks.between(name, theta, 0, 1),
    "rtol": checks.tolerance,
    "tol": checks.tolerance,
    "shortest_pulse": checks.positive,
    "backend": lambda name, backend: checks.one_of(name, backend, BACKENDS),
}


class Integrator(abc.ABC):
    """The settings of a scheme, in SI. Subclasses are frozen dataclasses."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in _CHECKS:
                object.__setattr__(self, name, checks.flag(name, value))
            elif value is not None or getattr(type(self), name, 0) is not None:
                object.__setattr__(self, name, _CHECKS[name](name, value))

    @abc.abstractmethod
    def stepper(self, field: EffectiveField) -> "Stepper": ...


class Stepper(abc.ABC):
    """A scheme at work on the state ``field.m``. Times are dimensionless.

    Attributes:
        v: The last predictor.
        new: The state that the last attempt arrived at.
        histories: All that the next step depends on, apart from the state and `proposal`.
        proposal: The next step of a scheme that chooses its own.
    """

    proposal: float | None = None

    def __init__(self, field: EffectiveField, rtol: float) -> None:
        self.field, self.magnet, self.m = field, field.magnet, field.m
        self._rtol = self.magnet.rtol = rtol
        self.v, self.new, self._lower, self._stage, self._previous = (
            self.magnet.zeros() for _ in range(5)
        )
        self.histories = {"rate": History(self.m), "lower_order": History(self.m)}

    @abc.abstractmethod
    def attempt(self, t: float, k: float) -> None:
        """Compute `new`, the state at t + k. The state itself stays."""

    def accept(self, t: float, k: float) -> None:
        self.histories["rate"].record(t + k / 2, self.v)
        self.m[:] = self.new
        self.field.state_changed()

    def step(self, t: float, k: float) -> bool:
        """Advance the state by k and return True, unless the scheme finds k too long."""
        self.attempt(t, k)
        if anywhere(self.magnet.comm, not np.isfinite(self.new.sum())):
            raise ConvergenceError(
                "The magnetisation is no longer finite. Use a smaller time step."
            )
        self.accept(t, k)
        return True

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Numbers and vertex arrays from which `restore` carries on."""
        times = {name: history.times for name, history in self.histories.items()}
        arrays = {
            f"{name}_{index}": values
            for name, history in self.histories.items()
            for index, values in enumerate(history.values)
        }
        return {"times": times, "proposal": self.proposal}, arrays

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.proposal = numbers["proposal"]
        for name, history in self.histories.items():
            history.times = numbers["times"][name]
            history.values = [arrays[f"{name}_{index}"] for index in range(2)]


class FixedPoint:
    """Watches the increments of an inner iteration, and raises when it stalls."""

    def __init__(self, stepper: Stepper, tolerance: float, what: str) -> None:
        self._magnet, self._tolerance, self._what = stepper.magnet, tolerance, what
        self._increments: list[float] = []

    def converged(self, old: Floats, new: Floats, floor: float) -> bool:
        """In the lumped L² norm, relative to that of `new`, or to `floor` if that is larger."""
        old -= new
        increment = math.sqrt(self._magnet.inner(old, old))
        if increment <= self._tolerance * max(math.sqrt(self._magnet.inner(new, new)), floor):
            return True
        history = self._increments
        history.append(increment)
        stalled = len(history) > 8 and not increment < 0.9 * history[-9]
        if stalled or len(history) > 1000 or not math.isfinite(increment):
            raise ConvergenceError(
                f"The inner fixed-point iteration of {self._what} stalled at an increment of "
                f"{increment:.2g} after {len(history)} iterations. Use a smaller time step."
            )
        return False


class PredictorCorrector(Stepper):
    """The predictor of PC1 and PC2, with the lower-order terms explicit or implicit."""

    def __init__(self, field: EffectiveField, theta: float, rtol: float, backend: str) -> None:
        super().__init__(field, rtol)
        self._theta = theta
        self._backend: Backend = BACKENDS[backend](field, rtol)

    def _solve(self, k: float) -> None:
        with petsc.event("LLGPredictor"):
            self._backend.predict(self.m, self._lower, self._theta * k, self.v)

    def _predict_explicitly(self, t: float, k: float, pi: Floats, field_time: float) -> None:
        combine(1.0, pi, 1.0, self.field.applied(field_time), self._lower)
        self.histories["rate"].extrapolate(t + k / 2, self.v)
        self._solve(k)

    def _predict_implicitly(self, t: float, k: float) -> None:
        """With π(m + θ k v) and f(t + θ k), by the paper's inner fixed-point iteration."""
        tau = self._theta * k
        self.histories["rate"].extrapolate(t + k / 2, self.v)
        iteration = FixedPoint(self, max(self._rtol, 1e-10), "the implicit predictor")
        while True:
            combine(1.0, self.m, tau, self.v, self._stage)
            self.field.lower_order(self._stage, self._lower)
            self._lower += self.field.applied(t + tau)
            self._previous[:] = self.v
            self._solve(k)
            nothing_to_iterate = tau == 0 or not self.field.has_lower_order
            if nothing_to_iterate or iteration.converged(self._previous, self.v, floor=1e-2):
                return
