"""The variables of an optimisation as one array, and the checks of what the user gives for them."""

import bisect
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...magnet.pattern import SHARPNESSES, Pattern
from ...magnet.variable import Derived, Variable
from ...support import checks
from ...support.errors import InputError
from ...support.types import Floats

_MOST_COLUMNS = 3  # a variable with more values than a vector has gets no columns in the history
# Each number of a vector up to this size gets its own scale, which costs a probe in each round.
_MOST_SEPARATE = 9
_WIDE_GAP = 100  # the components of a larger variable are parted where their sizes jump by this

type Group = NDArray[np.intp]  # the places of unknowns that share one scale


def _numbers(given: Any) -> Floats | None:
    """As an array of floats, or None for anything but real numbers."""
    try:
        array = np.asarray(given)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "iuf" else None


class Unknowns:
    """The values of all variables, one after the other.

    Attributes:
        parts: The slice of each variable.
        groups: The unknowns that share a scale. A variable has one group or several.
        start, lower, upper: The present values, and their bounds.
        stages: The places in `SHARPNESSES` that the patterns go through. Without any it is just 0.
        weights: A gradient by a cell's value is in proportion to its volume. The search works on
            the values times these roots of the volumes, so that small cells change as fast.
    """

    def __init__(self, variables: Any, bounds: Any) -> None:
        if isinstance(variables, Variable):
            is_listed = isinstance(bounds, list | tuple) and len(bounds) == 1
            variables, bounds = [variables], bounds if is_listed else [bounds]
        is_list = isinstance(variables, list | tuple) and len(variables) > 0
        if not (is_list and all(isinstance(each, Variable) for each in variables)):
            raise InputError(f"variables must be a list of Variable, but is {variables!r:.80}.")
        if len(set(map(id, variables))) < len(variables):
            raise InputError("variables has the same Variable twice.")
        if any(isinstance(each, Derived) for each in variables):
            raise InputError("variables has one that is computed from others. Give those instead.")
        self.variables = list(variables)
        self._shapes = [np.shape(each.value) for each in variables]
        ends = itertools.accumulate(map(math.prod, self._shapes), initial=0)
        self.parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.start = np.concatenate([np.ravel(each.value) for each in variables]).astype(float)
        bounds = [None] * len(variables) if bounds is None else bounds
        if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != len(variables):
            raise InputError(
                f"bounds must have a pair (lower, upper) or None for each of the {len(variables)} "
                f"variables, as in [(0, 1e6), None], but is {bounds!r:.80}."
            )
        pairs = [self._checked_bounds(index, pair) for index, pair in enumerate(bounds)]
        self.lower, self.upper = map(np.concatenate, zip(*pairs, strict=True))
        self.groups = [group for index in range(len(variables)) for group in self._groups(index)]
        self.weights = np.ones_like(self.start)
        for each, part in zip(variables, self.parts, strict=True):
            if each.columns is not None:
                roots = np.sqrt(each.volumes / each.volumes.mean())
                self.weights[part] = roots.repeat(math.prod(each.shape))
        self._patterns = [each for each in variables if isinstance(each, Pattern)]
        self.stages = range(1)
        if self._patterns:
            softest = min(each.sharpness for each in self._patterns)
            first = min(bisect.bisect_left(SHARPNESSES, softest), len(SHARPNESSES) - 2)
            self.stages = range(first, len(SHARPNESSES))
        self.last_free_stage = max(self.stages[-1] - 1, 0)  # the last where all variables change

    def _groups(self, index: int) -> list[Group]:
        """The components of one variable may have different units, as in Variable([A, K])."""
        variable, part = self.variables[index], self.parts[index]
        places = np.arange(part.start, part.stop).reshape(-1, math.prod(variable.shape))
        if not variable.has_rows and places.size <= _MOST_SEPARATE:
            return list(places.T)
        # The size of a component is that of its start, or else the width of its bounds. One at 0
        # without bounds is taken to be like the largest.
        sizes = abs(self.start[places]).max(axis=0)
        widths = (self.upper - self.lower)[places].max(axis=0)
        sizes = np.where((sizes == 0) & np.isfinite(widths), widths, sizes)
        sizes[sizes == 0] = sizes.max()
        order = np.argsort(sizes, kind="stable")
        gaps = np.flatnonzero(sizes[order[1:]] > _WIDE_GAP * sizes[order[:-1]]) + 1
        return [np.sort(places[:, components].ravel()) for components in np.split(order, gaps)]

    def are_held(self, stage: int) -> NDArray[np.bool_]:
        """Which unknowns cannot change at a stage: those of patterns in black and white."""
        is_held = np.zeros(len(self.start), bool)
        for variable, part in zip(self.variables, self.parts, strict=True):
            is_held[part] = isinstance(variable, Pattern) and stage > self.last_free_stage
        return is_held

    def _checked_bounds(self, index: int, pair: Any) -> tuple[Floats, Floats]:
        pair, shape = (None, None) if pair is None else pair, self._shapes[index]
        is_sequence = isinstance(pair, list | tuple) or np.ndim(pair) > 0
        if not is_sequence or len(pair) != 2:
            raise InputError(
                f"bounds[{index}] must be a pair (lower, upper) or None, but is {pair!r:.80}."
            )
        limits = []
        for given, default in zip(pair, (-math.inf, math.inf), strict=True):
            array = _numbers(default if given is None else given)
            if array is None or np.isnan(array).any() or array.shape not in ((), shape, shape[1:]):
                raise InputError(
                    f"Each of bounds[{index}] must be None, a number or an array of the variable's "
                    f"shape {shape}, without NaN, but one is {given!r:.80}."
                )
            limits.append(np.broadcast_to(array, shape).ravel())
        lower, upper = limits
        if isinstance(self.variables[index], Pattern):
            lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
        if (lower > upper).any():
            raise InputError(f"In bounds[{index}], the lower bound is above the upper one.")
        start = self.start[self.parts[index]]
        for place in np.flatnonzero((start < lower) | (start > upper))[:1]:
            raise InputError(
                f"variables[{index}] starts at {start[place]:g}, outside its bounds "
                f"[{lower[place]:g}, {upper[place]:g}]."
            )
        return lower, upper

    @property
    def problem(self) -> dict[str, Floats]:
        """What a resumed script must give again, by its name in a message."""
        return {
            "number or sizes of variables": np.array([part.stop for part in self.parts], float),
            "patterns": np.array([isinstance(each, Pattern) for each in self.variables], float),
            "start": self.start,
            "lower bounds": self.lower,
            "upper bounds": self.upper,
        }

    def stage_columns(self, stage: int) -> dict[str, float]:
        return {"sharpness": SHARPNESSES[stage]} if self._patterns else {}

    def values(self, x: Floats) -> list[Any]:
        """The value of each variable, in its own shape."""
        pairs = zip(self.parts, self._shapes, strict=True)
        return [x[part].reshape(shape).copy() if shape else x[part].item() for part, shape in pairs]

    def assign(self, x: Floats, stage: int) -> None:
        """Set the variables. One that keeps its value is left alone, with all that rests on it."""
        for variable, value in zip(self.variables, self.values(x), strict=True):
            if not np.array_equal(variable.value, value):
                variable.value = value
        for pattern in self._patterns:
            pattern.sharpness, pattern.is_in_search = SHARPNESSES[stage], True

    def release(self) -> None:
        """The search is over."""
        for pattern in self._patterns:
            pattern.is_in_search = False

    def columns(self, x: Floats) -> dict[str, float]:
        """The entries in a row of the history for the variables that are numbers or vectors."""
        row: dict[str, float] = {}
        for index, (part, shape) in enumerate(zip(self.parts, self._shapes, strict=True)):
            if math.prod(shape) <= _MOST_COLUMNS:
                endings = [f"_{axis}" for axis in "xyz"] if shape else [""]
                pairs = zip(endings, x[part].tolist(), strict=False)
                row |= {f"variable_{index}{ending}": value for ending, value in pairs}
        return row

    def checked_result(self, result: Any) -> tuple[float, Floats]:
        """The value that the user's function has returned, and its derivatives as one array."""
        if not isinstance(result, list | tuple) or len(result) != 2:
            raise InputError(
                "The function must return a pair (value, list of derivatives), as sim.gradient "
                f"does, but returned {result!r:.80}."
            )
        value, derivatives = checks.finite("The function's value", result[0]), result[1]
        alone = _numbers(derivatives) if len(self.variables) == 1 else None
        if alone is not None and alone.shape == self._shapes[0]:  # as from sim.gradient(of, K)
            derivatives = [alone]
        is_sequence = isinstance(derivatives, list | tuple) or np.ndim(derivatives) > 0
        if not is_sequence or len(derivatives) != len(self.variables):
            raise InputError(
                "The function must return a list with one derivative for each of the "
                f"{len(self.variables)} variables, but returned {derivatives!r:.80}."
            )
        arrays = []
        for index, (given, shape) in enumerate(zip(derivatives, self._shapes, strict=True)):
            if (array := _numbers(given)) is None or array.shape != shape:
                found = f"is {given!r:.60}" if array is None else f"has the shape {array.shape}"
                raise InputError(
                    f"The derivative by variables[{index}] must be real numbers of its shape "
                    f"{shape}, but {found}."
                )
            if not np.isfinite(array).all():
                raise InputError(f"The derivative by variables[{index}] has NaN or infinity.")
            arrays.append(array.ravel())
        return value, np.concatenate(arrays)
