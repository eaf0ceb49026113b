"""A term on one magnet: its field and its energy, in the paper's dimensionless units."""

import abc
import enum

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.parameter import Parameter
from ..magnet.readings import Uses
from ..numerics.arrays import weighted_product
from ..numerics.linalg.stencil import Entries
from ..support.parallel import total
from ..support.types import Floats
from .integral import Integral

DEFAULT_RTOL = 1e-8  # of the iterative solves within a term
# A central difference with the step d has an error of d², and a round-off of 1e-16 / d.
DIFFERENCE_STEP = 1e-5


class Role(enum.Enum):
    """How the schemes treat a contribution.

    Attributes:
        LOWER_ORDER: The paper's π(m), which is taken explicitly. This suits most terms.
        IMPLICIT: A stiff term, such as one with second derivatives. It joins exchange in the
            predictor's linear system, through its `derivative`.
        TORQUE: Treated like π(m), but it has no energy.
        APPLIED: The paper's f(t), which does not depend on m.
        NOISE, CONSTRAINT, LONG_RANGE, FRAME: Reserved for `Thermal`, `Frozen`, `StrayField` and
            `MovingFrame`. A contribution of your own with one of these is refused.

    Example:
        >>> llg.Contribution.role
        <Role.LOWER_ORDER: 2>
    """

    IMPLICIT = enum.auto()
    LOWER_ORDER = enum.auto()
    TORQUE = enum.auto()
    APPLIED = enum.auto()
    NOISE = enum.auto()
    CONSTRAINT = enum.auto()
    LONG_RANGE = enum.auto()
    FRAME = enum.auto()

    @property
    def has_energy(self) -> bool:
        return self in _WITH_ENERGY


_WITH_ENERGY = Role.IMPLICIT, Role.LOWER_ORDER, Role.APPLIED, Role.LONG_RANGE


class Contribution(abc.ABC):
    """A term on one magnet. Only `field` must be written.

    Arrays have shape (n, 3), for the n unknowns that this rank owns. Fields are in units of
    ``magnet.field_unit``, times of ``magnet.time_unit``, and energies of ``magnet.energy_unit``.

    Attributes:
        role: How the schemes treat it.
        varies_in_time: Must be True if the field depends on t.
        integral: The integral of the density from which it follows, if it has one.

    Example:
        >>> class Flatten(llg.Contribution):
        ...     def field(self, m, t, out):
        ...         out[:] = -m * (0, 0, 1)  # the stray field of an endless film
    """

    role = Role.LOWER_ORDER
    varies_in_time = False
    integral: Integral | None = None
    uses = Uses()  # the variables that its term has read

    def __init__(self, magnet: Magnet, integral: Integral | None = None) -> None:
        self.magnet, self.integral = magnet, integral

    def prepare(self) -> None:  # noqa: B027
        """Do any long set-up. It is called before each stage, once all input has been checked."""

    def within(self, rtol: float) -> "Contribution":
        """This contribution, with any iterative solves of its own held to a relative tolerance."""
        return self

    @abc.abstractmethod
    def field(self, m: Floats, t: float, out: Floats) -> None:
        """Write the field of m at the time t into `out`. m need not have unit length."""

    def energy(self, m: Floats, field: Floats) -> float:
        """This rank's share of the energy of m, given its field.

        The default is right for an applied field, and for a field that is linear in m.
        """
        factor = -1.0 if self.role is Role.APPLIED else -0.5
        return factor * weighted_product(self.magnet.moments, m, field)

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        """The same as `energy`. Write this one instead if the energy needs the time."""
        return self.energy(m, field)

    def cell_energies(self, m: Floats, t: float, field: Floats) -> Floats:
        """The energy in each of this rank's cells.

        Without a density, each cell gets its share of m · field at its corners. If those do not add
        up to the energy, the rest is spread evenly.
        """
        if isinstance(self.integral, Integral):
            return self.integral.by_cell(m, t)
        magnet, factor = self.magnet, -1.0 if self.role is Role.APPLIED else -0.5
        energies = factor * magnet.in_cells((m * field).sum(axis=1))
        moments = magnet.Ms * magnet.mesh.cell_volumes
        rest = total(magnet.comm, self.energy_at(m, t, field) - energies.sum())
        return energies + rest * moments / magnet.total_moment

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        """Write the change of the field of m, per unit of a change v in m, into `out`.

        The default takes a central difference of the field.
        """
        step = DIFFERENCE_STEP / (self.magnet.largest_length(v) or 1.0)
        self.field(m + step * v, t, out)
        self.field(m - step * v, t, behind := np.empty_like(out))
        out -= behind
        out /= 2 * step

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        """Write the `out` for which Σ moment · out · v = Σ moment · w · derivative(v), for all v.

        Only the gradient of a run needs it. The default is right for the field of an energy, whose
        derivative is symmetric.
        """
        self.derivative(m, t, w, out)

    def signals(self, m: Floats, t: float) -> list[Floats]:
        """Arrays that change in time whenever the field does. The adaptive step watches them."""
        field = np.empty_like(m)
        self.field(m, t, field)
        return [field]

    def nodal_stiffness(self) -> Floats | float:
        """For an implicit term: about how stiffly it holds each unknown. Preconditioners use it."""
        return 0.0


class Applied(Contribution):
    """An applied field. In the magnet's unit it is `scale` times its `parameter`, if it has one."""

    role = Role.APPLIED

    def __init__(self, magnet: Magnet, parameter: Parameter | None, scale: float) -> None:
        super().__init__(magnet)
        self.parameter, self.scale = parameter, scale

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        out[:] = 0


class Linear(Contribution):
    """A contribution whose field is linear in m, and so is its own derivative."""

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self.field(v, t, out)


class LongRange(Linear):
    """A costly part of π(m), which the default scheme computes once a step and extrapolates.

    That suits it because the field is linear, constant in time, and no stronger than Ms.
    """

    role = Role.LONG_RANGE


class Affine(Contribution):
    """The field A m + b of an energy that is quadratic in m. A subclass gives A as `derivative`.

    Args:
        general: A slower contribution of the same energy, from which b and the energy of m = 0 are
            taken. Without one, both are zero.

    Attributes:
        offset: The field b, or None if it is zero.
    """

    def __init__(self, integral: Integral, general: Contribution | None = None) -> None:
        super().__init__(magnet := integral.magnet, integral)
        self.offset, self._constant = None, 0.0
        if general is not None:
            general.field(zero := magnet.zeros(), 0.0, offset := magnet.zeros())
            self._constant = general.energy_at(zero, 0.0, offset)
            self.offset = offset if offset.any() else None

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self.derivative(m, t, m, out)
        if self.offset is not None:
            out += self.offset

    def energy(self, m: Floats, field: Floats) -> float:
        both = field if self.offset is None else field + self.offset  # A m + 2 b
        return self._constant - weighted_product(self.magnet.moments, m, both) / 2


class SparseMatrix(Affine):
    """A field whose A couples neighbours, as exchange does. The model adds all such A into one."""

    role = Role.IMPLICIT

    def __init__(
        self, integral: Integral, entries: Entries, general: Contribution | None = None
    ) -> None:
        super().__init__(integral, general)
        self._stencil = self.magnet.exchange.with_entries(entries)
        self.entries = self._stencil.entries

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self._stencil.apply(v, out)
