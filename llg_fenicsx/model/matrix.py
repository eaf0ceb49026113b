"""The matrix of a density that is quadratic in m, sorted into the kinds of entry of a `Stencil`.

The field of such a density is h = −M⁻¹ H m, where H is the second derivative of the integral and M
has the moments. Most of a 3 × 3 block of H is usually zero: exchange needs one number for each
neighbour, and DMI three. So a user's density that is like one of those runs as fast as it does.

The blocks are split along nine fixed matrices, each of which gives a scalar form. Usually the
density's second derivative by m and ∇m is the same in all cells, but for a factor. It is then read
off the UFL expression, and a kernel assembles only the forms that are not zero. For any other
density DOLFINx assembles all nine.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..magnet.space import Rows
from ..numerics.linalg.slices import off_diagonal
from ..numerics.linalg.stencil import Entries
from ..support.parallel import anywhere, largest
from ..support.types import Floats
from .density import Density, rewritten
from .integral import Integral

_ROUND_OFF = 1e-12  # of the largest entry of a matrix
_AXES = np.eye(3)
_CROSSES = [np.cross(_AXES, axis) for axis in _AXES]  # each gives axis × m
_TRACELESS = [*map(abs, _CROSSES), np.diag([1.0, -1.0, 0.0]), np.diag([1.0, 1.0, -2.0])]

# For a 3 × 3 matrix E: the scalar matrix Σ_ab E_ab H_ab, or None if that is zero.
type Contraction = Callable[[Floats], Rows | None]


def _second_derivative(density: Density, values: Mapping[str, Floats], length: float) -> Floats:
    """By m_a and its three derivatives, for uniform parameters. The shape is (3, 4, 3, 4).

    The density is quadratic, so central differences are exact. They change m by 1, and its
    derivatives by 1/`length`, which keeps the parts of the density alike in size.
    """
    steps, signs = np.array([1, *[1 / length] * 3]), np.array([1.0, -1.0])
    changes = (np.eye(12).reshape(3, 4, 12) * steps[:, None])[..., None] * signs
    probes = changes[..., None, None] + changes[:, :, None, None]

    def m(_: Any, axes: tuple[int, ...] = ()) -> Floats:
        return probes[:, 1 + axes[0] if axes else 0] * (len(axes) < 2)

    def by_power(node: Any) -> Any:  # UFL divides only numbers, and not arrays
        is_division = isinstance(node, ufl.classes.Division)
        return node.ufl_operands[0] * node.ufl_operands[1] ** -1.0 if is_division else node

    mapping = {density.m: m, **{density.symbols[key]: values[key][()] for key in values}}
    with np.errstate(all="ignore"):  # `require_finite` names a term that divides by zero
        energies = rewritten(density.expression, by_power)((0, 0, 0), mapping)
    differences = signs @ (np.broadcast_to(energies, probes.shape[2:]) @ signs)
    return differences.reshape(3, 4, 3, 4) / (4 * steps[:, None, None] * steps)


def uniform_hessian(integral: Integral, values: Mapping[str, Floats]) -> Floats:
    """The same with the derivatives of m in the mesh's unit of length."""
    mesh = integral.magnet.mesh
    in_SI = _second_derivative(integral.density, values, (mesh.volume / mesh.num_cells) ** (1 / 3))
    per_unit = np.array([1, *[1 / mesh.unit] * 3])
    return in_SI * per_unit[:, None, None] * per_unit


