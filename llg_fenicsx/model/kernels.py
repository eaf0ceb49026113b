"""Choosing the fastest way to compute the field of a density, by what the density is.

| the density                               | example             | its field is computed          |
|-------------------------------------------|---------------------|--------------------------------|
| has no derivatives, and is quadratic in m | uniaxial anisotropy | by a 3 × 3 matrix an unknown   |
| has no derivatives                        | cubic anisotropy    | by compiled code, unassembled  |
| is quadratic in m                         | DMI                 | by a sparse matrix             |
| is that, times a function of time         | DMI with D(t)       | by that matrix, scaled         |
| is anything else                          |                     | by DOLFINx, at each call       |
"""

from ..magnet.magnet import Magnet
from ..magnet.placement import check_on_jagged_surface
from ..support.types import Bools, Floats
from .contribution import Contribution, Role, SparseMatrix
from .density import Density
from .integral import Integral
from .matrix import matrix_entries
from .pointwise import Pointwise, PointwiseMatrix
from .varying import Driven, Modulated, modulating_parameter


def in_volume(
    magnet: Magnet, density: Density, regions: list[int], *, at_centres: bool = False
) -> Contribution:
    """The contribution of a density per volume in some regions."""
    return contribution_of(Integral(magnet, density, regions, at_centres=at_centres))


def on_surface(magnet: Magnet, density: Density, faces: Bools) -> Contribution:
    """The contribution of a density per area, on some faces of the boundary."""
    for parameter in density.parameters.values():
        check_on_jagged_surface(parameter, faces)
    return contribution_of(Integral(magnet, density, regions=[], faces=faces))


def contribution_of(integral: Integral) -> Contribution:
    density = integral.density
    is_matrix = density.is_quadratic and density.is_fixed
    if density.is_local:
        pointwise = Pointwise(integral)
        return PointwiseMatrix(pointwise) if is_matrix else pointwise
    is_homogeneous = density.is_quadratic and density.degrees == {2}
    if is_matrix:
        general = None if is_homogeneous else Assembled(integral)
        return SparseMatrix(integral, matrix_entries(integral), general)
    if is_homogeneous and (key := modulating_parameter(integral)):

        def matrix_for(values: Floats) -> Contribution:
            return SparseMatrix(integral, matrix_entries(integral, {key: values}))

        return Modulated(integral, key, matrix_for, Role.IMPLICIT)
    return Assembled(integral)


class Assembled(Driven):
    """The general way, in which DOLFINx assembles a vector for each field."""

    integral: Integral

    def __init__(self, integral: Integral) -> None:
        super().__init__(integral.magnet, list(integral.values.values()), integral)
        if integral.density.is_torque:
            self.role = Role.TORQUE
        elif integral.density.is_stiff or integral.density.is_quadratic:
            self.role = Role.IMPLICIT

    def field(self, m: Floats, t: float, out: Floats) -> None:
        self.integral.field(m, t, out)

    def derivative(self, m: Floats, t: float, v: Floats, out: Floats) -> None:
        self.integral.derivative(m, t, v, out)

    def transposed_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        self.integral.derivative(m, t, w, out, transposed=self.role is Role.TORQUE)

    def energy_at(self, m: Floats, t: float, field: Floats) -> float:
        return self.integral.energy(m, t)
