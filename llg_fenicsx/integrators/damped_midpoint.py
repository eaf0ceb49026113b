"""The settings of the default scheme, whose parts are `implicit_steps.py` and `substeps.py`."""

from dataclasses import KW_ONLY, dataclass

from ..model.cache import FieldCache
from .implicit_steps import ImplicitSteps
from .stepper import Integrator, Stepper
from .sublattice_steps import SublatticeSteps
from .substeps import Substeps
from .switching import Switching

_FIELD_SHARE, _LOOSEST_FIELD_RTOL = 0.2, 1e-4  # the stray field is solved to this share of `tol`
# With fewer unknowns, Python's calls take most of a step, and the counts of work do not hold.
_LEAST_FOR_SWITCHING = 1000


def _field_rtol(tol: float) -> float:
    return min(_FIELD_SHARE * tol, _LOOSEST_FIELD_RTOL)


@dataclass(frozen=True)
class DampedMidpoint(Integrator):
    """The default: second order, with one stray field a step, and stable on any mesh.

    Its steps are implicit. While accuracy keeps them so short that explicit substeps of fourth
    order are cheaper, a mesh of 1,000 unknowns or more takes those, to the same tolerance.

    Args:
        tol: The relative error of the rate at which ⟨m⟩ changes, and so of its frequencies. The
            rate of m itself, in the mean square, is held to ten times that. Being relative, it
            serves a weak response as well as a strong one.
        shortest_pulse: As for `AdaptivePC2`.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 0.1))], m=(1, 0, 0))
        >>> print(f"{sim.run(10e-12, llg.DampedMidpoint(tol=1e-4))['my'][-1]:.3f}")
        0.175
    """

    tol: float = 2e-4
    _: KW_ONLY
    shortest_pulse: float | None = None

    def arguments(self, field: FieldCache) -> tuple[FieldCache, float, float | None, float]:
        """Not public. What both kinds of step are made with."""
        return field, self.tol, self.shortest_pulse, _field_rtol(self.tol)

    def stepper(self, field: FieldCache) -> Stepper:
        settings = self.arguments(field)
        implicit = ImplicitSteps if len(field.magnet.sublattices) == 1 else SublatticeSteps
        if field.magnet.unknowns.count < _LEAST_FOR_SWITCHING:
            return implicit(*settings)
        return Switching(implicit(*settings), lambda: Substeps(*settings))


@dataclass(frozen=True)
class OnlySubsteps(DampedMidpoint):
    """The explicit substeps on any mesh, to test them and to compile their kernels."""

    def stepper(self, field: FieldCache) -> Stepper:
        return Substeps(*self.arguments(field))
