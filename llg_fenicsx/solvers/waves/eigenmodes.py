"""The lowest undamped modes x exp(−i ω t) about a minimum, which solve H x = ω (i J / γ) x.

This is the equation of motion in `hessian.py` with α = 0. The operator H⁻¹ J / γ has the
eigenvalues ±i/ω, so SLEPc's Krylov–Schur method finds the lowest frequencies as its largest ones.

One Krylov space may hold only one of several modes of the same frequency. So the known modes are
deflated, that is projected out, and the search is repeated until it finds nothing lower. SLEPc
judges a vector by its length, which hides errors along very stiff directions, so each is then
checked in the energy's norm √(x · H x). A last Rayleigh–Ritz projection gives the frequencies.
"""

import importlib
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...numerics.linalg import petsc
from ...numerics.linalg.subspace import Subspace, Vector, eigenpairs
from ...support.errors import ConvergenceError, InputError
from ...support.types import Bools, Floats
from ..curvature.hessian import Hessian
from ..curvature.inverse import SHIFT, Inverse, NotPositive, shell
from ..sphere import TINY

PREFIX = "llg_modes_"
# The tolerance of the vectors, by length and in the energy's norm. A frequency's relative error is
# about the square, 1e-5 at most, which is far below that of a usual mesh.
_TOLERANCE, _ENERGY_TOLERANCE = 3e-4, 3e-3
_SAME_FREQUENCY = 1e-5  # relative; two frequencies within that error count as equal
_SAME_RATE = 1e-3  # the same for two rates of decay, whose error is of first order
# With sublattices, the energy's tolerance is this, so that degenerate pairs are seen as equal.
_PAIR_TOLERANCE = 1e-3
# A cheap search with this tolerance comes first. If the next frequency is higher than the last one
# wanted by more than this share, no mode is missing.
_COARSE_TOLERANCE = 1e-2
# The rest are rough choices, which change the cost and not the result.
# Solves with H: as a share of SLEPc's tolerance, and the tolerance of one that corrects a vector.
_SOLVE_SHARE, _CORRECTION_TOLERANCE = 0.01, 0.03
_MOST_RESTARTS, _MOST_CORRECTIONS, _MOST_SHIFTS = 500, 50, 3  # they end a search that fails
_SPARE_VECTORS = 10  # the least number by which the Krylov space exceeds the eigenvalues wanted
# H is diagonalised whole up to so many rows, or so many for each mode. A Krylov space takes four
# vectors for each mode, so it would be nearly as large.
_DENSE_ROWS, _DENSE_ROWS_PER_MODE = 60, 6
_CHECKED = 3  # the lowest curvatures, which are tested for being negative
# An eigenvalue below this share of the largest 1/ω is round-off, in a small matrix and in SLEPc.
_ROUND_OFF, _KRYLOV_ROUND_OFF = 1e-13, 1e-12
# A zero mode is given this curvature in Ms, which is below any `Hessian.resolution`. With less, the
# round-off of its long period would hide the short ones of sublattices that move against J.
_LEAST_CURVATURE = 1e-8
# A random vector of n numbers has a share of about 1/√n along any one direction. It has less than
# this fraction of that with about the same probability.
_UNLIKELY = 1e-3
_FIRST_SEED = 100  # keeps the start vectors apart from those of `Hessian.lowest`


class Eigenmodes(NamedTuple):
    """Angular frequencies and half widths in the magnet's units, and the vectors as rows.

    Attributes:
        gaps: From each frequency to the nearest other, as a share of it. That other may be higher
            than all of these.
    """

    omegas: Floats
    widths: Floats
    vectors: Vector
    is_zero: Bools
    gaps: Floats


class NegativeCurvature(Exception):
    """The state is no minimum. The argument is the curvature, in units of Ms."""


def slepc() -> Any:
    """Import SLEPc, which only modes need, or say how to install it."""
    try:
        return importlib.import_module("slepc4py.SLEPc")
    except ImportError:
        raise InputError(
            "modes needs slepc4py, which this Python lacks. With conda, run `conda install -c "
            "conda-forge slepc4py`; on Debian, `apt-get install python3-slepc4py-real`; on a "
            "cluster, load or build a slepc4py for the PETSc that DOLFINx uses."
        ) from None


