"""The five microscopes. Each function checks its arguments, and converts from and to SI."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...mesh.regions import Region, Regions
from ...support import checks, units
from ...support.errors import InputError, ResolutionWarning
from ...support.memory import require_memory
from ...support.parallel import together, warn
from ...support.types import Floats
from ...support.units import MU0
from .fresnel import intensity, wavelength
from .image import Image
from .magnetisation import Magnetisation, magnetisation_of, one_sublattice_of
from .phase import phase_of
from .rays import Projection, beam_axes
from .scan import scan

type MsByRegion = float | Mapping[Region, float] | None

_BYTES_PER_PIXEL = 200
_FAR_OUT = 1e3  # times the mesh's largest coordinate; the unit of larger coordinates is checked
_DEFOCUS = units.Quantity("m", 0, 0.1, 2e-4, {"mm": 1e-3, "µm": 1e-6, "nm": 1e-9})
_LOWEST_VOLTAGE = 3e3  # V; transmission microscopes have more, and kV would give less


def _check_unit(body: Magnetisation, name: str, size: float) -> None:
    if size > _FAR_OUT * abs(body.bounds).max() * body.unit:
        units.LENGTH.check(body.comm, name, size)


def _coordinates(body: Magnetisation, name: str, value: Any) -> Floats:
    try:
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, but is {value!r:.80}.") from None
    if array.ndim != 1 or not len(array):
        raise InputError(
            f"{name} must be the pixels' coordinates along one axis, as from np.linspace, but has "
            f"the shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but has NaN or infinity.")
    _check_unit(body, f"The largest {name}", float(abs(array).max()))
    return array


def _pixels(body: Magnetisation, x: Any, y: Any) -> tuple[Floats, Floats]:
    x, y = _coordinates(body, "x", x), _coordinates(body, "y", y)
    with together(body.comm):
        needed = _BYTES_PER_PIXEL * len(x) * len(y)
        require_memory(f"An image of {len(x)} × {len(y)} pixels", needed, "Take fewer.")
    return x, y


def electron_phase(
    sim: Any, x: Any, y: Any, beam: Sequence[float] = (0, 0, 1), *, Ms: MsByRegion = None
) -> Image:
    """The magnetic phase shift in rad, as electron holography measures it.

    It is −(e/ħ) ∫ A · dl along the beam, so for a beam along z its gradient is (e/ħ) ∫ (By, −Bx)
    dz. The phase from the material's mean inner potential is not included.

    Args:
        sim: A simulation, or a snapshot.
        x, y: The pixels' coordinates across the beam in metres, as two 1D arrays with any spacing.
        beam: The direction in which the electrons travel. The image's axes are the x and y axes
            after the shortest rotation that takes +z to the beam; for −z it is the one about y.
            So a beam along +x has the axes −z and +y. The pixel (0, 0) looks through the origin.
        Ms: In A/m, or a dict of it by region, for a snapshot that does not hold its own.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=(1, 0, 0))
        >>> x = np.linspace(-10e-9, 18e-9, 57)
        >>> phase = llg.images.electron_phase(sim, x, x)
        >>> print(f"{phase.values.max():.3f} {phase.unit}")
        0.009 rad
    """
    body, axes = magnetisation_of(sim, Ms), beam_axes(checks.direction("beam", beam))
    x, y = _pixels(body, x, y)
    values = phase_of(body, axes)((x[:, None] + 1j * y).ravel() / body.unit)
    return Image(x, y, values.reshape(len(x), -1), "phase", "rad", axes[:2], 0.0, body.comm)


def fresnel(
    sim: Any,
    x: Any,
    y: Any,
    defocus: float,
    voltage: float = 300e3,
    beam: Sequence[float] = (0, 0, 1),
    *,
    Ms: MsByRegion = None,
) -> Image:
    """The intensity of a defocused Lorentz microscope, relative to that of the incoming beam.

    The beam is perfectly coherent, the lenses are ideal, and the phase is that of `electron_phase`.

    Args:
        sim, x, y, beam, Ms: As for `electron_phase`.
        defocus: How far downstream of the body the imaged plane lies, in metres, with any sign.
        voltage: That which accelerates the electrons, in V.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=llg.vortex((4e-9, 2e-9), core=1e-9))
        >>> over, under = (llg.images.fresnel(sim, 4e-9, 2e-9, f) for f in (5e-6, -5e-6))
        >>> print(over.values > 1, under.values > 1)  # this vortex is a diverging lens
        [[False]] [[ True]]
    """
    body, axes = magnetisation_of(sim, Ms), beam_axes(checks.direction("beam", beam))
    x, y = _pixels(body, x, y)
    defocus, voltage = checks.finite("defocus", defocus), checks.positive("voltage", voltage)
    _DEFOCUS.check(body.comm, "defocus", abs(defocus))
    if voltage < _LOWEST_VOLTAGE:
        message = f"voltage is only {voltage:g} V. If it is meant in kV, give {1e3 * voltage:g}."
        warn(body.comm, message, ResolutionWarning)
    (xs, rows), (ys, columns) = (np.unique(a / body.unit, return_inverse=True) for a in (x, y))
    spread = wavelength(voltage) * defocus / body.unit**2
    values = intensity(phase_of(body, axes), spread, xs, ys)[np.ix_(rows, columns)]
    return Image(x, y, values, "intensity", "1", axes[:2], 1.0, body.comm)


def xmcd(
    sim: Any,
    x: Any,
    y: Any,
    beam: Sequence[float] = (0, 0, 1),
    *,
    region: Regions = None,
    sublattice: int | None = None,
) -> Image:
    """The X-ray magnetic circular dichroism: ∫ m · k dl along the unit vector k of the beam.

    It is in metres. With the absorption coefficients µ (1 ± δ m · k) for the two polarisations,
    their asymmetry is −tanh(µ δ times this).

    Args:
        sim, x, y, beam: As for `electron_phase`.
        region: The regions that have the absorbing element. By default all count alike, whatever
            their Ms.
        sublattice: The one of the `Sublattices` that has the absorbing element. By default m is the
            net moment over the sum of their Ms.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=(1, 0, 0))
        >>> print(llg.images.xmcd(sim, x=[-2e-9], y=[2e-9], beam=(1, 0, 0)).values)  # its length
        [[8.e-09]]
    """
    if sublattice is None:
        body = magnetisation_of(sim, for_fields=False)
    else:
        body = one_sublattice_of(sim, sublattice)
    axes = beam_axes(checks.direction("beam", beam))
    x, y = _pixels(body, x, y)
    absorbs = body.in_regions(region) * (1 if body.Ms is None else body.Ms > 0)
    projection = Projection(body, axes, body.m @ axes[[2, 0]].T, absorbs)
    rays = np.column_stack([x.repeat(len(y)), np.tile(y, len(x))]) / body.unit
    values = body.unit * projection.at(rays)[:, 0].reshape(len(x), -1)
    return Image(x, y, values, "xmcd", "m", axes[:2], 0.0, body.comm)


def _scanned(
    body: Magnetisation, x: Any, y: Any, z: float, probe: Floats, name: str, unit: str
) -> Image:
    """The image of µ0 times a probe's readings; see `probe.py`."""
    x, y = _pixels(body, x, y)
    _check_unit(body, "z", abs(checks.finite("z", z)))
    values = MU0 * scan(body, probe, x / body.unit, y / body.unit, z / body.unit)
    return Image(x, y, values, name, unit, np.eye(3)[:2], 0.0, body.comm)


