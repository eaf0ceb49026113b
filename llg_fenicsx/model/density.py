"""A density in UFL: calling the function that states it, and reading what it depends on."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_pre_traversal

from ..magnet.parameter import Parameter
from ..mesh.mesh import Mesh
from ..support.errors import InputError

_TUPLES = ' With sublattice="all", and only then, m and grad_m are tuples over the sublattices.'
_LINEAR = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Variable,
    classes.Grad,
)
_RATIONAL = (*_LINEAR, classes.Product, classes.Division, classes.Power, classes.Terminal)


def expanded(expression: Any) -> Any:
    """The expression in sums and products of components, with all derivatives carried out."""
    return apply_derivatives(remove_complex_nodes(apply_algebra_lowering(expression)))


def rewritten(expression: Any, rule: Callable[[Any], Any]) -> Any:
    """Apply a rule to each part of an expression, from the leaves up."""

    @functools.cache
    def visit(node: Any) -> Any:
        if operands := [visit(operand) for operand in node.ufl_operands]:
            node = node._ufl_expr_reconstruct_(*operands)  # the one way that UFL offers
        return rule(node)

    return visit(expression)


def whole_exponent(node: Any) -> int | None:
    """The exponent of a power, if that is a fixed whole number and not negative."""
    if isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.RealValue):
        exponent = float(node.ufl_operands[1])
        return int(exponent) if exponent >= 0 and exponent.is_integer() else None
    return None


def degrees_in(expression: Any, variable: Any) -> set[float]:
    """The degrees of the parts of a polynomial in the variable: {0, 2} for 1 − m².

    Any other function of the variable has the degree infinity.
    """

    @functools.cache
    def degrees(node: Any) -> set[float]:
        if node.ufl_shape == variable.ufl_shape and node == variable:
            return {1}
        if isinstance(node, classes.Zero):
            return set()
        parts = [degrees(part) for part in node.ufl_operands if _is_value(part)]
        if not any(map(any, parts)):
            return {0}
        if (exponent := whole_exponent(node)) is not None:
            return {exponent * degree for degree in parts[0]}
        if isinstance(node, classes.Product):
            return {first + second for first in parts[0] for second in parts[1]}
        if isinstance(node, classes.Division) and not any(parts[1]):
            return parts[0]
        if isinstance(node, classes.Conditional) and not any(parts[0]):
            return parts[1] | parts[2]
        return set().union(*parts) if isinstance(node, _LINEAR) else {math.inf}

    return degrees(expression) or {0}


def _is_value(node: Any) -> bool:
    return not isinstance(node, classes.MultiIndex | classes.Label)


class Density:
    """An expression in SI, in symbols that stand for m, x, the normal and the parameters.

    Args:
        title: The term, for messages.
        function: Takes m, then its gradient or on a `surface` the normal, then x, and the
            parameters by their names.
        mesh: The magnet.
        parameters: By name.
        surface: Whether it is a density per area.
        shape: () for an energy. For a torque it is (3,), and the expression is µ0 Ms times the
            field that would exert that torque.
        sublattices: If given, the function takes m and its gradient as tuples with so many entries.
            The symbol `m` then has three components for each.

    Attributes:
        has_own_inputs: Whether it uses the user's own DOLFINx functions, which may change any time.
        is_local: Whether it has neither such inputs nor derivatives.
        is_fixed: Whether it never changes, for a given m.
        degrees: The degrees of its parts in m, as from `degrees_in`.
        is_rational: Whether it has only sums, products and powers of m, ∇m and the parameters.
        is_stiff: Whether its field has second derivatives of m.
    """

    def __init__(
        self,
        title: str,
        function: Callable[..., Any],
        mesh: Mesh,
        parameters: Mapping[str, Parameter],
        *,
        surface: bool = False,
        shape: tuple[int, ...] = (),
        sublattices: int = 0,
    ) -> None:
        self.title, self.function, self._mesh = title, function, mesh
        self.parameters, self.domain = dict(parameters), mesh.dolfinx_mesh.ufl_domain()
        self.m = self.symbol((3 * (sublattices or 1),))
        self.symbols = {key: self.symbol(value.shape) for key, value in parameters.items()}
        self.x, self.normal = ufl.SpatialCoordinate(self.domain), ufl.FacetNormal(self.domain)
        first, second = self.m, ufl.grad(self.m)
        if sublattices:
            rows = np.arange(3 * sublattices).reshape(-1, 3).tolist()
            first = tuple(ufl.as_vector([self.m[i] for i in each]) for each in rows)
            second = tuple(ufl.as_tensor([second[i, :] for i in each]) for each in rows)
        try:
            given = function(first, self.normal if surface else second, self.x, **self.symbols)
        except Exception as error:
            arguments = ", ".join(["m", "n" if surface else "grad_m", "x", *parameters])
            raise InputError(
                f"The density of {title} failed when called as density({arguments}): "
                f"{type(error).__name__}: {error!s:.200}. Its arguments are UFL expressions, so "
                "use ufl.sqrt, ufl.conditional and ufl.as_vector in place of NumPy, if and tuples."
                + _TUPLES
                * bool(sublattices or isinstance(error, ValueError | IndexError))
            ) from error
        self.expression = _checked(title, given, shape)

        nodes = list(unique_pre_traversal(self.expression))
        own = {self.m, self.x, *self.symbols.values(), *([self.normal] if surface else [])}
        inputs = classes.FormArgument | classes.Constant | classes.GeometricQuantity
        self.inputs = {node for node in nodes if isinstance(node, inputs)}
        foreign = self.inputs - own
        if any(self._is_misplaced(node, surface) for node in foreign):
            raise InputError(
                f"The density of {title} uses a test function, a normal, or a function on another "
                "mesh than sim.mesh. Give what it needs as keyword parameters."
            )
        self.varies_in_time = any(value.varies_in_time for value in parameters.values())
        self.is_local = not foreign and not any(isinstance(node, classes.Grad) for node in nodes)
        self.is_fixed = not foreign and not self.varies_in_time
        self.degrees = degrees_in(self.expression, self.m)
        self.is_stiff = max(degrees_in(self.expression, ufl.grad(self.m))) >= 2
        self.has_own_inputs, self.is_torque = bool(foreign), bool(shape)
        self.is_rational = self.inputs <= own - {self.x} and all(
            isinstance(node, _RATIONAL) for node in nodes
        )

    @property
    def is_quadratic(self) -> bool:
        """Whether it is an energy of at most second degree in m, so that its field is a matrix."""
        return max(self.degrees) <= 2 and not (self.is_torque or self.has_own_inputs)

    def is_proportional_to(self, parameter: str) -> bool:
        return degrees_in(self.expression, self.symbols[parameter]) == {1}

    @functools.cached_property
    def uses_z_derivative(self) -> bool:
        """Whether it may depend on ∂z m. Interfacial DMI with its axis along z does not."""
        return self.may_change_with_z_derivative(0)

    def may_change_with_z_derivative(self, factor: int) -> bool:
        """Whether it may change when ∂z m is multiplied by this factor.

        UFL does not notice that parts of an expression cancel. So the density is evaluated with and
        without the factor, for random whole numbers, which cancel without round-off.
        """
        if self.is_local or not self.is_rational:
            return not self.is_local
        draw = functools.partial(np.random.default_rng(0).integers, 1, 1000)
        mapping: dict[Any, Any] = {}
        for key, parameter in self.parameters.items():
            value = draw(parameter.shape) * 1.0
            if parameter.shape == (3,):
                value *= [parameter.may_have_components(axis) for axis in range(3)]
            mapping[self.symbols[key]] = value
        (count,) = self.m.ufl_shape
        m, slopes, results = draw(count) * 1.0, draw((3, count)) * 1.0, []
        mapping[self.m] = lambda x, axes=(): slopes[axes[0]] if axes else m
        for each in (1, factor):
            slopes[2] *= each
            components = np.ndindex(self.expression.ufl_shape)
            with np.errstate(all="ignore"):
                results.append([self.expression((0, 0, 0), mapping, c) for c in components])
        return results[0] != results[1]

    def _is_misplaced(self, node: Any, surface: bool) -> bool:
        on_facets = isinstance(node, classes.GeometricFacetQuantity) and not surface
        elsewhere = ufl.domain.extract_unique_domain(node) != self.domain
        return isinstance(node, classes.Argument) or on_facets or elsewhere

    def symbol(self, shape: tuple[int, ...], degree: int = 1) -> Any:
        make = functools.partial(ufl.FunctionSpace, self.domain, _element(shape, degree))
        return ufl.Coefficient(self._mesh.operator((Density, shape, degree), make))


@functools.cache
def _element(shape: tuple[int, ...], degree: int) -> Any:
    return basix.ufl.element("DG", "tetrahedron", degree, shape=shape or None)


def _checked(title: str, given: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(given, ufl.Form):
        raise InputError(f"The density of {title} must be a scalar, not an integral: drop the dx.")
    try:
        expression = ufl.as_ufl(given)
    except ValueError:
        raise InputError(
            f"The density of {title} must be a scalar in UFL, but is a {type(given).__name__}."
        ) from None
    if isinstance(expression, classes.Condition):
        raise InputError(
            f"The density of {title} must be a scalar, but is a comparison. Use ufl.conditional."
        )
    if expression.ufl_shape != shape or expression.ufl_free_indices:
        found = f"shape {expression.ufl_shape}" if expression.ufl_shape else "free indices"
        raise InputError(f"The density of {title} must be a scalar, but has {found}.")
    for node in unique_pre_traversal(expression):
        takes_condition = isinstance(node, classes.Condition | classes.Conditional)
        if not takes_condition and any(isinstance(o, classes.Condition) for o in node.ufl_operands):
            raise InputError(
                f"The density of {title} uses a comparison as a number. Write "
                "ufl.conditional(x[0] > 0, m[0], 0) in place of m[0] * (x[0] > 0)."
            )
        if isinstance(node, classes.ComplexValue):
            raise InputError(f"The density of {title} must be real, but contains {node}.")
        if isinstance(node, classes.RealValue) and not math.isfinite(float(node)):
            raise InputError(f"The density of {title} is not finite: it contains {node}.")
    return expanded(expression)