def _ritz_modes(hessian: Hessian, space: Subspace, shift: float = 0.0) -> tuple[Floats, Any]:
    """Solve for the modes of H + shift within the space.

    Returns the positive frequencies in rising order, and the modes' coordinates as rows.
    """
    basis = space.definite_basis(shift, _LEAST_CURVATURE)
    gyroscopic = hessian.dot(space.vectors, hessian.gyroscopic(space.vectors))
    periods, columns = eigenpairs(hessian.comm, 1j * basis.conj().T @ gyroscopic @ basis)
    positive = np.flatnonzero(periods > _ROUND_OFF * abs(periods).max(initial=0))[::-1]
    return 1 / periods[positive], (basis @ columns[:, positive]).T


def _solve(eps: Any) -> None:
    """Run SLEPc's solver, so that an exception in a callback comes out as itself."""
    try:
        petsc.solve(eps)
    except BaseException:
        # SLEPc cannot destroy a solver that was interrupted, and would raise an error of its own.
        # So that one is kept for good, but it lets go of the Hessian.
        eps.incRef()
        eps.getOperators()[0].setPythonContext(None)
        raise


class _Search:
    """Collects the lowest modes of H + shift in `space`.

    Attributes:
        next_ratio: The lowest frequency outside the space, over the highest that is wanted.
    """

    next_ratio = math.inf

    def __init__(self, hessian: Hessian, shift: float, report: Callable[[], None]) -> None:
        self._hessian, self._shift, self._report = hessian, shift, report
        self._inverse = Inverse(hessian, hessian.shifted(shift))
        self.space, self._searches = Subspace(hessian), 0
        self._partners = len(hessian.landscape.magnet.sublattices) - 1
        self._tolerance = _PAIR_TOLERANCE if self._partners else _ENERGY_TOLERANCE

    def _with_partners(self, omegas: Floats, count: int) -> int:
        """`count`, plus any next modes that are nearly degenerate with the last one.

        The modes of an antiferromagnet come in pairs, and `_separated` needs both of a pair.
        """
        close = np.count_nonzero(omegas < (1 + _TOLERANCE) * omegas[:count][-1])
        return min(int(close), count + self._partners)

    def _operator(self, rtol: float) -> Callable[[Vector], Vector]:
        """H⁻¹ J / γ with the known modes deflated. For Bloch waves it is multiplied by i."""
        hessian, space, inverse = self._hessian, self.space, self._inverse
        columns = space.definite_basis(self._shift).T
        known, images = columns @ space.vectors, columns @ space.images
        images += self._shift * known
        factor, report = 1j if hessian.dtype is complex else 1, self._report

        def deflated(x: Vector) -> Vector:
            return x - hessian.dot(images, x) @ known

        def times(x: Vector) -> Vector:
            report()
            return deflated(inverse.solve(factor * hessian.gyroscopic(deflated(x)), rtol))

        return times

    def _next(self, count: int, tol: float) -> tuple[float, list[Vector]]:
        """Find about `count` further modes. Return their lowest frequency, and their vectors."""
        hessian, module = self._hessian, slepc()
        is_complex, times = hessian.dtype is complex, self._operator(_SOLVE_SHARE * tol)
        self._searches += 1
        start = times(hessian.random(_FIRST_SEED + self._searches))
        eps = module.EPS().create(hessian.comm)
        try:
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(matrix := shell(hessian, times).matrix())
            eps.setProblemType(module.EPS.ProblemType.NHEP)
            which = module.EPS.Which
            eps.setWhichEigenpairs(which.LARGEST_REAL if is_complex else which.LARGEST_MAGNITUDE)
            wanted = count if is_complex else 2 * count  # a real operator has both of ±i/ω
            eps.setDimensions(wanted, min(wanted + max(wanted, _SPARE_VECTORS), matrix.size[0]))
            eps.setTolerances(tol, _MOST_RESTARTS)
            eps.setInitialSpace(petsc.view(hessian.comm, start.view(float)))
            eps.setFromOptions()
            _solve(eps)
            if eps.getConvergedReason() <= 0:
                raise ConvergenceError(
                    f"SLEPc found only {eps.getConverged()} of {wanted} eigenvalues. Ask for more "
                    f"modes, or tune it with -{PREFIX}eps_*."
                )
            values = np.array([eps.getEigenvalue(i) for i in range(eps.getConverged())])
            sizes = values.real if is_complex else abs(values)
            vectors = []
            for index in np.flatnonzero(sizes > _KRYLOV_ROUND_OFF * sizes.max()):
                real, imaginary = matrix.createVecs()
                eps.getEigenvector(index, real, imaginary)
                # A conjugate pair shares one real and one imaginary part. Each gives one of them.
                part = imaginary if values[index].imag < 0 else real
                vectors.append(part.array_r.copy().view(hessian.dtype))
        finally:
            eps.destroy()
        return 1 / max(sizes.max(), TINY), vectors

    def _add(self, x: Vector) -> bool:
        """Add x if a part of its energy lies outside the space.

        Lengths would not tell: the two modes of an antiferromagnet differ only by a tiny canting,
        which holds half of their energy.
        """
        hessian, space, shift = self._hessian, self.space, self._shift
        image = hessian.times(x) + shift * x
        inside = space.definite_basis(shift).conj().T @ hessian.dot(space.vectors, image)
        share_outside = 1 - np.linalg.norm(inside) ** 2 / hessian.dot(x, image).real
        return share_outside > self._tolerance**2 and space.add(x)

    def _correct(self, count: int) -> bool:
        """Add H⁻¹ r for each residual r that is large in the energy's norm. Say if any was."""
        hessian, space, before = self._hessian, self.space, len(self.space)
        omegas, rows = _ritz_modes(hessian, space, self._shift)
        count = self._with_partners(omegas, count)
        omegas, rows = omegas[:count], rows[:count]
        vectors = rows @ space.vectors
        images = rows @ space.images + self._shift * vectors
        for residual in images - 1j * omegas[:, None] * hessian.gyroscopic(vectors):
            self._report()
            for part in hessian.split(residual):
                change = self._inverse.solve(part, _CORRECTION_TOLERANCE)
                if abs(hessian.dot(part, change)) > self._tolerance**2:
                    space.add(change)
        return len(space) > before

    def complete(self, count: int) -> None:
        """Search and correct in turn, until the space holds the lowest `count` modes."""
        for _ in range(_MOST_CORRECTIONS):
            self._find_missing(count)
            if not self._correct(count):
                return
        raise ConvergenceError("The modes do not converge. Ask for fewer.")

    def _find_missing(self, count: int) -> None:
        """Add modes until there are `count`, and a further search finds no lower one."""
        hessian, space = self._hessian, self.space
        while len(omegas := _ritz_modes(hessian, space, self._shift)[0]) < hessian.count // 2:
            highest = omegas[count - 1] if (enough := len(omegas) >= count) else np.inf
            self.next_ratio = self._next(1, _COARSE_TOLERANCE)[0] / highest if enough else 0.0
            if self.next_ratio > 1 + _COARSE_TOLERANCE:
                return
            lowest, vectors = self._next(max(count - len(omegas), 1), _TOLERANCE)
            self.next_ratio = lowest / highest
            if lowest > (1 - _SAME_FREQUENCY) * highest:
                lacks_partner = self._with_partners(omegas, count) < count + self._partners
                if lacks_partner and sum(self._add(x) for x in vectors):
                    continue
                return
            if not sum(self._add(x) for x in vectors):
                raise ConvergenceError("SLEPc finds no more modes. Ask for fewer.")
        self.next_ratio = math.inf  # the space has all modes


