"""Warnings that the mesh, and not the physics, decides a result.

The checks only read fields that are known already, so they change no result. Most cost one pass
over the edges, for the largest angle between neighbours. The pinning is computed at most once in a
call, and only if that angle says that it could rival the drive.
"""

import math
import weakref
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.materials import MU0
from ...magnet.net_moment import net_at_unknowns
from ...model.cache import FieldCache
from ...model.contribution import Role
from ...model.model import Model
from ...model.on_sublattices import parts_of
from ...solvers.waves.modes import Modes
from ...solvers.waves.wave import Wave, readable_frequency
from ...support.errors import ResolutionWarning
from ...support.parallel import largest, total, warn
from ...support.types import Floats
from ...terms.zeeman import FixedField
from .cells import corner_means
from .pinning import Pinning, fastest_turn
from .result import rounded_down
from .sizes import COARSE_ANGLE, LARGEST_TURN
from .waves import roughness

_COARSE_MODE = (
    "The mode at {frequency} varies on the scale of the cells, so the mesh decides its frequency, "
    "and it may be no true mode at all. Cells of h = {h} would resolve it."
)
_COARSE_RESPONSE = (
    "The response at {frequency} varies on the scale of the cells, so the mesh decides its "
    "wavelength and its speed. Cells of h = {h} would resolve it."
)
_COARSE_SADDLE = 90.0  # the same at a saddle, where a wall or a core is squeezed
_COLLAPSED = 90.0  # beyond this angle a texture is as narrow as the cells, whatever its true width
_SMOOTH_ANGLE = 3.0  # below it, a wall is held by less than 1e-5 of the anisotropy field
_ADVISED_TURN = 0.5  # radians along an edge: a little below `LARGEST_TURN`
# A wall moves over hills of the height P, in a drive D, at √(1 − P²/D²) of its speed. So there is a
# warning if P exceeds this share of D, which costs 13%.
_RIVALS = 0.5
_LEAST_NET = 1e-3  # of the sublattices' moments; `Pinning.push` takes any less for none
_NO_DRIVE = 1e-9  # a field in units of Ms that is the round-off of 0
# The `roughness` of a wave with about four cells in a wavelength, whose exchange is 15% too weak.
_ROUGH = 0.25
_ADVISED_ROUGHNESS = 0.04  # ten cells in a wavelength
_STEPS_BETWEEN_LOOKS = 64
# A gradient comes from the shift of a texture if that does this share of the load's work, as
# `Pinning.shift_by` measures it. A pure shift has 1 for a wall, and 1/2 for a skyrmion.
_BY_SHIFT = 0.25
# A field H pushes a wall of width Δ with 2 H, and a shift by s changes m by ∫ δm² = 2 s²/Δ. So
# hills of the width w give the curvature H Δ / w. This is a generous bound for Δ / w.
_WIDTHS = 10.0
# There is a warning if the mesh has this share of the stiffness that holds the texture, so that it
# changes the gradient by as much. `Pinning` is rough: it gave 0.35 and 10 for two free walls.
_HELD_BY_MESH = 0.1


class _Driven(NamedTuple):
    """A state that was set aside, to be judged when the call ends."""

    rank: float
    strength: float
    model: Model
    m: Floats
    applied: Floats | None
    torque: Floats | None


def _sum_of(field: FieldCache, role: Role) -> Floats | None:
    fields = [h for part, h in field.latest_fields.items() if part.role is role]
    return sum(fields[1:], fields[0].copy()) if fields else None


def largest_angle(model: Model, m: Floats) -> float:
    return largest(model.magnet.comm, model.implicit.stencil.largest_angle(m))


def _has_checks(model: Model) -> bool:
    """With noise, large angles come from the heat, and grow as the mesh gets finer."""
    magnet = model.magnet
    has_exchange = any(each.has_exchange for each in magnet.sublattices)  # J smooths the others
    return has_exchange and not (model.noise or magnet.is_rescaled)


def _natural_length(field: FieldCache) -> float:
    """√(A/K) or the exchange length, whichever is shorter, in the mesh's unit.

    With sublattices, A is that of the Néel vector, K is their sum, and the stray field is that of
    the net moment. J is implicit, so it is not among the fields that count as anisotropy.
    """
    magnet, local, anisotropy = field.magnet, _sum_of(field, Role.LOWER_ORDER), 0.0
    unknowns = magnet.mesh.unknowns
    if local is not None:
        forces = magnet.split(magnet.moments * np.linalg.norm(local, axis=1)).sum(axis=0)
        anisotropy = largest(magnet.comm, (forces / magnet.net.moments).max(initial=0))
    net_squares = unknowns.with_ghosts((net_at_unknowns(magnet, field.m) ** 2).sum(axis=1))
    stray = magnet.Ms * corner_means(unknowns.cells, net_squares) * bool(field.model.long_range)
    stiffness = np.where(magnet.A > 0, 2 * magnet.A, np.inf)
    inverse_squares = magnet.Ms * np.maximum(anisotropy, stray) * magnet.density_unit / stiffness
    return 1 / (
        magnet.mesh.unit * math.sqrt(largest(magnet.comm, inverse_squares.max(initial=0))) or 1e-300
    )


