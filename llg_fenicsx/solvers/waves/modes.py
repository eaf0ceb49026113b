"""The modes of a simulation, in SI."""

import math
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from ...support import checks
from ...support.errors import InputError
from ...support.functions import at_points
from ...support.parallel import together, total
from ...support.types import Floats
from ..adjoint.frequency import FrequencyGradient
from ..curvature.hessian import Hessian
from ..curvature.reduced_motion import susceptibilities
from .bloch import BlochHessian
from .bloch_gradient import BlochFrequencyGradient
from .eigenmodes import Eigenmodes
from .wave import Wave, readable_frequency

_MOST_FREQUENCIES = 10_000_000  # in one response, whose result then takes 160 MB
# Frequencies below the first, for modes above the second, were most likely meant as GHz.
LOW_HERTZ, _HIGH_HERTZ = 1e3, 1e6


class Mode(Wave):
    """A small motion δm = Re(φ(x) exp(−2π i f t)), scaled so that the largest |φ| is 1.

    With `Sublattices` that is the largest of any of them.
    `plot` draws its amplitude and phase, and `film` one period of it. All ranks make each call.

    Attributes:
        frequency, linewidth: In Hz, as in `Modes`.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 0.1))], m=(0, 0, 1))
        >>> mode = sim.modes(1)[0]
        >>> print(abs(mode.sample([(1e-9, 1e-9, 1e-9)])).round(3))  # a circle about z
        [[0.707 0.707 0.   ]]
        >>> mode.save("mode.vtu")
        >>> llg.plot(mode, "mode.png")
    """

    def __init__(
        self, hessian: Hessian, found: Eigenmodes, index: int, frequency: float, linewidth: float
    ) -> None:
        self._hessian, self._found, self._index = hessian, found, index
        values, comm = hessian.to_field(found.vectors[index]), hessian.comm
        # The phase is fixed by a sum that no symmetry cancels.
        reference = (hessian.landscape.smooth_noise(0) * values).sum(axis=1)
        reference = reference @ hessian.landscape.magnet.moments
        phase = math.atan2(*total(comm, [reference.imag, reference.real]))
        largest = hessian.landscape.magnet.largest_length(abs(values))
        values = values * np.exp(-1j * phase) / largest
        super().__init__(hessian.landscape.magnet, hessian.m, values, frequency)
        self.linewidth = linewidth
        if isinstance(hessian, BlochHessian):
            self.k = hessian.k / self.mesh.unit

    def __repr__(self) -> str:
        return f"<Mode at {readable_frequency(self.frequency)}>"

    def gradient(self, by: Any) -> tuple[float, Any]:
        """The frequency in Hz, and its derivatives by the variables, as from `Simulation.gradient`.

        They include the change of the minimum, and hold for the values that the variables had when
        the mode was found. A degenerate mode and a zero mode have none, and are refused.

        Example:
            >>> B = llg.Variable(0.1)
            >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, B))], m=(0, 0, 1))
            >>> frequency, (slope,) = sim.modes(1)[0].gradient([B])
            >>> print(f"{frequency:.4g} Hz, {slope:.4g} Hz/T")
            2.8e+09 Hz, 2.8e+10 Hz/T
        """
        hessian, found, index = self._hessian, self._found, self._index
        is_bloch = isinstance(hessian, BlochHessian)
        gradient = (BlochFrequencyGradient if is_bloch else FrequencyGradient)(hessian, by)
        return self.frequency, gradient.of(found.vectors, index, found.gaps[index], self.frequency)


def _checked_frequencies(frequencies: Any) -> Floats:
    """The user's frequencies as a flat array. A `range` is counted before it is copied."""
    count = len(frequencies) if isinstance(frequencies, range) else np.size(frequencies)
    if count > _MOST_FREQUENCIES:
        raise InputError(
            f"There are {count:.3g} frequencies, and the limit is {_MOST_FREQUENCIES:.0e}. A few "
            "for each linewidth resolve the spectrum."
        )
    values = np.ravel(frequencies)
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return values.astype(float)
    return np.array([checks.finite("Each frequency", f) for f in values.tolist()])


