"""Normal random numbers that depend on two keys alone, so that no state need be stored."""

import functools
import hashlib

import numpy as np
from scipy.special import ndtri

from ..support.types import Floats, Ints
from .arrays import inlined, kernel

_BITS = 16


@functools.cache
def _quantiles() -> Floats:
    """Equally likely values with mean 0 and variance 1. They end at ±4.3."""
    values = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
    return (values / values.std()).astype(np.float32)


@inlined
def _mixed(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _draw(quantiles: Floats, stream: int, step: int, ids: Ints, sizes: Floats, out: Floats) -> None:
    golden = np.uint64(0x9E3779B97F4A7C15)
    key = _mixed(np.uint64(stream) + np.uint64(step) * golden)
    for i in range(len(out)):
        bits = _mixed(key ^ _mixed(np.uint64(ids[i] + 1) * golden))
        for axis in range(3):
            out[i, axis] = sizes[i] * quantiles[bits & np.uint64(2**_BITS - 1)]
            bits >>= np.uint64(_BITS)


@functools.lru_cache(8)
def _stream(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]) >> 1


def draw_normal(stream: str, step: int, ids: Ints, sizes: Floats, out: Floats) -> None:
    """Three numbers for each id, with these standard deviations."""
    _draw(_quantiles(), _stream(stream), step, ids, sizes, out)
