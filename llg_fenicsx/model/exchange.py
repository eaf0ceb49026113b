"""Exchange, which every material has, and the coupling of its sublattices."""

from typing import Any

from ufl import inner

from ..magnet.magnet import Magnet
from ..magnet.stacked import StackedMagnet
from .contribution import Contribution, SparseMatrix
from .coupling import coupling_parts
from .density import Density
from .integral import Integral
from .on_sublattices import on_sublattices


def density(m: Any, grad_m: Any, x: Any, A: Any) -> Any:
    """The exchange energy density. Its field is the paper's ℓ² Δ_h m."""
    return A * inner(grad_m, grad_m)


def exchange(magnet: Magnet) -> SparseMatrix:
    """The magnet has the matrix already, since all other sparse matrices share its pattern."""
    stated = Density("exchange", density, magnet.mesh, {"A": magnet.parameters["A"]})
    integral = Integral(magnet, stated, list(magnet.materials), at_centres=True)
    return SparseMatrix(integral, magnet.exchange.entries)


def material_parts(magnet: Magnet) -> list[tuple[str, Contribution]]:
    """The contributions that come with the materials, each with its name. Exchange is the first."""
    if not isinstance(magnet, StackedMagnet):
        return [("exchange", exchange(magnet))]
    each = dict(enumerate(map(exchange, magnet.sublattices)))
    return [("exchange", on_sublattices(magnet, each)), *coupling_parts(magnet)]
