"""The gradient of a Bloch mode's frequency, by the formulas of `adjoint/equilibrium.py`.

The variables and the minimum stay periodic. Each formula has the wave v = exp(i k · x) u once and
its conjugate once, so the phase cancels wherever both are taken at one place. Elsewhere the terms
are treated as in `bloch.py`: the local ones on the opened cell, and `Interlayer` and the stray
field with phases of their own.
"""

from typing import Any

from ...magnet.variable import Variable
from ...model.sensitivity.sensitivity import Sensitivity
from ...support.types import Floats
from ..adjoint import equilibrium
from ..adjoint.frequency import FrequencyGradient
from .bloch import BlochHessian


class BlochFrequencyGradient(FrequencyGradient):
    _hessian: BlochHessian

    def __init__(self, hessian: Any, by: Any) -> None:
        super().__init__(hessian, by)
        self._periodic, opened = hessian.lattice.hessian, hessian.lattice.model
        self._is_single = isinstance(by, Variable)
        # An applied field is not among the opened cell's terms, and so neither is its variable.
        local = [each for each in self._sensitivity.variables if each in opened.readings]
        self._local = Sensitivity(opened, local) if local else None

    def _add_curvature(self, v: Any) -> Floats:
        hessian, sensitivity = self._hessian, self._sensitivity
        lattice, m, t, k = hessian.lattice, hessian.m, hessian.landscape.t, hessian.k
        magnet, wave = hessian.landscape.magnet, lattice.opened(v) * lattice.waves(k)
        equilibrium.add_field_along(sensitivity, hessian, v, v)
        for part, _ in equilibrium.real_pairs(wave, wave):
            if self._local:
                self._local.add_curvature(lattice.m, t, part, part, -1.0)
        sensitivity.add_bloch_links(m, t, k, v, -1.0)
        if lattice.periodic_stray and hessian.share:
            sensitivity.add_bloch_stray(lattice.stray_waves, hessian.stray_k, v, -hessian.share)
        for part, _ in equilibrium.real_pairs(v, v) if hessian.share < 1 else ():
            sensitivity.add_stray_force(part, part, hessian.share - 1)

        local = equilibrium.second_derivative(lattice.model, lattice.m, t, wave, wave)
        third = lattice.joined(local.astype(complex)).real
        step = equilibrium.DIFFERENCE_STEP / magnet.largest_length(abs(v))
        for links in lattice.linked:
            third += links.bloch_second_derivative(m, t, k, v, step)
        return magnet.moments[:, None] * (equilibrium.sphere_slope(hessian, v, v) - third)

    def _result(self) -> Any:
        local = {}
        if self._local:
            local = dict(zip(self._local.variables, self._local.result(), strict=True))
        periodic = [super()._result()] if self._is_single else super()._result()
        pairs = zip(self._sensitivity.variables, periodic, strict=True)
        sums = [gradient + local.get(variable, 0.0) for variable, gradient in pairs]
        return sums[0] if self._is_single else sums
