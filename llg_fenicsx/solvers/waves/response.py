"""The steady response of a simulation to a weak field that oscillates, in SI."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...magnet.kinds import VECTOR
from ...magnet.magnet import Magnet
from ...magnet.materials import MU0
from ...magnet.placement import check_periodic
from ...magnet.readings import recording
from ...magnet.variable import Variable
from ...mesh.regions import Regions
from ...model.cache import FieldCache
from ...model.model import Model
from ...model.sensitivity.sensitivity import Sensitivity
from ...numerics.linalg.subspace import Vector, products
from ...support import checks
from ...support.errors import InputError
from ...support.functions import Depends, dependence, nested_array
from ...support.parallel import require_in_team, total
from ...support.progress import Progress
from ...support.types import Floats
from ...terms.stray import require_symmetric
from ...terms.zeeman import VaryingField
from ..adjoint.intensity import add_intensity, adjoint_load, intensity_weights
from ..curvature.hessian import Hessian
from ..curvature.landscape import Landscape
from .driven import require_room
from .driven_system import Drive, DrivenSystem
from .eigenmodes import NegativeCurvature, require_minimum
from .linear import require_at_rest, saddle_error
from .modes import LOW_HERTZ
from .wave import Wave, readable_frequency


class Response(Wave):
    """The steady motion δm = Re(φ(x) exp(−2π i f t)) that `Simulation.response` finds.

    φ has its true size, and its phase is counted from the field's. `plot` draws its amplitude and
    phase, and `film` one period of it. All ranks make each call.

    Attributes:
        frequency: In Hz.
        power: What the magnet absorbs from the field in W, averaged over a period. On a periodic
            mesh it is that of one cell.
        iterations: How many the solve took.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(H=(0, 0, 1e5))], m=(0, 0, 1))
        >>> response = sim.response(3.519e9, H=(10, 10j, 0))  # turns with m, at its resonance
        >>> print(abs(response.average()).round(4))  # 10 / (α H)
        [0.005 0.005 0.   ]
        >>> print(f"{response.power:.3g} W")
        1.42e-16 W
        >>> llg.plot(response, "response.png")
    """

    def __init__(
        self, hessian: Hessian, frequency: float, b: Vector, x: Vector, system: DrivenSystem
    ) -> None:
        magnet = hessian.landscape.magnet
        super().__init__(magnet, hessian.m, hessian.to_field(x), frequency)
        self._system, self.iterations = system, system.iterations
        # The mean of µ0 ∫ Ms H · ∂m/∂t over a period is (ω / 2) Im µ0 ∫ Ms H* · φ.
        self.power = math.pi * frequency * float(hessian.dot(b, x).imag) * magnet.energy_unit

    def __repr__(self) -> str:
        return f"<Response at {readable_frequency(self.frequency)}>"

    def average(self, region: Regions = None, *, sublattice: int | None = None) -> Any:
        """The complex ⟨φ⟩, weighted by Ms and volume as in `Simulation.average`."""
        magnet, values = self._magnet, self._values
        if sublattice is not None:
            number = magnet.checked_sublattice("sublattice", sublattice)
            magnet, values = magnet.sublattices[number], magnet.split(values)[number]
            magnet.present_in(magnet.regions(region), "The average")
        moments = magnet.moments_in(region)
        return products(magnet.comm, moments, values.T) / total(magnet.comm, moments.sum())

    def intensity(self, of: Any = 1.0, *, sublattice: int | None = None) -> float:
        """The mean of of(x) |φ|² over the magnet's volume. It is not weighted by Ms.

        Args:
            of: The weight, which may be negative: a number, ``f(x)``, or a dict of these by region.
            sublattice: The number of the one that is meant. By default the mean is also taken over
                the sublattices, each with its own φ.
        """
        return self._weighted(intensity_weights(self._magnet, of, sublattice))

    def _weighted(self, weights: Floats) -> float:
        return float(total(self._magnet.comm, weights @ (abs(self._values) ** 2).sum(axis=1)))

    def gradient(self, of: Any, by: Any, *, sublattice: int | None = None) -> tuple[float, Any]:
        """The `intensity`, and its derivatives by the variables, as from `Simulation.gradient`.

        They include the change of the minimum, and hold for the values that the variables had when
        the response was found. The drive and the weight `of` are held fixed.

        Example:
            >>> alpha = llg.Variable(0.02)
            >>> material, bias = llg.Material(8e5, 1.3e-11, alpha), llg.Zeeman(H=(0, 0, 1e5))
            >>> sim = llg.Simulation(mesh, material, [bias], m=(0, 0, 1))
            >>> value, slope = sim.response(3.519e9, H=(10, 10j, 0)).gradient(1, by=alpha)
            >>> print(f"{slope * alpha.value / value:.2f}")  # at resonance it goes as 1 / α²
            -2.00
        """
        system, by = self._system, list(by) if isinstance(by, Iterator) else by
        with recording() as uses:
            weights = intensity_weights(self._magnet, of, sublattice)
        listed = by if isinstance(by, list | tuple) else [by]
        for name, used in ("drive", system.drive.variables), ("weight `of`", uses.readings):
            if any(isinstance(each, Variable) and each in used for each in listed):
                raise InputError(
                    f"A response has no gradient by a Variable in its {name}, but only by those of "
                    "the materials and the terms. Give it the variable's value to hold it fixed."
                )
        sensitivity, hessian = Sensitivity(system.model, by), system.hessian()
        load = adjoint_load(hessian, weights, self._values)
        z = hessian.to_field(system.solve(hessian, load, "response's gradient", transposed=True))
        add_intensity(sensitivity, hessian, system.omega, system.drive.field, self._values, z)
        return self._weighted(weights), sensitivity.result()


def checked_frequency(model: Model, frequency: Any) -> float:
    """The user's frequency in Hz. A request that cannot be met is refused before any set-up."""
    require_in_team(model.magnet.comm)
    frequency = checks.non_negative("frequency", frequency)
    if 0 < frequency < LOW_HERTZ and not model.magnet.is_rescaled:
        raise InputError(
            f"frequency is in Hz. For GHz, give {frequency * 1e9:g}; for a static field, give 0."
        )
    model.require_energies("response")
    require_symmetric(model.terms, "response")
    require_room(model.magnet)
    return frequency