class MeshChecks:
    """The checks of one simulation. It gets each kind of warning once."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._driven: _Driven | None = None
        self._steps = self._requests = 0
        self._angle = 0.0  # the last that was checked
        self._next_look, self._weakest = 1, math.inf
        self._model: Callable[[], Model | None] = lambda: None
        self._calls, self._is_due = 0, True
        self._coupling: tuple[Magnet, float] | None = None

    def _warn(self, kind: str, magnet: Magnet, message: str) -> None:
        self._warned.add(kind)
        warn(magnet.comm, message, ResolutionWarning)

    def begin_call(self, model: Model) -> None:
        """Count the call, and forget any state that an interrupted one has set aside."""
        self._driven, self._angle = None, 0.0
        self._calls = self._calls + 1 if self._model() is model else 1
        self._is_due = self._calls.bit_count() == 1  # the calls 1, 2, 4, 8, … with these terms
        self._model = weakref.ref(model)

    def check_angle(self, field: FieldCache, angle: float, t: float | None = None) -> None:
        """For the largest angle between neighbours in degrees, and in a run the time in seconds."""
        self._angle = angle
        if angle > COARSE_ANGLE and "angle" not in self._warned and _has_checks(field.model):
            when, doubt = (
                (f" at t = {t:g} s", ", unless the time step is unstable") if t else ("", "")
            )
            message = (
                f"The angle between neighbouring vertices is {angle:.0f}°{when}, so the mesh does "
                f"not resolve this state{doubt}. {_resolving(field, field.m, angle)}"
            )
            self._warn("angle", field.magnet, message)

    def after_step(self, field: FieldCache, t: float) -> None:
        """Look at the state now and then, since a pulse is over when the run ends."""
        self._steps += 1
        if not self._steps % _STEPS_BETWEEN_LOOKS and _has_checks(field.model):
            self.check_angle(field, largest_angle(field.model, field.m), t)
            self._is_due = True
            if field.model.driven:
                self.note_drive(field)

    def note_drive(self, field: FieldCache, *, in_sweep: bool = False) -> None:
        """Set the state of the last `check_angle` aside for `check_pinning`, if it decides.

        In a run that is the one with the strongest drive, since any weaker one may be part of a
        rising pulse. In a sweep it is the one whose field is weakest against the pinning.
        """
        model, magnet, angle = field.model, field.magnet, self._angle
        if not (self._is_due or in_sweep) or angle < _SMOOTH_ANGLE:
            return
        if self._warned & {"angle", "pinning"} or not _has_checks(model):
            return
        applied, torque = _sum_of(field, Role.APPLIED), _sum_of(field, Role.TORQUE)
        if torque is not None and (strength := magnet.largest_length(torque)) > _NO_DRIVE:
            excess = math.inf  # only a small part of a torque may push
        elif applied is not None and (strength := magnet.largest_length(applied)) > _NO_DRIVE:
            least = strength * (1.0 if len(magnet.sublattices) == 1 else _LEAST_NET)
            torque, excess = None, self._most_pinning(magnet, angle) / (_RIVALS * least)
            # A field that varies in space may be weak at the texture.
            parts = (each for part in model.applied for each in parts_of(part).values())
            excess = excess if all(isinstance(each, FixedField) for each in parts) else math.inf
        else:
            return
        rank = min(excess, 1e100) if in_sweep else strength
        if self._driven is None or rank >= self._driven.rank:
            m = field.m.copy() if excess > 1 else field.m[:0]
            self._driven = _Driven(rank, strength if excess > 1 else 0.0, model, m, applied, torque)

    def _most_pinning(self, magnet: Magnet, angle: float) -> float:
        """The pinning field of `pinning.py` if C varied by a quarter from vertex to vertex."""
        if self._coupling is None or self._coupling[0] is not magnet:
            strongest = largest(magnet.comm, magnet.exchange.couplings.max(initial=0))
            self._coupling = magnet, strongest  # about 2 A / (µ0 Ms² h²)
        return self._coupling[1] * math.radians(angle) ** 4 / 16

    def check_pinning(self) -> None:
        """Judge the state that was set aside.

        A script may make thousands of short calls. So this looks at the states number 1, 4, 16 and
        so on, and at any whose drive is less than half as strong as all before.
        """
        driven, self._driven = self._driven, None
        if driven is None or not driven.strength:
            return
        self._requests += 1
        if self._requests < self._next_look and driven.strength > self._weakest / 2:
            return
        self._next_look, self._weakest = 4 * self._requests, min(self._weakest, driven.strength)
        magnet, pinning = driven.model.magnet, Pinning(driven.model, driven.m)
        if not pinning.force:
            return
        push, net = (0.0, 0.0) if driven.applied is None else pinning.push(driven.applied)
        if driven.torque is not None and (by_torque := pinning.push(driven.torque)[0]):
            push = by_torque + net  # a bias field squeezes a texture, and does not move it
        if 0 < _RIVALS * push < pinning.force:
            millitesla = 1e3 * MU0 * magnet.field_unit / pinning.force_per_field
            message = (
                f"The mesh holds a wall or a core with about {millitesla * pinning.force:.2g} mT, "
                f"and the drive pushes it with {millitesla * push:.2g} mT. So it may stick, or "
                f"move too slowly. {_unpinning(pinning, push)}"
            )
            self._warn("pinning", magnet, message)

    def check_state(self, field: FieldCache, t: float | None = None) -> None:
        """All checks, for the state at the end of a call."""
        if _has_checks(field.model):
            self.check_angle(field, largest_angle(field.model, field.m), t)
            self.note_drive(field)
            self.check_pinning()

    def check_gradient(self, model: Model, m: Floats, load: Floats, change: Floats) -> None:
        """For the gradient of a mean at the minimum m, which the mean's load moves by `change`.

        If that shifts a texture which only the mesh holds, the gradient measures the mesh.
        """
        if "gradient" in self._warned or not _has_checks(model):
            return
        magnet, angle = model.magnet, largest_angle(model, m)
        work = float(total(magnet.comm, np.vdot(load, change)))
        square = magnet.total_moment * magnet.inner(change, change)
        stiffest = _WIDTHS * self._most_pinning(magnet, angle)
        if angle < _SMOOTH_ANGLE or _HELD_BY_MESH * work >= stiffest * square:
            return
        if not (pinning := Pinning(model, m)).force:
            return
        force, shift = pinning.shift_by(load, change)
        if (
            force * shift > _BY_SHIFT * work
            and pinning.force * shift > _HELD_BY_MESH * force * pinning.width
        ):
            message = (
                "The mesh holds a wall or a core with about "
                f"{1e3 * MU0 * magnet.field_unit * pinning.field:.2g} mT, and little else does. "
                "The result changes as it moves, so this gradient measures the mesh. Hold it by a "
                "notch or a pinning site, or take a mean that does not depend on its place."
            )
            self._warn("gradient", magnet, message)

    def check_modes(self, field: FieldCache, modes: Modes) -> None:
        self._check_waves("modes", field, modes, _COARSE_MODE)

    def check_response(self, field: FieldCache, response: Wave) -> None:
        self._check_waves("response", field, [response], _COARSE_RESPONSE)

    def _check_waves(self, kind: str, field: FieldCache, waves: Iterable[Wave], text: str) -> None:
        """Warn of the first wave that varies on the scale of the cells."""
        if kind in self._warned or not _has_checks(field.model):
            return
        self.check_angle(field, largest_angle(field.model, field.m))
        for wave in waves:
            if h := _size_for(wave):
                message = text.format(frequency=readable_frequency(wave.frequency), h=h)
                self._warn(kind, field.magnet, message)
                return

    def check_barrier(
        self, field: FieldCache, start: Floats, saddles: list[Floats], height: float
    ) -> None:
        """For the first minimum, the saddles, and the barrier's height in the magnet's unit."""
        model = field.model
        if "barrier" in self._warned or not _has_checks(model):
            return
        places = [("At a saddle", m, _COARSE_SADDLE) for m in saddles]
        for place, m, limit in [*places, ("At the first minimum", start, COARSE_ANGLE)]:
            if (angle := largest_angle(model, m)) > limit:
                message = (
                    f"{place} the angle between neighbouring vertices is {angle:.0f}°, so the "
                    f"barrier depends on the mesh. {_resolving(field, m, angle)} If the path leads "
                    "through a Bloch point, which no mesh resolves, lead it another way with via."
                )
            elif angle < _SMOOTH_ANGLE:
                continue
            elif (pinning := Pinning(model, m)).force * pinning.width > _RIVALS * height:
                joules, force = field.magnet.energy_unit, height / pinning.width
                message = (
                    "The mesh holds a wall or a core with about "
                    f"{joules * pinning.force * pinning.width:.2g} J, so it may make this "
                    f"barrier of {joules * height:.2g} J. {_unpinning(pinning, force)}"
                )
            else:
                continue
            self._warn("barrier", field.magnet, message)
            return


def _size_for(wave: Wave) -> str | None:
    """The size of cells that would resolve a wave, or None if the mesh does."""
    rough, size = roughness(wave._magnet, wave._values, wave.k * wave.mesh.unit)
    return rounded_down(size * math.sqrt(_ADVISED_ROUGHNESS / rough)) if rough > _ROUGH else None


def _resolving(field: FieldCache, m: Floats, angle: float) -> str:
    """Advice for a state that is not resolved."""
    h = _ADVISED_TURN / fastest_turn(field.magnet, m)
    if angle > _COLLAPSED:
        h = min(h, LARGEST_TURN * _natural_length(field))
    return f"Cells of h = {rounded_down(h)} would do where m turns fastest."


def _unpinning(pinning: Pinning, push: float) -> str:
    """Advice for a texture that is held. On irregular cells the force falls about as h³."""
    h = pinning.size * min(_RIVALS**3 * push / pinning.force, 1) ** (1 / 3)
    return f"Cells of h = {rounded_down(h)} would do. A regular mesh pins far less."