def mfm(
    sim: Any,
    x: Any,
    y: Any,
    z: float,
    pole: float = 0,
    moment: Sequence[float] = (0, 0, 0),
    *,
    Ms: MsByRegion = None,
) -> Image:
    """The force gradient on the tip of a magnetic force microscope, in N/m.

    It is F′ = µ0 (pole ∂Hz/∂z + moment · ∂²H/∂z²). A cantilever with the quality factor Q and the
    spring constant k shifts its phase by −(Q/k) F′. The tip does not disturb the magnet.

    Args:
        sim, Ms: As for `electron_phase`.
        x, y: The pixels' coordinates in metres, as two 1D arrays with any spacing.
        z: The tip's coordinate in metres: that of the surface, plus the lift height.
        pole: The tip's magnetic charge, in A m.
        moment: The tip's dipole moment, in A m². Give this, or the pole, or both.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=(0, 0, 1))
        >>> print(f"{llg.images.mfm(sim, 4e-9, 2e-9, z=52e-9, pole=1e-9).values[0, 0]:.1e} N/m")
        -9.8e-06 N/m
    """
    body = magnetisation_of(sim, Ms)
    pole, dipole = checks.finite("pole", pole), np.array(checks.vector("moment", moment))
    if not pole and not dipole.any():
        raise InputError(
            "The tip is not magnetic. Give it a pole in A m, as in pole=1e-9, or a moment in A m², "
            "as in moment=(0, 0, 1e-17)."
        )
    probe = np.array([0, 0, 0, pole / body.unit, *dipole / body.unit**2])
    return _scanned(body, x, y, z, probe, "force_gradient", "N/m")


def nv(
    sim: Any,
    x: Any,
    y: Any,
    z: float,
    axis: Sequence[float] = (0, 0, 1),
    *,
    Ms: MsByRegion = None,
) -> Image:
    """The magnet's field B along the axis of a scanning nitrogen-vacancy centre, in T.

    It shifts the centre's two lines by ±28.025 GHz/T. Applied fields are not included.

    Args:
        sim, x, y, z, Ms: As for `mfm`.
        axis: The centre's axis. In a (100) diamond tip it is 54.7° from z, as (√2, 0, 1) is.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, m=(0, 0, 1))
        >>> print(f"{llg.images.nv(sim, 4e-9, 2e-9, z=52e-9).values[0, 0]:.1e} T")
        1.6e-04 T
    """
    body, probe = magnetisation_of(sim, Ms), np.array([*checks.direction("axis", axis), 0, 0, 0, 0])
    return _scanned(body, x, y, z, probe, "B", "T")