def _by_kernel(integral: Integral, given: Mapping[str, Floats]) -> Contraction | None:
    """None unless the density is uniform, but for a factor that is constant in each cell."""
    magnet, density = integral.magnet, integral.density
    if integral.faces is not None or not density.is_rational:
        return None
    factors, uniform = np.zeros(len(magnet.Ms)), {}
    factors[integral.cells] = 1
    for key, parameter in density.parameters.items():
        values = given[key] if key in given else integral.values[key].at(0.0)
        if parameter.is_uniform:
            uniform[key] = np.asarray(values[0])
            continue
        if parameter.shape or not density.is_proportional_to(key):
            return None
        in_cells = values.reshape(-1, 1 if len(values) == len(factors) else 4)
        if anywhere(magnet.comm, (in_cells != in_cells[:, :1]).any()):
            return None
        factors, uniform[key] = factors * in_cells[:, 0], np.ones(())
    hessian = uniform_hessian(integral, uniform)

    def contracted(E: Floats) -> Rows | None:
        Q = np.einsum("ab,aibj->ij", E, hessian)
        return magnet.unknowns.bilinear(Q, factors) if Q.any() else None

    return contracted


def _by_dolfinx(integral: Integral, given: Mapping[str, Floats]) -> Contraction:
    unknowns, space = integral.magnet.unknowns, integral.magnet.unknowns.space
    for key, values in given.items():
        integral.set_parameter(key, values)
    row, column = (dolfinx.fem.Constant(space.mesh, np.zeros(3)) for _ in range(2))
    test, trial = (ufl.Argument(integral.m.function_space, number) for number in range(2))
    hessian = ufl.derivative(ufl.derivative(integral.form, integral.m, test), integral.m, trial)
    # One component of each at a time, so that all nine fit the pattern of the scalar space.
    scalar = {test: ufl.TestFunction(space) * row, trial: ufl.TrialFunction(space) * column}
    hessian = ufl.algorithms.expand_derivatives(hessian)
    form = None if hessian.empty() else integral.compiled(ufl.replace(hessian, scalar))

    @functools.cache
    def entries(a: int, b: int) -> Floats:
        row.value[:], column.value[:] = _AXES[a], _AXES[b]
        return unknowns.assemble(form).data

    def contracted(E: Floats) -> Rows | None:
        if form is None:
            return None
        return unknowns.rows(np.sum([E[a, b] * entries(a, b) for a, b in np.argwhere(E)], axis=0))

    return contracted


def matrix_entries(integral: Integral, given: Mapping[str, Floats] | None = None) -> Entries:
    """For the parameters' own values, except for those that are `given`."""
    contracted = _by_kernel(integral, given or {}) or _by_dolfinx(integral, given or {})
    return _sorted_into_kinds(integral, contracted)


def _sorted_into_kinds(integral: Integral, contracted: Contraction) -> Entries:
    magnet = integral.magnet
    weights, count = magnet.moments / -integral.scale, len(magnet.space.neighbours[1])
    # Arrays that stay zero take no memory.
    couplings: Floats = np.zeros(count)
    crosses, blocks = np.zeros((count, 3)), np.zeros((count, 3, 3))
    tensors, sizes = np.zeros((len(weights), 3, 3)), np.zeros(4)
    for number, E in enumerate([*_CROSSES, _AXES, *_TRACELESS]):
        if (rows := contracted(E / (E**2).sum())) is None:
            continue
        beside, kind = off_diagonal(rows, weights), 1 if number < 3 else 0 if number == 3 else 2
        sizes[kind] = np.maximum(sizes[kind], abs(beside).max(initial=0))
        if kind == 1:  # the diagonal blocks are symmetric, so they have no such part
            crosses[:, number] = beside
            continue
        sums = rows.sum(axis=1) / weights
        sizes[3] = np.maximum(sizes[3], abs(sums).max(initial=0))
        for a, b in np.argwhere(E):
            tensors[:, a, b] += E[a, b] * sums
            if kind == 2:
                blocks[:, a, b] += E[a, b] * beside
        couplings = beside if kind == 0 else couplings
    sizes = np.array([largest(magnet.comm, size) for size in sizes])
    is_kept = (sizes >= _ROUND_OFF * sizes.max()) & (sizes > 0)
    kinds = zip((couplings, crosses, blocks, tensors), is_kept, strict=True)
    return Entries(*(kind if kept else None for kind, kept in kinds))
