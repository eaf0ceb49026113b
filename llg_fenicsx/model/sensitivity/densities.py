"""The derivative of a density w by its parameters p, which UFL takes.

The force of an energy is F = −∂E/∂m, so a E + b Σ v · F is the integral of G = a w − b w′(m) v. For
a torque, G = b v · w. The vertex quadrature reads p at the corners of the cells, or at their
centres. So the gradient by the value at such a point is ∂G/∂p there, times the point's weight.
"""

import math
import weakref
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from ...magnet.magnet import Magnet
from ...magnet.sites import Sites, cell_points, corner_points
from ...numerics.pointwise import values_at_points
from ...support.types import Floats
from ..contribution import Contribution
from ..integral import Integral, set_coefficient
from ..joint import JointIntegral
from ..site_inputs import SiteInputs
from .slope import Slope
from .totals import Totals

# The compiled code for each contribution, by the keys of the varied parameters. UFL takes longer to
# derive it than a small problem takes to solve, and each mode of a spectrum needs it again.
_CODES = weakref.WeakKeyDictionary[Contribution, dict[tuple[str, ...], int]]()


class DensitySlope(Slope):
    """By the parameters with these `keys`. Their components make up the columns of one array."""

    def __init__(
        self, magnet: Magnet, number: int, integral: Integral, keys: Sequence[str], totals: Totals
    ) -> None:
        is_joint = isinstance(integral, JointIntegral)
        super().__init__(magnet, getattr(integral, "sublattices", None) or [number])
        self._integral, self._totals, self._is_joint = integral, totals, is_joint
        self._parameters = {key: integral.density.parameters[key] for key in keys}
        self.is_linear = integral.density.is_quadratic and integral.density.degrees <= {0, 2}
        sizes = [math.prod(parameter.shape) for parameter in self._parameters.values()]
        self._starts = np.cumsum([0, *sizes]).tolist()

    def _collect_at(self, points: Any) -> None:
        self._collectors = [self._totals.collector(p, points) for p in self._parameters.values()]

    def _pass_on(self, columns: Floats, t: float) -> None:
        routes = zip(self._collectors, self._parameters.values(), strict=True)
        for number, (collector, parameter) in enumerate(routes):
            own = columns[:, self._starts[number] : self._starts[number + 1]]
            collector.add(own.reshape(-1, *parameter.shape), t * self.magnet.time_unit)