def _require_stable(hessian: Hessian, curvatures: Floats, directions: Vector) -> None:
    """Raise `NegativeCurvature` if a curvature is negative by more than its error."""
    for curvature, direction in zip(curvatures, directions, strict=True):
        if curvature < -hessian.resolution(direction):
            raise NegativeCurvature(curvature)


def require_minimum(hessian: Hessian, report: Callable[[], None]) -> None:
    """Raise `NegativeCurvature` at a saddle, at less cost than finding the lowest curvature.

    Conjugate gradients cannot reduce the residual's part along a direction of negative curvature
    before they have met such a direction. So if they solve for a random vector, there is none.
    """

    def times(x: Vector) -> Vector:
        report()
        return hessian.times(x) + (SHIFT + hessian.noise_level) * x

    noise = hessian.from_field(hessian.landscape.white_noise(_FIRST_SEED))
    try:
        Inverse(hessian, times, once=True).solve(noise, _UNLIKELY / math.sqrt(hessian.count))
    except NotPositive:  # either a saddle, or a zero mode that lies a little below zero
        _require_stable(hessian, *hessian.lowest(_CHECKED))


def _whole_space(hessian: Hessian) -> Subspace:
    """The space of all vectors, for a problem that is small enough."""
    first = hessian.comm.exscan(hessian.size) or 0
    rows: Any = np.eye(hessian.count, dtype=hessian.dtype)[:, first : first + hessian.size]
    return Subspace(hessian, rows)


