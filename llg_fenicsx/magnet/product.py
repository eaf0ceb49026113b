"""A variable times a user's function, such as a pulse times the profile of an antenna."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.functions import Depends, as_array, dependence
from ..support.types import Floats

FUNCTION = "The function that multiplies a Variable"


class Product:
    """What ``v * f`` gives. A parameter that takes it keeps the gradient by v.

    To anything else it is a function of x, of t or of both, for the present value of v.

    Attributes:
        factor: The variable: a number, a vector or a pulse.
        function, takes: The user's function, and which of x and t it takes.
    """

    __array_ufunc__ = None  # so that an array times this calls __rmul__

    def __init__(self, factor: Any, function: Callable[..., Any]) -> None:
        self.factor, self.function, self.takes = factor, function, dependence(FUNCTION, function)
        self.__wrapped__ = self.with_factor(factor.at)  # `inspect` reads the arguments from this

    def with_factor(self, factor_at: Callable[[float], Any]) -> Callable[..., Floats]:
        """A plain f(x), f(t) or f(x, t), for a factor that has these values in time."""

        def product(x: Any, t: float) -> Floats:
            arguments = [x] * (Depends.SPACE in self.takes) + [t] * (Depends.TIME in self.takes)
            return np.multiply.outer(factor_at(t), as_array(FUNCTION, self.function(*arguments)))

        if Depends.SPACE not in self.takes:
            return lambda t: product(None, t)
        if Depends.TIME in self.takes or self.factor.times is not None:
            return product
        return lambda x: product(x, 0.0)

    def __call__(self, *arguments: Any) -> Floats:
        return self.__wrapped__(*arguments)

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if callable(other) else self.factor * other * self.function

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        return self.factor / other * self.function

    def __neg__(self) -> Any:
        return -self.factor * self.function

    def __repr__(self) -> str:
        return f"{self.factor!r} * {self.function!r}"
