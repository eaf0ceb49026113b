"""What the schemes ask of a preconditioner, and which one a magnet gets."""

from typing import Any, Protocol

from ...model.model import Model
from ...support.types import Floats
from .preconditioner import TangentPreconditioner
from .sublattices import SublatticePreconditioner

_REDUCTION = 0.03  # of the error by one application; m's variation allows little more


class Preconditioner(Protocol):
    """An approximate inverse of I − τ G(m) A. One of the two updates sets m and τ."""

    @property
    def largest_eigenvalue(self) -> float:
        """About that of −A, at the last update."""

    def update(self, m: Floats, h: Floats, t: float, tau: float) -> None:
        """For the predictor, whose A has the implicit terms. h is their field."""

    def update_for_all_terms(
        self, m: Floats, fields: tuple[Floats, Floats], t: float, tau: float, last: Any
    ) -> tuple[float, float]:
        """For a step in which all local terms are implicit. The two `fields` add up to that of m.

        It returns two numbers of this rank, whose maxima over the ranks are the next call's `last`.
        The scheme finds those with its own sums, which saves an MPI reduction.
        """

    def products(self, tau: float) -> float:
        """About how many products with the exchange matrix one `solve` would cost for this τ."""

    def error_bound_factor(self, tau: float) -> float:
        """The true error of an iterate is at most this many times its preconditioned residual.

        The preconditioner divides by the stiffness of `Interlayer`, even where the layers move as
        one and do not feel it.
        """

    def solve(self, b: Floats, out: Floats) -> None: ...

    def apply(self, _: Any, x: Any, y: Any) -> None:
        """The same as `solve`, as PETSc calls it."""


def preconditioner_for(model: Model, reduction: float = _REDUCTION) -> Preconditioner:
    is_ferromagnet = len(model.magnet.sublattices) == 1
    return (TangentPreconditioner if is_ferromagnet else SublatticePreconditioner)(model, reduction)
