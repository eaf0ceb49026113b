"""`Pattern`: a shape as a density of material in each cell, which `optimise` can change.

Three steps lead from the free values p in [0, 1] to the density ρ. They are smoothed to u, which
removes details that are smaller than a radius; see `mesh/smoothing.py`. Then u is pushed towards 0
and 1 by the projection

    s = 1/2 + tanh(β (u − 1/2)) / 2 tanh(β/2),

whose sharpness β rises during the search. Last, ρ = least + (1 − least) s. In topology
optimisation the first two steps are called the filter and the projection.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..mesh.mesh import Mesh
from ..mesh.regions import Regions, region_numbers
from ..mesh.smoothing import Smoothing
from ..support import checks
from ..support.errors import InputError, ResolutionWarning
from ..support.parallel import total, warn
from ..support.types import Floats
from .variable import Derived, Variable

# The sharpnesses that `optimise` goes through. At the first, the projection is almost a straight
# line, so material can appear anywhere. The last is black and white, and has no gradient.
SHARPNESSES = 4.0, 8.0, 16.0, 32.0, 64.0, math.inf
_ROUND_OFF = 1e-9  # so that a uniform 1/2 becomes solid everywhere, and not at random


class Pattern(Variable):
    """A shape to optimise: a free value between 0 and 1 for each cell, and the `density` from it.

    Multiply Ms, A, K, D and any other energy density by the `density`, so that the void holds no
    energy. Give the pattern itself to `Simulation.gradient` and to `optimise`. The latter keeps its
    values between 0 and 1, raises its `sharpness` step by step, and leaves it black and white.
    `plot` draws it.

    Args:
        mesh: The simulation's mesh.
        radius: In metres. The values are smoothed over this distance, so that the shape does not
            depend on the mesh. It should span two cells or more.
        start: One value, an array with one for each cell or column as in `Variable.per_cell`,
            ``f(x)``, or a pattern on another mesh, whose shape and sharpness are then taken over.
        region: Where the shape may change. Elsewhere the density is 1.
        least: The density of the void. Ms must stay positive, so it cannot be 0 there.

    Attributes:
        density: A `Variable` between `least` and 1 for each cell, which follows the pattern.

    Example:
        >>> pattern = llg.Pattern(mesh, 4e-9, start=lambda x: 1.0 * (x[0] < 4e-9))
        >>> material = llg.Material(8e5 * pattern.density, 1.3e-11 * pattern.density, 0.02)
        >>> sim = llg.Simulation(mesh, material, [llg.Zeeman(B=(1, 0, 0))], m=(1, 0, 0))
        >>> pattern.sharpness = np.inf
        >>> round(sim.energies()["zeeman"] / mesh.volume)  # −Ms B in half of the box
        -400400
    """

    is_in_search = False  # Not public. `optimise` knows that black and white has no gradient.

    def __init__(
        self,
        mesh: Mesh,
        radius: float,
        start: Any = 0.5,
        *,
        region: Regions = None,
        least: float = 1e-3,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"Pattern needs a Mesh, but got a {type(mesh).__name__}.")
        self._least = checks.non_negative("least", least)
        if least >= 1:
            raise InputError(f"least must be below 1, but is {least!r}.")
        regions = region_numbers(mesh, "region of Pattern", region)
        _check_radius(mesh, regions, checks.positive("radius", radius))
        is_pattern = isinstance(start, Pattern)
        values = Variable.per_cell(mesh, start._nearest_values if is_pattern else start)
        super().__init__(_checked(values.read().array))
        self.columns, self.shape = values.columns, ()
        self._comm = mesh.comm
        self._smoothing = Smoothing(mesh, regions, radius)
        # A simulation follows only variables, and those are finite. So this holds 1 / β.
        self._softness = Variable(1 / (start.sharpness if is_pattern else SHARPNESSES[0]))
        self._smooth = Derived([self], self._smoothed, self._by_values)
        sources = [self._smooth, self._softness]
        self.density: Variable = Derived(sources, self._density, self._by_smooth)

    @property
    def sharpness(self) -> float:
        """β of the projection, at first 4. Set it to ``np.inf`` for black and white."""
        softness = float(self._softness.read().array)
        return 1 / softness if softness else math.inf

    @sharpness.setter
    def sharpness(self, value: float) -> None:
        is_infinite = isinstance(value, float) and value == math.inf
        self._softness.value = 0 if is_infinite else 1 / checks.positive("sharpness", value)

    @property
    def greyness(self) -> float:
        """The mean of 4 s (1 − s) in the region, with s from 0 in the void to 1 in the solid."""
        return self._mean("greyness")[0]

    @property
    def solid_share(self) -> float:
        """The share of the region's volume that is solid, which is the mean of s."""
        return self._mean("solid_share")[0]

    def gradient(self, of: str) -> tuple[float, Floats]:
        """The `solid_share` or the `greyness`, and its derivative by each of the pattern's values.

        Add them to the function for `optimise`, as a cost for material or for grey.

        Args:
            of: "solid_share" or "greyness".

        Example:
            >>> share, slope = llg.Pattern(mesh, 4e-9).gradient("solid_share")
            >>> print(f"{share:.2f} {slope.sum():.2f}")  # the slope is β / 2 tanh(β/2)
            0.50 2.07
        """
        if not (isinstance(of, str) and of in ("solid_share", "greyness")):
            raise InputError(f'of must be "solid_share" or "greyness", but is {of!r:.80}.')
        mean, by_density = self._mean(of)
        smooth, softness = self._smooth.read().array, self._softness.read().array
        by_smooth = self._by_smooth(by_density, smooth, softness)[0]
        return mean, self._by_values(by_smooth, self.read().array)[0]

    def _mean(self, of: str) -> tuple[float, Floats]:
        """A mean over the region, and its derivative by the density."""
        chosen, weights = self._smoothing.chosen, np.zeros(len(self.volumes))
        weights[chosen] = self.volumes[chosen] / self.volumes[chosen].sum()
        s = (self.density.read().array - self._least) / (1 - self._least)
        values, slopes = (4 * s * (1 - s), 4 - 8 * s) if of == "greyness" else (s, 1.0)
        return float(weights @ values), weights * slopes / (1 - self._least)

    def __repr__(self) -> str:
        cells = len(self._smoothing.chosen)
        return f"<Pattern of {cells} cells, sharpness {self.sharpness:g}, {self.greyness:.0%} grey>"

    def _nearest_values(self, x: Floats) -> Floats:
        chosen = self._smoothing.chosen
        return self.read().array[chosen][KDTree(self.points[chosen]).query(x.T)[1]]

    def _smoothed(self, values: Floats) -> Floats:
        chosen, smooth = self._smoothing.chosen, np.ones_like(values)
        smooth[chosen] = self._smoothing.apply(values[chosen])
        return smooth

    def _by_values(self, gradient: Floats, values: Floats) -> list[Floats]:
        chosen, result = self._smoothing.chosen, np.zeros_like(values)
        result[chosen] = self._smoothing.apply_transposed(gradient[chosen])
        return [result]

    def _density(self, smooth: Floats, softness: Floats) -> Floats:
        return self._least + (1 - self._least) * _projected(smooth, float(softness))[0]

    def _by_smooth(self, gradient: Floats, smooth: Floats, softness: Floats) -> list[Floats]:
        if not softness and not self.is_in_search:
            message = (
                "The gradient by a black and white Pattern is zero, and optimise leaves it so. Set "
                "a finite sharpness first, as in pattern.sharpness = 64."
            )
            warn(self._comm, message)
        slope = (1 - self._least) * _projected(smooth, float(softness))[1]
        return [slope * gradient, np.zeros(())]

    def require_usable(self) -> None:
        """Not public. Only the density may be a parameter, or be calculated with."""
        raise InputError(
            "A Pattern's own values are not smoothed. Calculate with its density, as in "
            "Ms=8e5 * pattern.density."
        )


