"""The applied field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.materials import MU0
from ..support import checks
from ..support.errors import ConvergenceError, InputError
from ..support.parallel import together
from ..support.types import Floats
from .base import Contribution, Role, Term

type Field = Sequence[float] | Floats | Callable[[Floats, float], Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Zeeman(Term):
    """An applied field, with the energy density −µ0 Ms m · H. Several add up.

    Give one of H and B, as a vector or as ``f(x, t)`` with x of shape (3, n) in metres and t in
    seconds, returning shape (3,) or (3, n). A function is evaluated at the vertices.
    H is the field of OOMMF's ``Oxs_FixedZeeman``, and B is mumax3's ``B_ext``.

    Args:
        H: In A/m.
        B: µ0 H, in T.
        name: Its key in `Simulation.energies`.
    """

    H: Field | None = None
    B: Field | None = None
    name: str = "zeeman"

    def __post_init__(self) -> None:
        if (self.H is None) == (self.B is None):
            given = "neither" if self.H is None else "both"
            raise InputError(f"Zeeman needs exactly one of H (A/m) and B (T), but got {given}.")
        self._check()
        key = "H" if self.B is None else "B"
        if not callable(getattr(self, key)):
            object.__setattr__(self, key, checks.vector(key, getattr(self, key)))

    def discretise(self, magnet: Magnet) -> Contribution:
        source, unit = (self.H, 1.0) if self.B is None else (self.B, 1 / MU0)
        if callable(source):
            return _FieldFunction(magnet, source, unit / magnet.field_unit)
        return UniformField(magnet, np.array(source) * unit / magnet.field_unit)


class _Applied(Contribution):
    role = Role.APPLIED

    def energy(self, m: Floats, field: Floats) -> float:
        return 2 * super().energy(m, field)


class UniformField(_Applied):
    def __init__(self, magnet: Magnet, value: Floats) -> None:
        super().__init__(magnet)
        self.value = value

    def field(self, m: Floats, t: float, out: Floats) -> None:
        out[:] = self.value


class _FieldFunction(_Applied):
    varies_in_time = True

    def __init__(
        self, magnet: Magnet, function: Callable[[Floats, float], Any], scale: float
    ) -> None:
        super().__init__(magnet)
        self._function, self._scale = function, scale
        self._x = magnet.positions()

    def field(self, m: Floats, t: float, out: Floats) -> None:
        seconds = t * self.magnet.time_unit
        with together(self.magnet.comm):
            if len(out):
                value = self._function(self._x.copy(), seconds)  # it may change its argument
                value = checks.vectors_at_points("The field function f(x, t)", value, len(out))
                np.multiply(value, self._scale, out=out)
                if not np.isfinite(out.sum()):
                    raise ConvergenceError(
                        f"The field function f(x, t) returned NaN or infinity at t = {seconds:g} s."
                    )
