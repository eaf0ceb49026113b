"""What is drawn of a mode or a response, of a path over a barrier, and of spin-wave bands."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.constants import electron_volt

from ..io.snapshot import Snapshot
from ..solvers.paths.barrier import Barrier
from ..solvers.waves.bands import Bands
from ..solvers.waves.modes import Mode
from ..solvers.waves.wave import Wave, leading_component, readable_frequency
from ..support.errors import InputError
from .figure import Picture
from .subject import Colouring, Subject, of_snapshot

_FRAMES = 16  # in a film of one period
_SWING = 0.6  # the largest δm that is added to m in such a film, which turns it by about 30°

type Frames = list[Callable[[], Subject]]  # each is computed when it is drawn, to save memory


def _name(wave: Wave) -> str:
    is_zero_mode = isinstance(wave, Mode) and not wave.frequency
    return "a zero mode" if is_zero_mode else f"f = {readable_frequency(wave.frequency)}"


def _largest(values: Any) -> float:
    """The largest size among the values, or 1 if a drive has moved nothing."""
    return float(abs(values).max()) or 1.0


def _label(rest: Snapshot, axis: int, sublattice: int | None) -> str:
    """The name of one component of the vector that `Wave.gather` has chosen."""
    name = f"δ{'n' if rest.sublattices else 'm'}{'xyz'[axis]}"
    return name if sublattice is None else f"{name} of sublattice {sublattice}"


def amplitude_and_phase(
    wave: Wave, rest: Snapshot, values: Any, sublattice: int | None = None
) -> tuple[Subject, Subject]:
    """Return the two panels for a wave: |δm|, and the phase of its largest component.

    `values` is the complex δm at the points of the snapshot `rest`. The phase is drawn by the
    colour wheel, and fades to the pale colour of +z where the amplitude is small.
    """
    axis, amplitudes = leading_component(values), np.linalg.norm(values, axis=1)
    part = values[:, axis] / _largest(values[:, axis])
    directions = np.column_stack([part.real, part.imag, (1 - abs(part)) ** 2])
    limits = 0, _largest(amplitudes)
    return (
        Subject(rest, amplitudes, Colouring.SCALAR, "amplitude", _name(wave), limits=limits),
        Subject(
            rest, directions, Colouring.PHASE, f"phase of {_label(rest, axis, sublattice)} (°)"
        ),
    )


def period(
    wave: Wave, rest: Snapshot, values: Any, show: str | None, sublattice: int | None = None
) -> Frames:
    """Return the frames of one period: of δm's largest component, or of `show` as m swings."""
    axis, swing = leading_component(values), _SWING / _largest(np.linalg.norm(values, axis=1))

    def frame(share: float) -> Subject:
        change = (values * np.exp(-2j * np.pi * share)).real
        caption = f"{_name(wave)}, {360 * share:.0f}°"
        if show is None:
            label = _label(rest, axis, sublattice)
            scaled = change[:, axis] / _largest(values[:, axis])
            return Subject(rest, scaled, Colouring.SCALAR, label, caption, limits=(-1, 1))
        if rest.n is None:
            m = rest.m + swing * change
            moved = dataclasses.replace(rest, m=m / np.linalg.norm(m, axis=1, keepdims=True))
        elif show in ("n", "nx", "ny", "nz"):
            n = rest.n + swing * change
            lengths = np.maximum(np.linalg.norm(n, axis=1, keepdims=True), 1)
            moved = dataclasses.replace(rest, n=n / lengths)
        else:
            raise InputError(
                f"The film of a wave shows the Néel vector 'n' or a component of it, not {show!r}. "
                "For the m of one sublattice, give sublattice=."
            )
        return dataclasses.replace(of_snapshot(moved, show), caption=caption)

    return [partial(frame, index / _FRAMES) for index in range(_FRAMES)]


def crossing(barrier: Barrier, show: str | None, sublattice: int | None) -> Frames:
    """Return a frame for each state along the path over a barrier."""

    def frame(i: int) -> Subject:
        place = "saddle" if i in barrier.saddles else f"state {i}"
        caption = f"{place}: {barrier.energies[i] / electron_volt:.3g} eV"
        return dataclasses.replace(
            of_snapshot(barrier.states[i], show, sublattice), caption=caption
        )

    return [partial(frame, index) for index in range(len(barrier.states))]


def _axes() -> tuple[Picture, Any]:
    picture = Picture(figsize=(7, 4), dpi=130, layout="constrained")
    axes = picture.subplots()
    axes.grid(alpha=0.3)
    return picture, axes


def energy_curve(barrier: Barrier) -> Picture:
    """Draw the energy along the path over a barrier, with its saddles and minima."""
    picture, axes = _axes()
    x, y = barrier.distances, barrier.energies
    axes.plot(x, y, ".-")
    axes.plot(x[barrier.saddles], y[barrier.saddles], "^", label=f"saddle, {barrier.height:.4g} J")
    minima = [0, *barrier.minima, -1]
    axes.plot(x[minima], y[minima], "v", label="minimum")
    axes.set(xlabel="distance along the path (rad)", ylabel="energy (J)")
    scales = (lambda E: E / electron_volt), (lambda E: E * electron_volt)
    axes.secondary_yaxis("right", functions=scales).set_ylabel("energy (eV)")
    axes.legend()
    return picture


def band_curves(bands: Bands) -> Picture:
    """Draw the frequencies against one component of k, or against the distance along its path."""
    picture, axes = _axes()
    varying = np.flatnonzero(abs(bands.k).max(axis=0))
    is_one_axis = len(varying) == 1 and len(bands.corners) == 2
    x = (bands.k[:, varying[0]] if is_one_axis else bands.distances) / 1e6
    axes.plot(x, bands.frequencies / 1e9, ".-", color="C0", lw=1)
    axes.set(ylabel="frequency (GHz)", xlim=(x.min(), x.max()))
    if is_one_axis:
        axes.set_xlabel(f"$k_{'xyz'[varying[0]]}$ (rad/µm)")
    else:
        corners = (bands.k[bands.corners][:, varying] / 1e6).round(9) + 0.0
        axes.set_xticks(x[bands.corners], [", ".join(f"{c:.3g}" for c in k) for k in corners])
        axes.set_xlabel(f"{', '.join(f'$k_{"xyz"[a]}$' for a in varying)} (rad/µm)")
    return picture
