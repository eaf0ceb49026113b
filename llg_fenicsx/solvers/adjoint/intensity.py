"""The gradient of a driven wave's intensity I = Σ w_i |u_i|², where u is the complex change of m.

With the curvature H of `equilibrium.py`, the drive b, and the s and d of `Sensitivity`, u obeys

    z · H u − i ω Σ (s_i z_i · (m_i × u_i) + d_i z_i · u_i) − Σ moments_i z_i · b_i = 0

for every z that is normal to m. No product here takes a complex conjugate. Call the left side R(z),
and choose the z that solves the transposed equation with the right side −2 w conj(u). Then the
change of u drops out, and dI/dp = Re ∂R(z)/∂p, for all variables p at once.

When the minimum turns by δ, z and u turn with it. That changes the curvature as in
`equilibrium.py`. The sums with s and d stay the same, and the drive's term gains
Σ moments_i (z_i · δ_i) (m_i · b_i).
"""

from typing import Any

import numpy as np

from ...magnet.kinds import NUMBER
from ...magnet.magnet import Magnet
from ...magnet.sites import volume_sites
from ...model.constraints import along
from ...model.sensitivity.sensitivity import Sensitivity
from ...support.errors import InputError
from ...support.parallel import anywhere, total
from ...support.types import Floats
from ..curvature.hessian import Hessian
from . import equilibrium


def intensity_weights(magnet: Magnet, of: Any, sublattice: int | None) -> Floats:
    """The w_i for the mean of of(x) |u|² over the volume of one sublattice, or of them all."""
    mesh, name = magnet.mesh, "The weight `of`"
    if sublattice is not None:
        magnet.checked_sublattice("sublattice", sublattice)
    parameter = magnet.parameter(name, NUMBER, NUMBER.checked(name, of))
    if parameter.varies_in_time:
        raise InputError(f"{name} cannot vary in time; a function for it takes x alone.")
    weights, volume = np.zeros(magnet.unknowns.owned), 0.0
    for number, (each, own) in enumerate(
        zip(magnet.sublattices, magnet.split(weights), strict=True)
    ):
        if sublattice in (None, number):
            sites = volume_sites(mesh, list(each.materials), [parameter])
            own[:] = sites.sums(parameter.on(sites.points).at(0.0), len(own))
            volume += float(total(magnet.comm, sites.sizes.sum()))
    if not anywhere(magnet.comm, weights.any()):
        raise InputError(f"{name} is zero throughout the magnet. A function gets x in metres.")
    return weights / volume


def adjoint_load(hessian: Hessian, weights: Floats, u: Any) -> Any:
    """The right side of the transposed equation, as a vector of the Hessian."""
    per_moment = weights / hessian.landscape.magnet.moments
    return hessian.from_field(-2 * per_moment[:, None] * u.conj())


def add_intensity(
    sensitivity: Sensitivity, hessian: Hessian, omega: float, drive: Any, u: Any, z: Any
) -> None:
    """Add Re ∂R(z)/∂p, with the change of the minimum."""
    m, landscape = hessian.m, hessian.landscape
    equilibrium.add_curvature(sensitivity, hessian, z.conj(), u)
    sensitivity.add_spins(omega * along(z, np.cross(m, u)).imag[:, 0])
    sensitivity.add_damping(omega * along(z, u).imag[:, 0], landscape.t)
    sensitivity.add_moments(-along(z, drive).real[:, 0])
    slope = equilibrium.curvature_slope(hessian, z.conj(), u)
    slope += landscape.magnet.moments[:, None] * (along(m, drive) * z).real
    equilibrium.add_shift(sensitivity, hessian, slope, "The wave's intensity")