class PointwiseSlope(DensitySlope):
    """For a density without derivatives, by compiled code at each site.

    That code reads one row of numbers, as `SiteInputs` describes. For n sublattices the row has

    | numbers | holding                                                                  |
    |---------|--------------------------------------------------------------------------|
    | 3 n     | m of each sublattice                                                     |
    | 3 n     | b v of each sublattice, where b is `of_force`                            |
    | 3 or 0  | a vector that the term computes from m elsewhere, if it has a `second`   |
    | 1       | a, which is `of_energy`                                                  |
    | others  | the parameters, x and the normal                                         |

    It returns ∂G/∂p for each component of each varied parameter.
    """

    def __init__(
        self, magnet: Magnet, number: int, part: Contribution, keys: Sequence[str], totals: Totals
    ) -> None:
        assert part.integral is not None
        super().__init__(magnet, number, part.integral, keys, totals)
        count = 3 * len(self.sublattices)
        self._part, self._second = part, getattr(part, "second", "")
        self._vectors = np.zeros(
            (2 * count // 3 + bool(self._second), len(self.own(magnet.alpha)), 3)
        )
        self._inputs = SiteInputs(part.integral, 3 * len(self._vectors) + 1)
        if (varied := tuple(keys)) not in (codes := _CODES.setdefault(part, {})):
            codes[varied] = self._compiled(varied)
        self._code = codes[varied]
        self._sites: Sites | None = None

    def _compiled(self, keys: Sequence[str]) -> int:
        inputs, density, count = self._inputs, self._integral.density, 3 * len(self.sublattices)
        m, v = (
            ufl.variable(inputs.entries(np.arange(count))),
            inputs.entries(count + np.arange(count)),
        )
        symbols = dict(inputs.symbols)
        if self._second:
            symbols[density.symbols[self._second]] = inputs.entries(2 * count + np.arange(3))
        varied = {s: ufl.variable(symbols[s]) for s in (density.symbols[key] for key in keys)}
        w = ufl.replace(density.expression, symbols | varied | {density.m: m})
        if density.is_torque:
            G = ufl.dot(v, w)
        else:
            G = inputs.entries(np.array(3 * len(self._vectors))) * w - ufl.dot(ufl.diff(w, m), v)
        slopes = [ufl.diff(G, p) for p in varied.values()]
        flat = [each[i] if i else each for each in slopes for i in np.ndindex(each.ufl_shape)]
        return inputs.compiled(ufl.as_vector(flat))

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        inputs, vectors, count = self._inputs, self._vectors, len(self.sublattices)
        inputs.set_time(t)
        if self._sites is not inputs.sites:
            self._sites = inputs.sites
            self._collect_at(inputs.sites.points)
        states, changes = self.magnet.split(m), self.magnet.split(v)
        for place, number in enumerate(self.sublattices):
            vectors[place] = states[number]
            np.multiply(changes[number], of_force, out=vectors[count + place])
        if self._second:
            vectors[-1] = self._part.second_vectors(states[0])  # type: ignore[attr-defined]
        inputs.row[3 * len(vectors)] = of_energy
        out = np.zeros((len(inputs.sizes), self._starts[-1]))
        values_at_points(
            self._code, inputs.sites.unknowns, inputs.sizes, *inputs.arrays, vectors, out
        )
        self._pass_on(out, t)


class AssembledSlope(DensitySlope):
    """For any density. Each varied parameter becomes a function with a value at each point."""

    def __init__(
        self, magnet: Magnet, number: int, integral: Integral, keys: Sequence[str], totals: Totals
    ) -> None:
        super().__init__(magnet, number, integral, keys, totals)
        mesh, degree = magnet.mesh.dolfinx_mesh, 0 if integral.at_centres else 1
        points = (cell_points if integral.at_centres else corner_points)(magnet.mesh)
        self._collect_at(points)

        def space(shape: tuple[int, ...]) -> Any:
            return dolfinx.fem.functionspace(mesh, ("DG", degree, shape or None))

        self._functions = {
            k: dolfinx.fem.Function(space(p.shape)) for k, p in self._parameters.items()
        }
        self._of_energy = dolfinx.fem.Constant(mesh, 0.0)
        G = ufl.algorithms.expand_derivatives(integral.work(self._functions, self._of_energy))
        test = ufl.TestFunction(tested := space((self._starts[-1],)))
        forms = []
        for start, function in zip(self._starts, self._functions.values(), strict=False):
            numbers = start + np.arange(math.prod(function.ufl_shape)).reshape(function.ufl_shape)
            forms.append(ufl.derivative(G, function, _components(test, numbers)))
        self._form = integral.compiled(sum(forms[1:], forms[0]))
        self._rows, self._is_set = tested.dofmap.list.ravel()[: len(points.regions)], False

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        if self._form is None:
            return
        integral, seconds = self._integral, t * self.magnet.time_unit
        for key, function in self._functions.items():
            if (parameter := self._parameters[key]).varies_in_time or not self._is_set:
                shape = len(self._rows), *parameter.shape
                set_coefficient(function, np.broadcast_to(integral.values[key].at(seconds), shape))
        self._is_set, self._of_energy.value = True, of_energy
        m, v = (m, v) if self._is_joint else (self.own(m), self.own(v))
        integral.set_state(m, t, of_force * v)
        columns = dolfinx.fem.assemble_vector(self._form).array.reshape(-1, self._starts[-1])
        self._pass_on(integral.scale * columns[self._rows], t)


def _components(vector: Any, numbers: Any) -> Any:
    if not numbers.ndim:
        return vector[int(numbers)]
    return ufl.as_tensor([_components(vector, each) for each in numbers])
