"""The spin-transfer torque of a current through a fixed layer."""

import dataclasses
import itertools
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, cast

import numpy as np
import scipy.sparse
from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import hbar as HBAR
from scipy.spatial import KDTree
from ufl import cross, dot

from ..magnet.kinds import DIRECTION, NUMBER, POSITIVE, between
from ..magnet.magnet import Magnet
from ..magnet.parameter import Varying, Vector
from ..magnet.stacked import StackedMagnet
from ..mesh.mesh import Mesh
from ..mesh.regions import Region
from ..model.contribution import DIFFERENCE_STEP, Contribution
from ..model.density import Density
from ..model.integral import Integral
from ..model.kernels import in_volume
from ..model.on_sublattices import OnSublattices
from ..model.pointwise import Pointwise
from ..model.term import Term
from ..numerics.linalg.exchange import Exchange
from ..support import units
from ..support.errors import InputError
from ..support.parallel import total
from ..support.types import Floats, Ints

# Of a cell's size. The two sides of a separated border lie 1e-5 of it apart, which must not count.
_TIE = 1e-4


def _direction_or_region(name: str, value: Any) -> Any:
    is_region = name == "p" and isinstance(value, str | numbers.Integral)
    return value if is_region else DIRECTION.check(name, value)


@dataclass(frozen=True, eq=False)
class Slonczewski(Term):
    """Adds γ b (ε m × (p × m) − ε′ m × p) to ∂m/∂t in Gilbert's form of the equation.

    Here b = ħ J / (µ0 e Ms d) and ε = P Λ² / ((Λ² + 1) + (Λ² − 1) m · p). A positive J turns m
    towards p. With a field H along −p, a single spin leaves −p above b ε = α H.
    The parameters are ``J``, ``mp``, ``P``, ``Lambda`` and ``eps_prime`` of OOMMF's
    ``Oxs_SpinXferEvolve``, and mumax3's ``J`` (its z component), ``FixedLayer``, ``Pol``,
    ``Lambda`` and ``EpsilonPrime``.

    Args:
        J: The current density in A/m².
        p: The direction of the fixed layer. Or the name or number of another region: then each
            point takes the present m of the nearest vertex there, or the mean of those that are
            equally near. That region feels no torque. If it has `Sublattices`, the first counts.
        thickness: The thickness d of the free layer, in metres.
        P: The spin polarisation.
        Lambda: The asymmetry Λ; for 1, ε = P / 2.
        eps_prime: The field-like share ε′.
        name: The name of its field in snapshots.
        sublattice: With `Sublattices`, it acts only on the one with this number.

    Example:
        >>> pulse = lambda t: 1e13 if t < 20e-12 else 0.0  # A/m²
        >>> term = llg.Slonczewski(J=pulse, p=(0, 0, 1), thickness=4e-9, P=0.5)
        >>> sim = llg.Simulation(mesh, permalloy, [term], m=(1, 0, 0))
        >>> print(f"{sim.run(30e-12)['mz'][-1]:.2f}")
        0.95
    """

    J: Varying[float]
    p: Varying[Vector] | Region
    thickness: Varying[float]
    P: Varying[float] = 1.0
    _: KW_ONLY
    Lambda: Varying[float] = 1.0
    eps_prime: Varying[float] = 0.0
    name: str = "slonczewski"
    sublattice: int | None = None

    kinds = {
        "J": NUMBER.of(units.CURRENT_DENSITY),
        "p": dataclasses.replace(DIRECTION, check=_direction_or_region),
        "thickness": POSITIVE.of(units.LENGTH),
        "P": between(-1, 1),
        "Lambda": POSITIVE,
        "eps_prime": NUMBER,
    }

    def discretise(self, magnet: Magnet) -> Contribution:
        from_layer = isinstance(self.p, str | numbers.Integral)
        term = dataclasses.replace(self, p=(0, 0, 1)) if from_layer else self
        parameters, regions = term.bind(magnet, "J")
        density = Density(self.name, _force, magnet.mesh, parameters, shape=(3,))
        if not from_layer:
            return in_volume(magnet, density, regions)
        (source,) = magnet.regions(cast(Region, self.p))
        if not (others := [region for region in regions if region != source]) and regions:
            raise InputError(
                f"Slonczewski has J only in region {self.p!r}, which is its polariser."
            )
        return _Polarised(Integral(magnet, density, others), source)

    def on_sublattices(self, magnet: StackedMagnet, parts: dict[int, Contribution]) -> Contribution:
        if any(isinstance(part, _Polarised) for part in parts.values()):
            return _PolarisedSublattices(magnet, parts)
        return super().on_sublattices(magnet, parts)


