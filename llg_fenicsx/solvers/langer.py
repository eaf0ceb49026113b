"""Langer's rate of escape over a saddle: λ / 2π · √(det H_minimum / |det H_saddle|) · exp(−ΔE/kT).

λ is the rate at which the damped motion leaves the saddle. The roots of the determinants compare
how many states lie within kT of the saddle and of the minimum.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import i0e

from ..numerics.linalg.determinant import dense_log_determinant, log_determinant_ratio
from ..numerics.linalg.subspace import Vector, length, products
from ..support.errors import InputError
from ..support.types import Floats, Ints
from .hessian import Hessian
from .inverse import lifted
from .landscape import Landscape
from .response import escape_rate
from .symmetry import carried_frames, count_saddles, turning

DENSE = 3000  # numbers in a vector, up to which determinants are exact
_SOFT = 6  # curvatures that are found one by one
_WANTED = 0.02  # the standard error of the logarithm of the ratio of determinants
_WIDEST = 1.0  # radians of thermal motion, beyond which a parabola is no fit to the energy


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

    @functools.cached_property
    def saddles(self) -> int:
        downhill = self._top.to_field(self._top_modes[1][0])
        return count_saddles(self._landscape, self._well.m, self._top.m, downhill, self._report)

    @functools.cached_property
    def _ring(self) -> float:
        """If the saddle's softest way sideways turns it about an axis: the length of one radian."""
        comm, sideways = self._top.comm, self._top_modes[1][1]
        for change in turning(self._landscape, self._well.m, self._top.m):
            x = self._top.from_field(change)
            if abs(products(comm, x, sideways)) > 0.95 * (size := length(comm, x)):
                return size
        return 0.0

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
        # Along a ring of saddles the energy is taken as A cos 2φ, and integrated exactly.
        depth = abs(top[1]) * self._ring**2 / (4 * kT)
        on_ring = self._ring > 0 and depth < 2
        kept = [i for i in range(len(top)) if not (on_ring and i == 1)]
        for curvature, x in zip(well, well_directions, strict=True):
            self._require_parabola(self._well, curvature, x, kT)
        for i in kept:
            self._require_parabola(self._top, top[i], top_directions[i], kT)
        weight = float(saddles or (1 if on_ring else self.saddles))
        if on_ring:
            weight *= self._ring * math.sqrt(2 * math.pi / kT) * i0e(depth)
        ratio = np.log(well).sum() - np.log(abs(top[kept])).sum() + self.stiff_ratio[0]
        return math.log(weight * self._rate / (2 * math.pi)) + ratio / 2 - self.height / kT
