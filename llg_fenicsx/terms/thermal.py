"""Brown's thermal field."""

from dataclasses import KW_ONLY, dataclass

from ..magnet.kinds import NON_NEGATIVE
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying
from ..model.contribution import Contribution
from ..model.noise import Noise
from ..model.term import Term
from ..support import checks, units


@dataclass(frozen=True, eq=False)
class Thermal(Term):
    """A random field of variance 2 α kB T / (γ µ0 Ms V dt), in Stratonovich's sense.

    V is the volume of one unknown. The field depends on the seed, the time, the step dt and the
    unknown's number alone. So one seed gives one trajectory, on any ranks and across a resume.
    T is mumax3's ``Temp``.

    Args:
        T: The temperature in kelvins.
        seed: A whole number. Different seeds give independent noise.
        name: The name of its field in snapshots.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> terms = [llg.Zeeman(B=(0, 0, 1)), llg.Thermal(T=300, seed=1)]
        >>> table = llg.Simulation(mesh, permalloy, terms, m=(0, 0, 1)).run(2e-12)
        >>> print(0.9 < table["mz"][-1] < 1)
        True
    """

    T: Varying[float]
    seed: int
    _: KW_ONLY
    name: str = "thermal"
    sublattice: int | None = None

    spans_sublattices = True
    kinds = {"T": NON_NEGATIVE.of(units.TEMPERATURE)}

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, 0))

    def discretise(self, magnet: Magnet) -> Contribution:
        return Noise(magnet, self.bind(magnet, "T")[0]["T"], self.seed, self.sublattice)
