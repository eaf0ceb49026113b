"""The stray field."""

from dataclasses import KW_ONLY, dataclass

from ..magnet.magnet import Magnet
from ..magnetostatics.fredkin_koehler import FredkinKoehlerCoupling
from ..magnetostatics.symmetric import SymmetricCoupling
from ..numerics.linalg import petsc
from ..support import checks
from ..support.memory import release_freed_memory
from ..support.types import Floats
from .base import Contribution, Term

_COUPLINGS = {"symmetric": SymmetricCoupling, "fredkin-koehler": FredkinKoehlerCoupling}


@dataclass(frozen=True, eq=False)
class StrayField(Term):
    """The magnet's own field H_s, with the energy density −µ0 Ms m · H_s / 2.

    It is OOMMF's ``Oxs_Demag`` and mumax3's ``B_demag`` / µ0, with open boundaries.

    Args:
        method: ``"symmetric"``, whose field is the exact gradient of its energy, or the paper's
            ``"fredkin-koehler"``, which is less accurate on thin films.
        name: Its key in `Simulation.energies`.
    """

    method: str = "symmetric"
    _: KW_ONLY
    name: str = "stray"

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, _COUPLINGS)
        self._check()

    def discretise(self, magnet: Magnet) -> Contribution:
        return _Stray(magnet, self.method)


class _Stray(Contribution):
    def __init__(self, magnet: Magnet, method: str) -> None:
        super().__init__(magnet)
        self._method = method

    def prepare(self) -> None:
        if self._method not in self.magnet.cache:
            with petsc.event("LLGStraySetUp"):
                self.magnet.cache[self._method] = _COUPLINGS[self._method](self.magnet)
                release_freed_memory()

    def field(self, m: Floats, t: float, out: Floats) -> None:
        with petsc.event("LLGStrayField"):
            self.magnet.cache[self._method].field(m, self.magnet.rtol, out)