def _space_of_modes(
    hessian: Hessian, count: int, report: Callable[[], None]
) -> tuple[Subspace, float]:
    """A subspace that holds the lowest `count` modes, and the `next_ratio` of `_Search`."""
    if hessian.count <= max(_DENSE_ROWS, _DENSE_ROWS_PER_MODE * count):
        return _whole_space(hessian), math.inf
    # A shift adds its product with the canting stiffness to an antiferromagnet's ω². That must not
    # lift a zero mode above the modes of a ferromagnetic region.
    shift = SHIFT / (1 + hessian.landscape.canting_stiffness) + hessian.noise_level
    for _ in range(_MOST_SHIFTS):
        try:
            (search := _Search(hessian, shift, report)).complete(count)
            return search.space, search.next_ratio
        except NotPositive:  # either a saddle, or a zero mode that lies a little below zero
            curvatures, directions = hessian.lowest(_CHECKED)
            _require_stable(hessian, curvatures, directions)
            # Twice the negative curvature makes H + shift safely positive.
            shift = 2 * max(shift, -curvatures[0])
    raise NegativeCurvature(-shift / 2)


def _equal_runs(values: Floats, rtol: float) -> list[slice]:
    """The places of two or more neighbours that count as equal, among rising values."""
    ends = [0, *np.flatnonzero(np.diff(values) > rtol * abs(values[1:])) + 1, len(values)]
    return [slice(start, stop) for start, stop in itertools.pairwise(ends) if stop > start + 1]


def _separated(hessian: Hessian, vectors: Vector) -> Vector:
    """Of the mixtures of these degenerate modes, those that keep their shape while they decay.

    They are the eigenvectors of the damping between the modes. If some also decay alike, they are
    told apart by how far they move sublattice 0. That gives an antiferromagnet's circular modes.
    """
    rates, columns = eigenpairs(hessian.comm, hessian.dot(vectors, hessian.damping(vectors)))
    if np.ptp(rates) > _SAME_RATE * rates.max():
        vectors = columns.T @ vectors
    if len((magnet := hessian.landscape.magnet).sublattices) > 1:
        in_first = magnet.rows_of(0)[hessian.free].repeat(2)
        for run in _equal_runs(rates, _SAME_RATE):
            shares = hessian.dot(vectors[run], in_first * vectors[run])
            vectors[run] = eigenpairs(hessian.comm, -shares)[1].T @ vectors[run]
    return vectors


def lowest_modes(hessian: Hessian, count: int, report: Callable[[], None]) -> Eigenmodes:
    """The `count` modes of lowest frequency. `report` is called before each solve with H."""
    space, next_ratio = _space_of_modes(hessian, count, report)
    curvatures, columns = space.eigenpairs()
    _require_stable(hessian, curvatures[:_CHECKED], columns.T[:_CHECKED] @ space.vectors)
    omegas, rows = _ritz_modes(hessian, space)
    runs = [run for run in _equal_runs(omegas, _SAME_FREQUENCY) if run.start < count]
    vectors = rows[: max([count, *(run.stop for run in runs)])] @ space.vectors  # x · H x = 1
    for run in runs:
        vectors[run] = _separated(hessian, vectors[run])
    beyond = min([next_ratio * omegas[:count][-1], *omegas[count:]])
    omegas, vectors = omegas[:count], vectors[:count]
    steps = np.diff([-math.inf, *omegas, beyond])
    gaps = np.minimum(steps[:-1], steps[1:]) / omegas
    squares = np.array([hessian.dot(x, x).real for x in vectors])
    # 1 / |x|² is the curvature along x. To first order, the decay rate is ω² x · (α / γ) x.
    is_zero = 1 / squares < np.array([hessian.resolution(x) for x in vectors])
    omegas = np.where(is_zero, 0.0, omegas)
    widths = omegas**2 * np.array([hessian.dot(x, hessian.damping(x)).real for x in vectors])
    order = np.argsort(omegas, kind="stable")
    return Eigenmodes(omegas[order], widths[order], vectors[order], is_zero[order], gaps[order])