def _part_of(name: str, source: Any, part: Callable[[Any], Any]) -> Any:
    """The real or the imaginary part of a vector or of a function of x."""

    def of_value(value: Any) -> Any:
        """What is no complex array is passed on, to be refused like any parameter's value."""
        try:
            array = nested_array(value)
        except ValueError:
            return value
        return part(array) if array.dtype.kind in "iufc" else value

    if not callable(source):
        return of_value(source)
    if Depends.TIME in dependence(name, source):
        raise InputError(
            f"{name} cannot vary in time; a function for it takes x alone. It gives the complex "
            "amplitude, and the factor exp(−2π i f t) is understood."
        )
    return lambda x: of_value(source(x))


def drive_field(magnet: Magnet, B: Any, H: Any) -> Drive:
    """The user's complex field, which is read as by `Zeeman`."""
    with recording() as uses:
        return Drive(_field_at_unknowns(magnet, B, H), uses.readings)


def _field_at_unknowns(magnet: Magnet, B: Any, H: Any) -> Any:
    if (H is None) == (B is None):
        given = "neither" if H is None else "both"
        raise InputError(f"response needs exactly one of H (A/m) and B (T), but got {given}.")
    key, source, unit = ("H", H, 1.0) if B is None else ("B", B, 1 / MU0)
    name, parts = f"{key} of response", np.zeros((2, magnet.unknowns.owned, 3))
    parameters = []
    for part, out in zip((np.real, np.imag), parts, strict=True):
        if isinstance(source, Mapping):
            value = {region: _part_of(name, entry, part) for region, entry in source.items()}
        else:
            value = _part_of(name, source, part)
        parameter = magnet.parameter(name, VECTOR, VECTOR.checked(name, value))
        for each, rows in zip(magnet.sublattices, magnet.split(out), strict=True):
            VaryingField(each, parameter, unit / magnet.field_unit).field(rows, 0.0, rows)
        parameters.append(parameter)
    if not magnet.largest_length(abs(parts).max(axis=0)):
        raise InputError(f"{name} is zero throughout the magnet. A function gets x in metres.")
    check_periodic(parameters)
    return parts[0] + 1j * parts[1]


def steady_response(
    field: FieldCache, t: float, frequency: float, drive: Drive, tol: float, max_iterations: int
) -> Response:
    """About the state ``field.m`` at the time t, for a drive from `drive_field`."""
    magnet, progress = field.magnet, Progress(field.magnet.comm)
    if not total(magnet.comm, field.model.constraints.is_free.sum()):
        raise InputError("response needs an m that can move, but the whole magnet is frozen.")
    hessian = Hessian(Landscape(field.model, t, field.m), field.m.copy())
    require_at_rest(hessian, "response")

    def report_check() -> None:
        if progress.due:
            progress.show("response: checking that the state is a minimum")

    try:
        require_minimum(hessian, report_check)
    except NegativeCurvature as found:
        raise saddle_error(magnet, "response", found) from None
    progress.finish("response: checked the minimum")
    omega = 2 * math.pi * frequency * magnet.time_unit
    system = DrivenSystem(hessian, omega, drive, tol, max_iterations)
    b = hessian.from_field(drive.field)
    return Response(hessian, frequency, b, system.solve(hessian, b, "response"), system)