class _Polarised(Pointwise):
    """The kernel's second vector is the polariser, fetched from the ranks that have it."""

    def __init__(self, integral: Integral, source: int) -> None:
        super().__init__(integral, second="p")
        magnet, sites = self.magnet, self.inputs.sites
        comm, points = magnet.comm, magnet.unknowns.points
        in_source = magnet.space.weights(magnet.mesh.cell_regions == source)
        offered, targets = np.flatnonzero(in_source), np.unique(sites.unknowns)
        pieces = comm.allgather((offered, points[offered]))
        rows, places = map(np.concatenate, zip(*pieces, strict=True))
        owners = np.repeat(np.arange(comm.size), [len(piece[0]) for piece in pieces])
        counts, nearest = _nearest(magnet.mesh, places, points[targets])
        links = np.arange(len(nearest))
        self._exchange = Exchange(comm, owners[nearest], rows[nearest], links, width=3)
        self._fetched = np.zeros((len(links), 3))
        entries = np.repeat(1 / counts, counts), (np.repeat(targets, counts), links)
        self._mean = scipy.sparse.csr_array(entries, shape=(magnet.unknowns.owned, len(links)))

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self.field_for(m, m, t, out)

    def field_for(self, polariser: Floats, m: Floats, t: float, out: Floats) -> None:
        """The field on m, with the polariser's region read from another state."""
        self._add("field", m, t, self.second_vectors(polariser), out)

    def second_vectors(self, polariser: Floats) -> Floats:
        """p at each of this rank's unknowns."""
        self._exchange.pull(polariser, self._fetched)
        return self._mean @ self._fetched

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        Contribution.derivative(self, m, t, v, out)

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        by_m, by_polariser = self.slopes(m, m, t, w)
        out[:] = (by_m + by_polariser) / self.magnet.moments[:, None]

    def slopes(self, polariser: Floats, m: Floats, t: float, w: Floats) -> tuple[Floats, Floats]:
        """The derivatives of Σ moment · w · field by m and by the polariser's state.

        The field at an unknown depends only on its own m and p. So a central difference in one
        component of all of them gives that component of each derivative.
        """
        p, slopes = self.second_vectors(polariser), np.empty((6, len(m)))
        weighted = w * self.magnet.moments[:, None] / (2 * DIFFERENCE_STEP)
        ahead, behind = np.empty_like(m), np.empty_like(m)
        for slope, step in zip(slopes, DIFFERENCE_STEP * np.eye(6), strict=True):
            self._add("field", m + step[:3], t, p + step[3:], ahead)
            self._add("field", m - step[:3], t, p - step[3:], behind)
            slope[:] = np.einsum("ia,ia->i", weighted, ahead - behind)
        sent = np.ascontiguousarray(self._mean.T @ slopes[3:].T)
        self._exchange.push(sent, by_polariser := np.zeros_like(m))
        return slopes[:3].T, by_polariser


class _PolarisedSublattices(OnSublattices):
    """All sublattices take the polariser's sublattice 0, which a ferromagnet has too."""

    def field(self, m: Floats, t: float, out: Floats) -> None:
        for part, rows in self._filling(out):
            cast(_Polarised, part).field_for(self.magnet.split(m)[0], m[rows], t, out[rows])

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        Contribution.derivative(self, m, t, v, out)

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        out[:] = 0
        for part, rows in self._pairs:
            slopes = cast(_Polarised, part).slopes(self.magnet.split(m)[0], m[rows], t, w[rows])
            out[rows] += slopes[0]
            self.magnet.split(out)[0] += slopes[1]
        out /= self.magnet.moments[:, None]


def _nearest(mesh: Mesh, places: Floats, targets: Floats) -> tuple[Ints, Ints]:
    """How many places are nearest to each target, periodic images included, and which they are.

    Places that are equally near all count, so that neither round-off nor numbering picks one.
    """
    shifts = np.array(list(itertools.product(*({-p, 0.0, p} for p in mesh.periods))))
    tree = KDTree((places + shifts[:, None]).reshape(-1, 3))
    slack = _TIE * total(mesh.comm, mesh.cell_sizes.sum()) / mesh.num_cells
    found = tree.query_ball_point(targets, tree.query(targets)[0] + slack)
    counts = np.array([len(each) for each in found], np.int64)
    return counts, np.fromiter(itertools.chain(*found), np.int64) % len(places)


def _force(
    m: Any, grad_m: Any, x: Any, J: Any, p: Any, thickness: Any, P: Any, Lambda: Any, eps_prime: Any
) -> Any:
    """µ0 Ms times the field that exerts the torque, in J/m³."""
    eps = P * Lambda**2 / ((Lambda**2 + 1) + (Lambda**2 - 1) * dot(m, p))
    return HBAR / ELEMENTARY_CHARGE * J / thickness * (eps * cross(m, p) + eps_prime * p)
