"""The frame of a simulation: it steers each step, and says where the parameters are read.

Positions along the track are in metres. The *shift* is how far the mesh has travelled. The
*placement* is the shift rounded to a quarter of a cell, and the *offset* is that as a vector. The
*place* is where the texture is on the mesh; `steering.py` says where it should be.
"""

import collections
import functools
import math
from typing import Any

import numpy as np

from ...integrators.driver import Driver
from ...integrators.stepper import fixed_step
from ...model.cache import FieldCache
from ...model.model import Model
from ...support.errors import InputError
from ...support.parallel import warn
from ...support.types import Floats
from ...terms.stray import StrayField
from .locating import Location, Locator
from .magnon_speed import magnon_speed
from .passing import Passing, require_currents_along
from .steering import RESCALED_RESPONSE_TIME, RESPONSE_TIME, ROOM, STEPS_IN_A_RESPONSE, Motion

# Parameters are read again each time the mesh has moved by this share of a cell. So they are
# misplaced by at most half of it.
_STRIDE = 1 / 4
# While parameters pass by, the steering ignores a lag below this share of a cell. It must exceed
# their misplacement; see `Motion.aimed`.
_PLAY = 1 / 2
_STEPS_KEPT = 300  # an unstable run goes back by up to 256 steps

_WARNINGS = {
    "none": "MovingFrame finds no wall or skyrmion at t = {t:g} s, so it rests until there is one.",
    "lost": "MovingFrame has lost the wall or skyrmion at t = {t:g} s, and rests. It has "
    "collapsed, has left the mesh, or is hidden by noise.",
    "finite": "MovingFrame needs StrayField(endless=direction), with its own direction. Otherwise "
    "the charges on the ends of the mesh travel with the texture, and change its speed.",
    "ends": "MovingFrame may lose the texture: at t = {t:g} s, m is not uniform near the ends of "
    "the mesh. Start with the texture in the middle, or use a longer mesh.",
}


class Frame:
    """Where the mesh is in the laboratory. Without a `MovingFrame` it stays where it is.

    Attributes:
        motion: Its shift, and the steering's memory.
        direction: That of the last `MovingFrame`, if there was one.
        cell: The mean length of a cell along it, in metres.
        warned: A key for each warning that has been given.
    """

    _model: Model

    def __init__(self) -> None:
        self.motion, self.direction = Motion(), np.zeros(3)
        self._earlier = collections.deque[tuple[float, Motion]](maxlen=_STEPS_KEPT)
        self.warned: set[str] = set()
        self._response = self.cell = self._placement = 0.0
        self._room = self._magnon_speed = self._top_speed = math.inf
        self._has_charged_ends, self._shares = False, (0.0, 0.0)

    def take_model(self, model: Model) -> None:
        """Call for each new model."""
        if model.frame:
            require_currents_along(model.terms, model.frame.track.direction)
        if model.frame and not np.allclose(model.frame.track.direction, self.direction, atol=1e-9):
            if self.motion.shift:
                raise InputError(
                    "MovingFrame must keep its direction once the mesh has moved. For another "
                    "direction, make a new Simulation and hand it this one's state as m."
                )
            self.direction, self.motion = model.frame.track.direction, Motion()
        if model.frame:
            magnet, track = model.magnet, model.frame.track
            self.cell = track.spacing * magnet.mesh.unit
            self._magnon_speed = magnon_speed(magnet, track)
            is_fast = len(magnet.sublattices) > 1
            self._room = ROOM * track.length * magnet.mesh.unit if is_fast else math.inf
            self._has_charged_ends = any(
                term.endless is None or not np.allclose(np.cross(term.endless, self.direction), 0)
                for term in model.terms
                if isinstance(term, StrayField)
            )
        else:
            self.motion = self.motion.at_rest()
        self._model = model
        for name in ("_locator", "passing"):
            vars(self).pop(name, None)

    @functools.cached_property
    def _locator(self) -> Locator:
        return Locator(self._model)

    @functools.cached_property
    def passing(self) -> Passing:
        return Passing(self._model)

    def update_placement(self) -> bool:
        """Round the shift to whole strides for `offset`. Return whether that has changed it."""
        stride = _STRIDE * self.cell
        old, self._placement = self._placement, round(self.motion.shift / stride) * stride
        return self._placement != old

    @property
    def offset(self) -> Floats:
        """What is added to x in the users' functions, in metres."""
        return self._placement * self.direction

    def begin_step(self, field: FieldCache, driver: Driver, t: float) -> None:
        """Steer the step from t seconds on. `end_step` must follow, even if the step fails."""
        magnet, stepper = field.magnet, driver.stepper
        unit, location = magnet.time_unit, self._locator.locate(field.m)
        seen = location or self.motion  # without any weight, the averages stay as they are
        self._shares = seen.behind, seen.ahead
        if self.motion.sees_noise:
            location = None
        self._check(location, t)
        place = location.place if location else None
        self._earlier.append((t, self.motion))
        self.motion = self.motion.aimed(place, _PLAY * self.cell)

        longest = RESCALED_RESPONSE_TIME * unit if magnet.is_rescaled else RESPONSE_TIME
        self._response = self.motion.response_time(longest, self._room)
        advection, scale = field.model.frame, unit / magnet.mesh.unit
        if stepper.proposal is None:
            dt = fixed_step(driver.integrator)
            self._response = max(self._response, STEPS_IN_A_RESPONSE * dt)
        else:
            stepper.proposal = min(stepper.proposal, self._response / STEPS_IN_A_RESPONSE / unit)
            advection.measure(field.m, self.motion.speed * scale)
        self._top_speed = self.motion.top_speed(self._magnon_speed, self._response, self._room)
        acceleration = self.motion.acceleration(self._response, self._top_speed)
        advection.motion = t / unit, self.motion.speed * scale, acceleration * scale * unit
        field.motion_changed()

    def end_step(self, field: FieldCache, dt: float) -> None:
        """dt is the time in seconds by which m has advanced."""
        field.model.frame.motion = None
        field.motion_changed()
        self.motion = self.motion.after(dt, self._response, self._top_speed, self._shares)

    def go_back(self, t: float) -> None:
        """To the start of one of the last steps."""
        if self._model.frame:
            self.motion = next((m for time, m in reversed(self._earlier) if time == t), self.motion)
            self.update_placement()

    def start_again(self) -> None:
        """For a state that the user has set. Its texture is sought, and warned of, anew."""
        self.motion = self.motion.at_rest()
        self.warned -= {"lost", "ends"}

    def _check(self, location: Location | None, t: float) -> None:
        if location is None:
            if self.motion.anchor is not None:
                self.warned.add("none")  # the next steps would only repeat this warning
            self._warn("none" if self.motion.anchor is None else "lost", t)
            return
        if location.is_at_end:
            self._warn("ends", t)
        if self._has_charged_ends:
            self._warn("finite", t)

    def _warn(self, kind: str, t: float) -> None:
        if kind not in self.warned:
            self.warned.add(kind)
            warn(self._model.magnet.comm, _WARNINGS[kind].format(t=t))

    def saved(self) -> dict[str, Any]:
        """The optional entry of a checkpoint's header."""
        if not self.direction.any():
            return {}
        axis = {"direction": self.direction.tolist(), "placement": self._placement}
        return {"frame": {"motion": self.motion._asdict(), **axis}}

    def restore(self, header: dict[str, Any]) -> None:
        if stored := header.get("frame"):
            self.motion, self._placement = Motion(**stored["motion"]), stored["placement"]
            self.direction = np.array(stored["direction"])
