"""The effective field h = A m + π(m) + f(t), split as the schemes need it."""

from collections.abc import Iterator

import numpy as np

from ..magnet.magnet import Magnet
from ..support.parallel import total
from ..support.types import Floats
from .base import Contribution, Role
from .exchange import Exchange


class EffectiveField:
    """The sum of some named contributions, for a state `m` that others change in place.

    The fields of the state itself are kept, so that a table row and the next step share one
    evaluation of the stray field. Whoever changes `m` calls `state_changed`.

    Attributes:
        stencil: A, which is exchange and DMI.
    """

    def __init__(self, magnet: Magnet, m: Floats, parts: list[tuple[str, Contribution]]) -> None:
        self.magnet, self.m = magnet, m
        exchange = Exchange(magnet)
        self.parts = [("exchange", exchange), *parts]
        twists = [part.twists for _, part in parts if part.twists is not None]
        self.stencil = exchange.stencil.with_twists(np.sum(twists, axis=0) if twists else None)
        self._lower = [part for _, part in parts if part.role in (Role.LOWER_ORDER, Role.TORQUE)]
        self._applied = [part for _, part in parts if part.role is Role.APPLIED]
        self.has_lower_order = bool(self._lower)
        self.varies_in_time = any(part.varies_in_time for part in self._applied)
        self._kept = {part: magnet.zeros() for part in (*self._lower, *self._applied)}
        self._lower_sum, self._applied_sum, self._scratch = (magnet.zeros() for _ in range(3))
        self._lower_is_current = False
        self._applied_time: float | None = None

    @property
    def stiffness(self) -> float:
        """A close upper estimate of the largest eigenvalue of exchange."""
        magnet, vertices = self.magnet, self.magnet.vertices
        if "stiffness" not in magnet.cache:
            ids = vertices.ids[: vertices.owned]
            magnet.cache["stiffness"] = 1.03 * self.stencil.largest_eigenvalue(magnet.comm, ids)
        return magnet.cache["stiffness"]

    def state_changed(self) -> None:
        self._lower_is_current = False

    def applied_changed(self) -> None:
        self._applied_time = None

    def lower_order(self, m: Floats, out: Floats) -> None:
        """P_h π(m) for any m."""
        if not self._lower:
            out[:] = 0
        for index, part in enumerate(self._lower):
            part.field(m, 0.0, self._scratch if index else out)
            if index:
                out += self._scratch

    def lower_order_now(self) -> Floats:
        """P_h π of the state."""
        if not self._lower_is_current:
            self._evaluate(self._lower, 0.0, self._lower_sum)
            self._lower_is_current = True
        return self._lower_sum

    def applied(self, t: float) -> Floats:
        """f(t), valid until the next call."""
        if self._applied_time is None or (self.varies_in_time and t != self._applied_time):
            self._applied_time = None
            self._evaluate(self._applied, t, self._applied_sum)
            self._applied_time = t
        return self._applied_sum

    def _evaluate(self, parts: list[Contribution], t: float, total_field: Floats) -> None:
        total_field[:] = 0
        for part in parts:
            part.field(self.m, t, self._kept[part])
            total_field += self._kept[part]

    def total_now(self, t: float, out: Floats) -> None:
        """The whole field of the state."""
        self.stencil.apply(self.m, out)
        out += self.lower_order_now()
        out += self.applied(t)

    def each(self, t: float) -> Iterator[tuple[str, Contribution, Floats]]:
        """Each part with its field of the state, which is valid until the next is drawn."""
        self.lower_order_now()
        self.applied(t)
        for name, part in self.parts:
            if part not in self._kept:
                part.field(self.m, t, self._scratch)
            yield name, part, self._kept.get(part, self._scratch)

    def energies(self, t: float) -> dict[str, float]:
        """By name, with their total."""
        shares: dict[str, float] = {}
        for name, part, field in self.each(t):
            if part.role is not Role.TORQUE:
                shares[name] = shares.get(name, 0.0) + part.energy(self.m, field)
        sums = total(self.magnet.comm, list(shares.values())).tolist()
        return {**dict(zip(shares, sums, strict=True)), "total": sum(sums)}