def _free_volumes(hessian: Hessian) -> Floats:
    """The share of each unknown of the mesh in the volume of the cells that are not all frozen."""
    magnet, unknowns = hessian.landscape.magnet, hessian.landscape.magnet.mesh.unknowns
    is_free = unknowns.with_ghosts(magnet.split(hessian.landscape.is_free).any(axis=0)) > 0
    return magnet.net.space.weights(is_free[unknowns.cells].any(axis=1).astype(float))


class Modes(Sequence[Mode]):
    """The lowest modes about a minimum. ``modes[i]`` is a `Mode`.

    Attributes:
        frequencies: In Hz, rising, and without damping. A zero mode has exactly 0.
        linewidths: In Hz: the half width at half height of each absorption line, to first order in
            α. A mode's amplitude decays as exp(−2π linewidth t).
        zero_modes: How many modes cost no energy, such as the motion of a free skyrmion.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(H=(0, 0, 1e5))], m=(0, 0, 1))
        >>> modes = sim.modes(2)
        >>> print(f"{modes.frequencies[0]:.4g} Hz, {modes.linewidths[0]:.3g} Hz")
        3.519e+09 Hz, 7.04e+07 Hz
        >>> print(modes.susceptibility(modes.frequencies[:1], (1, 0, 0)).imag.round())
        [200.]
    """

    def __init__(self, hessian: Hessian, found: Eigenmodes) -> None:
        self._hessian, self._vectors = hessian, found.vectors
        self._hertz = 1 / (2 * math.pi * hessian.landscape.magnet.time_unit)
        self.frequencies: Floats = found.omegas * self._hertz
        self.linewidths: Floats = found.widths * self._hertz
        self.zero_modes = int(found.is_zero.sum())
        each = zip(self.frequencies.tolist(), self.linewidths.tolist(), strict=True)
        self._modes = [Mode(hessian, found, index, *pair) for index, pair in enumerate(each)]

    def __len__(self) -> int:
        return len(self._modes)

    @overload
    def __getitem__(self, index: int) -> Mode: ...

    @overload
    def __getitem__(self, index: slice) -> list[Mode]: ...

    def __getitem__(self, index: int | slice) -> Mode | list[Mode]:
        return self._modes[index]

    def __repr__(self) -> str:
        names = [readable_frequency(f) if f else "a zero mode" for f in self.frequencies[:10]]
        return f"<{len(self)} modes: {', '.join(names)}{', …' * (len(self) > 10)}>"

    def susceptibility(self, frequencies: Any, direction: Any) -> Any:
        """The complex χ = ∫ Ms δm · h / ∫ |h|² for a weak field h(x) exp(−2π i f t).

        For a uniform field along x it is χ_xx. Its imaginary part is the absorption. It holds for
        any α, and includes what the modes beyond these n add. Both integrals leave out the regions
        that are frozen. With `Sublattices` the field acts on each, and Ms δm is their sum.

        Args:
            frequencies: In Hz.
            direction: Of the field: a vector, or ``f(x)`` for its shape. For Bloch modes it is
                multiplied by exp(i k · x).
        """
        hessian, magnet = self._hessian, self._hessian.landscape.magnet
        values = _checked_frequencies(frequencies)
        if 0 < values.max(initial=0) < LOW_HERTZ and self.frequencies.max() >= _HIGH_HERTZ:
            raise InputError(f"frequencies are in Hz. For GHz, give {values.max() * 1e9:g}.")
        with together(magnet.comm):
            if callable(direction):
                drive = at_points("The function for direction", direction, (3,), magnet.positions())
            else:
                drive = magnet.zeros() + checks.direction("direction", direction)
        squares = (magnet.split(drive)[0] ** 2).sum(axis=1)
        square = float(total(magnet.comm, _free_volumes(hessian) @ squares))
        if not 0 < square < math.inf:
            raise InputError(
                "The function for direction is zero wherever m is free, or not finite."
            )
        if isinstance(hessian, BlochHessian):
            # k was reduced to the first zone, so the rest of exp(i k · x) belongs to the drive.
            phases = hessian.folding @ magnet.positions() / magnet.mesh.unit
            drive = drive * np.exp(1j * phases)[:, None]
        omegas = values / self._hertz
        b = hessian.from_field(drive / math.sqrt(square))
        chi = np.zeros(0, complex)
        if len(values):
            chi = susceptibilities(hessian, self._vectors, b, omegas)
        return chi.reshape(np.shape(frequencies))[()]
