"""The colour wheel of micromagnetics."""

import numpy as np

from ..support.types import Floats


def wheel(m: Floats) -> Floats:
    """RGB in [0, 1]: the hue is the angle in the plane, with +x red; +z is white and −z black."""
    m = m / np.maximum(np.linalg.norm(m, axis=-1, keepdims=True), 1e-300)
    hue = np.arctan2(m[..., 1:2], m[..., 0:1]) * 6 / np.pi  # in twelfths of a turn
    lightness = (1 + m[..., 2:3]) / 2
    sector = (np.array([0, 8, 4]) + hue) % 12
    ramp = np.clip(np.minimum(sector - 3, 9 - sector), -1, 1)
    return np.clip(lightness - np.minimum(lightness, 1 - lightness) * ramp, 0, 1)


def wheel_image(size: int) -> Floats:
    """An RGBA ring of the directions in the plane, as a legend."""
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    radius = np.hypot(x, y)
    opacity = np.clip(size / 2 * np.minimum(1 - radius, radius - 0.55), 0, 1)
    return np.dstack([wheel(np.dstack([x, y, 0 * x])), opacity])
