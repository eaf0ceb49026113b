"""Exchange, which every material has."""

from ..magnet.magnet import Magnet
from ..support.types import Floats
from .base import Contribution, Role


class Exchange(Contribution):
    """The energy density A |∇m|², whose field is the paper's ℓ² Δ_h m."""

    role = Role.IMPLICIT

    def __init__(self, magnet: Magnet) -> None:
        super().__init__(magnet)
        if "exchange" not in magnet.cache:
            stiffness = 2 * magnet.parameter("A") / (magnet.density_unit * magnet.mesh.unit**2)
            magnet.cache["exchange"] = magnet.space.laplacian(stiffness, magnet.moments)
        self.stencil = magnet.cache["exchange"]

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self.stencil.apply(m, out)
