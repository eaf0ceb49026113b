"""The partial derivatives of a model by its variables p, at states that the caller gives.

The force on the unknown i is F_i = moments_i · h_i(m, t), and Gilbert's equation reads

    s_i ṁ − d_i m × ṁ = −m × F_i,   with s = moments / γ and d = α s.

An adjoint method writes the gradient of its result as a weighted sum of the derivatives of E, F, s
and d, and `Sensitivity` adds those up. Everything is in the magnet's units, which are held fixed
even if Ms or γ is a variable.

The code calls s the spins, since a moment over γ is an angular momentum.
"""

from typing import Any

import numpy as np

from ...magnet.variable import Variable
from ...support.types import Floats
from ..constraints import along
from ..contribution import DEFAULT_RTOL, Applied, Contribution
from ..coupling import LocalCoupling
from ..linked import Linked
from ..model import Model
from ..on_sublattices import parts_of
from . import quadratic
from .checks import checked_variables
from .densities import AssembledSlope, PointwiseSlope
from .drift import DriftIntegral, DriftSlope
from .links import LinkSlope
from .lumped import AppliedSlope, Lumped, Weights
from .objective import Objective
from .slope import Slope
from .stray import KnownStray, StraySlope, StraySolution
from .totals import Totals


class Sensitivity:
    """Adds up derivatives by the variables. All ranks make every call together.

    Arrays are real, with a row for each of this rank's unknowns, and m need not have unit length.
    The part along m that `LocalCoupling` adds to the field is left out of F and of F′.

    Args:
        by: A `Variable`, or a list of them. One that the model does not use is refused.
        objective: The result, if that is a mean. Its parameters may hold variables too.
    """

    def __init__(self, model: Model, by: Any, objective: Objective | None = None) -> None:
        self._magnet = magnet = model.magnet
        self._model, self._is_single = model, isinstance(by, Variable)
        self.variables = checked_variables(model, by, objective)
        readings = model.readings | (objective.uses.in_parameters if objective else {})
        self._totals = totals = Totals(magnet.comm, self.variables, readings)
        self._weights = [Weights(each, totals) for each in magnet.sublattices]
        pairs = list(zip(magnet.sublattices, self._weights, strict=True))
        self._damping = [Lumped(each.parameters["alpha"], w.spin, totals) for each, w in pairs]
        noise = model.noise
        self._heat = [Lumped(noise.parameter, w.spin, totals) for _, w in pairs] if noise else []
        found = [
            (each, self._slope_of(each, number or 0))
            for _, part in model.parts
            for number, each in parts_of(part).items()
        ]
        self._local = [slope for _, slope in found if slope]
        self._couplings = [
            (p, slope) for p, slope in found if slope and isinstance(p, LocalCoupling)
        ]
        self._stray: StraySlope | None = None
        if any(each.Ms.is_needed for each in self._weights):
            for part in model.long_range:
                part.require_slope_by_Ms()
                part.prepare()
                self._stray = StraySlope(part, [each.Ms for each in self._weights])
        self._slopes = [*self._local, *filter(None, [self._stray])]

    def _slope_of(self, part: Contribution, number: int) -> Slope | None:
        """The fastest way for one sublattice's contribution, or None if it has no variable."""
        magnet, totals, integral = self._magnet, self._totals, part.integral
        if isinstance(part, Applied):
            weight = self._weights[number].Ms
            if totals.needs(part.parameter) or weight.is_needed:
                return AppliedSlope(magnet, number, part, weight, totals)
        if isinstance(part, Linked) and any(totals.needs(each.parameter) for each in part.values):
            return LinkSlope(part, totals)
        if integral is None:
            return None
        density = integral.density
        used = (key for key, symbol in density.symbols.items() if symbol in density.inputs)
        if not (keys := [key for key in used if totals.needs(density.parameters[key])]):
            return None
        if density.is_local:
            return PointwiseSlope(magnet, number, part, keys, totals)
        if isinstance(integral, DriftIntegral):
            return DriftSlope(magnet, number, integral, keys, totals)
        if quadratic.suits(integral, keys):
            return quadratic.QuadraticSlope(magnet, number, integral, keys[0], totals)
        return AssembledSlope(magnet, number, integral, keys, totals)

    @property
    def needs_stray_fields(self) -> bool:
        """Whether `add_force` uses the stray fields of m and v, as it does for a variable Ms."""
        return self._stray is not None

    def stray_solution(self, x: Floats, rtol: float = DEFAULT_RTOL) -> StraySolution:
        """The stray field of x, in a form that spares `add_force` a solve on any mesh."""
        if self._stray:
            return self._stray.solution(x, rtol)
        self._model.add_fields(self._model.long_range, x, 0.0, field := np.zeros_like(x), rtol)
        return StraySolution(field, None)

    def add_energy(self, m: Floats, t: float, weight: float = 1.0) -> None:
        """Add weight · ∂E/∂p."""
        for slope in self._slopes:
            slope.add(m, t, m, weight, 0.0)

    def add_objective(self, objective: Objective, m: Floats, t: float, weight: float = 1.0) -> None:
        """Add weight · ∂J/∂p at a fixed m, for the mean J that this was made with."""
        for number, part in parts_of(objective.part).items():
            if slope := self._slope_of(part, number or 0):
                slope.add(m, t, m, weight * objective.scale, 0.0)
                slope.flush()

    def add_force(
        self,
        m: Floats,
        t: float,
        v: Floats,
        weight: float = 1.0,
        *,
        stray_of_m: KnownStray = None,
        stray_of_v: KnownStray = None,
    ) -> None:
        """Add weight · ∂/∂p Σ v_i · F_i(m, t), for the energies and the torques.

        Stray fields that the caller knows spare their solves. A plain field is enough for thin
        layers with the FFT, and a `stray_solution` always is.
        """
        self.add_local_force(m, t, v, weight)
        self.add_stray_force(m, v, weight, stray_of_m=stray_of_m, stray_of_v=stray_of_v)

    def add_local_force(self, m: Floats, t: float, v: Floats, weight: float = 1.0) -> None:
        """The part of `add_force` without the stray field."""
        for slope in self._local:
            slope.add(m, t, v, 0.0, weight)

    def add_force_along_m(self, m: Floats, t: float, v: Floats) -> None:
        """Add the derivative of the part −c m that `add_force` leaves out, for a v not normal to m.

        With m along one axis in all sublattices, the force of J is −J m, and d has none along it.
        """
        for part, slope in self._couplings:
            axis = np.zeros_like(m) + np.eye(3)[0]
            shares = np.tile(part.slope_of_c(t), len(self._magnet.sublattices))
            slope.add(axis, t, shares[:, None] * along(m, v) * axis, 0.0, 1.0)

    def add_stray_force(
        self,
        m: Floats,
        v: Floats,
        weight: float = 1.0,
        *,
        stray_of_m: KnownStray = None,
        stray_of_v: KnownStray = None,
    ) -> None:
        """The stray field's part of `add_force`. It is linear in m and in v."""
        if self._stray:
            self._stray.add_force(m, v, weight, stray_of_m, stray_of_v)

    def add_curvature(self, m: Floats, t: float, u: Floats, v: Floats, weight: float = 1.0) -> None:
        """Add weight · ∂/∂p Σ u_i · (F′(m) v)_i."""
        for slope in self._slopes:
            slope.add_curvature(m, t, u, v, weight)

    def add_bloch_links(self, m: Floats, t: float, k: Floats, u: Any, weight: float) -> None:
        """`Interlayer`'s part of `add_curvature` of conj(v) and v, with v = exp(i k · x) u."""
        for slope in self._local:
            if isinstance(slope, LinkSlope):
                slope.add_bloch_curvature(m, t, k, u, weight)

    def add_bloch_stray(self, waves: Any, k: Floats, u: Any, weight: float) -> None:
        """The stray field's part of the same. `waves` comes from ``Stray.for_bloch_waves``."""
        if self._stray:
            self._stray.add_bloch_curvature(waves, k, u, weight)

    def add_moments(self, w: Floats) -> None:
        """Add ∂/∂p Σ w_i moments_i."""
        for weights, own in zip(self._weights, self._magnet.split(w), strict=True):
            weights.Ms.by_lumped += own

    def add_spins(self, w: Floats) -> None:
        """Add ∂/∂p Σ w_i s_i."""
        for weights, own in zip(self._weights, self._magnet.split(w), strict=True):
            weights.spin.by_lumped += own

    def add_damping(self, w: Floats, t: float) -> None:
        """Add ∂/∂p Σ w_i d_i."""
        for lumped, own in zip(self._damping, self._magnet.split(w), strict=True):
            lumped.add(own, t * self._magnet.time_unit)

    def add_temperature(self, w: Floats, t: float) -> None:
        """Add ∂/∂p Σ w_i T_i, where T_i is the mean in kelvins with the spins as weights."""
        magnet, noise = self._magnet, self._model.noise
        if not (noise and any(lumped.is_needed for lumped in self._heat)):
            return
        per_spin = w * magnet.rows_of(None) * magnet.gamma / magnet.moments
        for lumped, own in zip(self._heat, magnet.split(per_spin), strict=True):
            lumped.add(own, t * magnet.time_unit)
        self.add_spins(-per_spin * noise.T.at(t))

    def result(self) -> Any:
        """The sum for each variable, shaped like its value, per SI unit of it.

        It is a list, unless `by` was a single variable. A number has a float.
        """
        for slope in self._slopes:
            slope.flush()
        for lumped in self._damping + self._heat:
            lumped.flush()
        for weights in self._weights:
            weights.flush()
        results = [each if each.ndim else float(each) for each in self._totals.result()]
        return results[0] if self._is_single else results
