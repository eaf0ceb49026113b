"""The equation and the corrector at one vertex, as kernels."""

from ..numerics.arrays import inlined, kernel
from ..numerics.vec3 import add, cross, dot, load, mix, scale, store, sub
from ..support.types import Floats, Vec


@inlined
def rate_at(m: Vec, h: Vec, alpha: float, gamma: float) -> Vec:
    """G(m) h = −γ (m × h + α m × (m × h)) / (1 + α²), for m of any length."""
    torque = cross(m, h)
    return scale(-gamma / (1 + alpha * alpha), mix(1.0, torque, alpha, cross(m, torque)))


@kernel
def rates(m: Floats, h: Floats, alpha: Floats, gamma: Floats, out: Floats) -> None:
    for i in range(len(m)):
        store(out, i, rate_at(load(m, i), load(h, i), alpha[i], gamma[i]))


@kernel
def subtract_rates(
    m: Floats, v: Floats, alpha: Floats, gamma: Floats, tau: float, h: Floats
) -> None:
    """Overwrite h with v − τ G(m) h."""
    for i in range(len(m)):
        store(h, i, sub(load(v, i), rate_at(load(m, i), load(h, i), alpha[i], tau * gamma[i])))


@inlined
def rotate(m: Vec, w: Vec) -> Vec:
    """The solution n of n − m = −(n + m) × w, which is as long as m."""
    turn = cross(w, m)
    return mix(1.0, m, 2 / (1 + dot(w, w)), add(turn, cross(w, turn)))


@kernel
def correct(
    m: Floats, half: Floats, h: Floats, alpha: Floats, gamma: Floats, k: float, out: Floats
) -> None:
    for i in range(len(m)):
        field = mix(1.0, load(h, i), alpha[i], cross(load(half, i), load(h, i)))
        store(out, i, rotate(load(m, i), scale(k * gamma[i] / (2 * (1 + alpha[i] ** 2)), field)))
