"""The motion of the frame, which follows the texture as a critically damped servo does.

With the lag e of the frame behind the texture, its speed v obeys

    v′ = 3p (u + p e − v),   u′ = p² e / 3.

u becomes the texture's steady speed, so a steady motion is followed with no lag. All three poles
lie at −p. After the texture's speed jumps by V, the lag is V t (1 + p t) exp(−p t), which is at
most 0.84 V / p. No derivative of e is needed, so noise in it is smoothed.

A wall in an antiferromagnet may start at 10 km/s, and would outrun that. So with sublattices p
rises with the speed and with the lag (`Motion.response_time`). A slow wall keeps its long steps. To
catch up, the frame must be faster than the wall, but it stays slower than the magnons
(`magnon_speed.py`).

v′ is held during a step. The speed is then continuous, and the shift is its exact integral. Any v
gives the same physics in the laboratory; the steering decides only where on the mesh the texture
is. All quantities are in SI.
"""

import math
from typing import NamedTuple

# 1/p. A wall that starts at 1000 m/s then gets 17 nm ahead. A shorter time would need steps below
# 1/(γ Ms), which the stray field allows, in common materials.
RESPONSE_TIME = 20e-12
RESCALED_RESPONSE_TIME = 4.0  # in 1/(γ Ms), for a problem in which seconds mean nothing
STEPS_IN_A_RESPONSE = 4  # at the least, so that 3 p dt < 1 and v does not overshoot
# With sublattices, the frame travels at most this share of the mesh's length in the time 1/p. A
# texture in the middle then stays clear of the outer fifths when its speed jumps.
ROOM = 0.1
_CALM_LAG = 0.25  # of that room. A larger lag shows a jump in speed before the frame has followed.
_SHARE_OF_MAGNONS = 0.97  # of their speed, which the frame may reach
_OUTRUN = 2.0  # a texture that gets this many rooms ahead is evidently not bound by that speed
# Noise alone has 0.2 of the weight near each end (`locating.py`), so this much means that half the
# weight is noise. Its centroid stays where it is on the mesh, and a frame that chased it would get
# faster for ever.
_SHARE_OF_NOISE = 0.1


def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Motion(NamedTuple):
    """All that the steering remembers. Checkpoints store it.

    Attributes:
        shift, speed: Of the frame, along its direction.
        steady_speed: u.
        anchor: The place on the mesh at which the texture is held, once one has been found.
        goal: The shift that would put the texture there.
        has_play: Whether the goal ignores small movements; see `aimed`.
        behind, ahead: Those of `Location`, averaged over the last 1/p.
    """

    shift: float = 0.0
    speed: float = 0.0
    steady_speed: float = 0.0
    anchor: float | None = None
    goal: float = 0.0
    has_play: bool = False
    behind: float = 0.0
    ahead: float = 0.0

    @property
    def sees_noise(self) -> bool:
        """Whether the weight has been spread along the whole mesh, as no texture is."""
        return min(self.behind, self.ahead) > _SHARE_OF_NOISE

    def at_rest(self) -> "Motion":
        """For another state, whose texture is yet to be found."""
        return Motion(self.shift, goal=self.shift, has_play=self.has_play)

    def aimed(self, place: float | None, play: float) -> "Motion":
        """With the goal for a texture at this place on the mesh, or with a halt for none.

        Parameters pass by in small jumps. A frame that followed a pinned texture exactly would go
        to and fro across one such jump for ever. So the goal then moves only if it is further off
        than `play`.
        """
        if place is None:
            return self._replace(steady_speed=0.0, anchor=None, goal=self.shift)
        anchor = place if self.anchor is None else self.anchor
        exact, play = self.shift + place - anchor, play * self.has_play
        goal = min(max(self.goal, exact - play), exact + play)
        return self._replace(anchor=anchor, goal=goal)

    def response_time(self, longest: float, room: float) -> float:
        """1/p, for a texture that should lag by less than the length `room`."""
        lag = (self.goal - self.shift) / (_CALM_LAG * room)
        return longest / max(1.0, longest * abs(self.speed) / room, lag**2)

    def top_speed(self, of_magnons: float, response: float, room: float) -> float:
        """The most that the frame may have, for that of the magnons."""
        excess = max(abs(self.goal - self.shift) - _OUTRUN * room, 0.0)
        return _SHARE_OF_MAGNONS * of_magnons + excess / response

    def acceleration(self, response: float, top_speed: float) -> float:
        wanted = _within(self.steady_speed + (self.goal - self.shift) / response, top_speed)
        return 3 * (wanted - self.speed) / response

    def after(
        self, dt: float, response: float, top_speed: float, shares: tuple[float, float]
    ) -> "Motion":
        """After a step of dt, for the response time 1/p and the present `behind` and `ahead`."""
        kept = math.exp(-dt / response)
        gain = dt * self.acceleration(response, top_speed)
        steady_speed = self.steady_speed + dt * (self.goal - self.shift) / (3 * response**2)
        return self._replace(
            shift=self.shift + dt * (self.speed + gain / 2),
            speed=self.speed + gain,
            steady_speed=_within(steady_speed, top_speed),
            behind=kept * self.behind + (1 - kept) * shares[0],
            ahead=kept * self.ahead + (1 - kept) * shares[1],
        )
