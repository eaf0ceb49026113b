"""Langer's rate of escape over a saddle: λ / 2π · √(det H_minimum / |det H_saddle|) · exp(−ΔE/kT).

λ is the rate at which the damped motion leaves the saddle. The roots of the determinants compare
how many states lie within kT of the saddle and of the minimum.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import i0e

from ..numerics.linalg.determinant import dense_log_determinant, log_determinant_ratio
from ..numerics.linalg.subspace import Vector, eigenpairs, length, products
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .hessian import Hessian
from .inverse import lifted
from .landscape import Landscape
from .response import escape_rate
from .symmetry import carried_frames, count_saddles, spun, turning

DENSE = 6000  # numbers in a vector, up to which determinants are exact
_SOFT = 6  # curvatures that are found one by one
_WANTED = 0.02  # the standard error of the logarithm of the ratio of determinants
_WIDEST = 1.0  # radians of thermal motion, beyond which a parabola is no fit to the energy
_SHALLOW = 2.0  # the amplitude of the energy along a turn, in kT, below which no parabola is used


class _Turn(NamedTuple):
    """One radian of it along each soft direction, and how many minima a whole turn has."""

    parts: Floats
    minima: int


def _depths(soft: Floats, turns: list[_Turn], kT: float) -> list[float]:
    """The amplitudes of the cosines, with all other directions left to relax."""
    if not turns:
        return []
    parts = np.array([turn.parts for turn in turns])
    rest = np.linalg.svd(parts)[2][len(parts) :]
    mixed = rest @ soft @ parts.T
    relaxed = parts @ soft @ parts.T - mixed.T @ np.linalg.pinv(rest @ soft @ rest.T) @ mixed
    return [abs(q) / (t.minima**2 * kT) for q, t in zip(relaxed.diagonal(), turns, strict=True)]


def _order_in_space(hessian: Hessian) -> Ints:
    """The place of each number of a vector along a curve that fills the mesh."""
    comm, unknowns = hessian.comm, hessian.landscape.magnet.unknowns
    pieces = comm.gather((unknowns.points[hessian.free], unknowns.ids[hessian.free]))
    answers = None
    if pieces is not None:
        points, ids = map(np.concatenate, zip(*pieces, strict=True))
        pending, ordered = [np.argsort(ids)], []
        while pending:
            if len(members := pending.pop()) <= 2:
                ordered += members.tolist()
                continue
            values = points[members, np.ptp(points[members], axis=0).argmax()]
            members = members[np.argsort(values, kind="stable")]
            half = 2 ** round(math.log2(len(members) / 2))  # so that colours repeat in blocks
            pending += [members[half:], members[:half]]
        answers = np.split(np.argsort(ordered), np.cumsum([len(i) for _, i in pieces])[:-1])
    return (2 * comm.scatter(answers)[:, None] + np.arange(2)).ravel()


class Escape:
    """From the first of some images over the last, which is a saddle. Units are the magnet's."""

    def __init__(
        self, landscape: Landscape, images: list[Floats], report: Callable[[], None]
    ) -> None:
        self._landscape, self._report = landscape, report
        frames = carried_frames(images)
        self._well = Hessian(landscape, images[0], frames[0])
        self._top = Hessian(landscape, images[-1], frames[1])
        self._well_modes, self._top_modes = (h.lowest(_SOFT) for h in (self._well, self._top))
        self.height = landscape.energy(images[-1]) - landscape.energy(images[0])
        mean = landscape.magnet.mean(images[0])
        self._axis = mean / np.linalg.norm(mean) if np.linalg.norm(mean) > 1e-3 else np.zeros(3)
        self._counts: dict[bool, int] = {}

    def _count_saddles(self, *, spins_turn: bool) -> int:
        if spins_turn not in self._counts:
            downhill = self._top.to_field(self._top_modes[1][0])
            states, axis = (self._well.m, self._top.m, downhill), self._axis if spins_turn else None
            self._counts[spins_turn] = count_saddles(self._landscape, *states, axis, self._report)
        return self._counts[spins_turn]

    @functools.cached_property
    def _turns(self) -> dict[str, _Turn]:
        """The turns about the minimum's ⟨m⟩ that lie among the saddle's soft directions."""
        landscape, top, found = self._landscape, self._top, {}
        changes = turning(landscape, self._axis, top.m) if self._axis.any() else []
        for name, change in zip(("body", "spins"), changes, strict=False):
            x = top.from_field(change)
            parts = products(top.comm, self._top_modes[1][1:], x)
            if np.linalg.norm(parts) > 0.9 * length(top.comm, x):
                found[name] = _Turn(parts, 2)
        if len(found) == 2:
            a, b = (turn.parts for turn in found.values())
            if (a @ b) ** 2 > 0.99 * (a @ a) * (b @ b):  # a uniform state has only one
                del found["body"]
        if "spins" in found:
            opposite = top.m + landscape.field.where_free(spun(top.m, self._axis, math.pi) - top.m)
            if landscape.energy(opposite) - landscape.energy(top.m) > 0.01 * self.height:
                found["spins"] = found["spins"]._replace(minima=1)  # as with DMI
        return found

    @functools.cached_property
    def stiff_ratio(self) -> tuple[float, float]:
        """log det H_minimum − log det H_saddle without the soft curvatures, and its error."""
        well, sides = self._well, ((self._well, self._well_modes), (self._top, self._top_modes))
        level = max(abs(curvatures).max() for _, (curvatures, _) in sides)
        a, b = (lifted(h, 0.0, directions, level - values) for h, (values, directions) in sides)
        if well.count <= DENSE:
            logs = [dense_log_determinant(well.comm, times, well.size) for times in (a, b)]
            return logs[0] - logs[1], 0.0

        def signs(seed: int) -> Vector:
            return np.sign(self._landscape.white_noise(seed)[well.free, :2]).ravel()

        order = _order_in_space(well)
        return log_determinant_ratio(well.comm, (a, b), order, signs, _WANTED, self._report)

    @functools.cached_property
    def _rate(self) -> float:
        return escape_rate(self._top, *self._top_modes)

    def _require_parabola(self, hessian: Hessian, curvature: float, x: Vector, kT: float) -> None:
        turn = self._landscape.magnet.largest_length(hessian.to_field(x))
        if abs(curvature) < hessian.resolution(x) or turn**2 * kT > _WIDEST**2 * abs(curvature):
            place, field = ("minimum", "saddle")[hessian is self._top], self._landscape.magnet
            raise InputError(
                f"lifetime needs the energy near the {place} to be a parabola, but it has a zero "
                f"mode there, or nearly: one curvature is only {curvature * field.field_unit:.2g} "
                "A/m, as where a wall or a skyrmion moves freely. The barrier's height is still "
                "right. Pin that motion, or lower T."
            )

    def log_rate(self, kT: float, saddles: int | None) -> float:
        """Through so many saddles alike, or else through those that symmetry gives."""
        (well, well_directions), (top, top_directions) = self._well_modes, self._top_modes
        soft, turns = np.diag(top[1:]), self._turns
        free = {n: t for n, t in turns.items() if _depths(soft, [t], kT)[0] < _SHALLOW}
        parts = np.array([turn.parts for turn in free.values()]).reshape(-1, len(soft))
        # Over a shallow turn the energy is taken as a cosine, and integrated exactly.
        weight = math.sqrt(np.linalg.det(parts @ parts.T))
        for depth in _depths(soft, list(free.values()), kT):
            weight *= math.sqrt(2 * math.pi / kT) * i0e(depth)
        rest = np.linalg.svd(parts)[2][len(parts) :] if free else np.eye(len(soft))
        curvatures, columns = eigenpairs(self._top.comm, rest @ soft @ rest.T)
        sideways = zip(curvatures, columns.T @ rest @ top_directions[1:], strict=True)
        for curvature, x in zip(well, well_directions, strict=True):
            self._require_parabola(self._well, curvature, x, kT)
        for curvature, x in ((top[0], top_directions[0]), *sideways):
            self._require_parabola(self._top, curvature, x, kT)
        if saddles is None and "body" in free:  # the turn makes all but the other sense of a wall
            saddles = turns["spins"].minima if "spins" in turns.keys() - free.keys() else 1
        weight *= saddles or self._count_saddles(spins_turn="spins" in free)
        ratio = np.log(well).sum() - np.log(abs(np.append(curvatures, top[0]))).sum()
        ratio += self.stiff_ratio[0]
        return math.log(weight * self._rate / (2 * math.pi)) + ratio / 2 - self.height / kT