def _projected(smooth: Floats, softness: float) -> tuple[Floats, Floats]:
    """s and ds/du. Obtuse cells may take u a little beyond 0 or 1, where s is cut off."""
    if not softness:
        return 1.0 * (smooth > 0.5 - _ROUND_OFF), np.zeros_like(smooth)
    step, height = np.tanh((smooth - 0.5) / softness), 2 * math.tanh(0.5 / softness)
    is_within = abs(smooth - 0.5) <= 0.5 + _ROUND_OFF
    return (0.5 + step / height).clip(0, 1), is_within * (1 - step**2) / (softness * height)


def _checked(values: Floats) -> Floats:
    if values.ndim != 1 or values.min() < 0 or values.max() > 1:
        raise InputError("start of Pattern must be one number between 0 and 1 for each cell.")
    return values


def _check_radius(mesh: Mesh, regions: list[int], radius: float) -> None:
    extent = float(np.ptp(mesh.bounds, axis=0).max()) * mesh.unit
    if radius > extent:
        raise InputError(
            f"radius of Pattern is {radius:g} m, but the mesh is only {extent:.3g} m across. Give "
            "it in metres."
        )
    own = np.isin(mesh.cell_regions, regions)
    corners = mesh.vertices.points[mesh.vertices.cells[own]]
    corners[mesh.thin_cells[own], :, 2] = 0  # a thin layer's height needs no resolving
    summed, count = total(mesh.comm, [np.ptp(corners, axis=1).max(axis=1).sum(), own.sum()])
    if radius < (size := summed / count * mesh.unit):
        message = (
            f"radius of Pattern is {radius:.3g} m, but the cells are {size:.3g} m across, so the "
            "shape will depend on the mesh. Use a radius of two cells or more."
        )
        warn(mesh.comm, message, ResolutionWarning)
