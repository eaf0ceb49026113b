"""Digests of the users' functions of t alone, which are cheap enough to call at many times."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...integrators.control.pulses import SPACING
from ...magnet.materials import Material
from ...model.model import Model
from ...numerics.random import random_rows
from ...support.errors import InputError
from ...support.functions import Depends, as_array, dependence
from ...support.types import Floats
from .digests import with_floor

_MOST_TIMES = 4096
_FINEST = SPACING / 8  # in units of 1/(γ Ms), so that a short stage costs few calls
_WINDOWS = 32  # each has its own averages, so that a short pulse is not lost in a long run


def _functions_of_time(value: Any, name: str) -> Iterator[tuple[str, Callable[[float], Any]]]:
    """Each f(t) among the parameters of a term or a material, with a name for messages."""
    if dataclasses.is_dataclass(value) and not callable(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _functions_of_time(entry, f"{key} of {name}")
    elif isinstance(value, tuple) and all(isinstance(entry, Material) for entry in value):
        for number, entry in enumerate(value):
            yield from _functions_of_time(entry, f"sublattice {number} among the {name}")
    elif callable(value):
        with contextlib.suppress(InputError):  # a density has other arguments
            if dependence(name, value) == Depends.TIME:
                yield name, value


class Waveforms:
    """Samples the functions of one stage.

    The spacing of the times is a power of two in seconds. So the times of a longer interval include
    those of a shorter one, or every second of them, and a checkpoint needs few new calls.
    """

    def __init__(self, model: Model) -> None:
        self._magnet = model.magnet
        owners = {f"term {number}": term for number, term in enumerate(model.terms, start=1)}
        self._functions: dict[str, Callable[[float], Any]] = {}
        for owner, value in (owners | {"the material": model.magnet.materials}).items():
            for name, function in _functions_of_time(value, owner):
                self._functions[f"function for {name}_digest"] = function
        self._known: dict[int, dict[float, Floats]] = {}  # the last samples of each function

    def digests(self, start: float, duration: float) -> dict[str, list[float]]:
        """For an interval in seconds."""
        finest = max(duration / _MOST_TIMES, _FINEST * self._magnet.time_unit)
        spacing = 2.0 ** math.ceil(math.log2(finest))
        times = (start + spacing * np.arange(1, math.ceil(duration / spacing))).tolist()
        functions = {id(function): function for function in self._functions.values()}
        found = {}
        for key, function in functions.items() if times else ():  # many regions may share one
            known = self._known.get(key, {})
            # A function that the run never calls, as for a region that is not magnetic, may fail.
            with contextlib.suppress(Exception):
                values = [known[t] if t in known else _value(function, t) for t in times]
                self._known[key] = dict(zip(times, values, strict=True))
                found[key] = _digest(np.array(values))
        digests = {name: found[id(f)] for name, f in self._functions.items() if id(f) in found}
        return self._magnet.comm.bcast(digests)


def _value(function: Callable[[float], Any], t: float) -> Floats:
    return as_array("A function of time", function(t)).flatten()


def _digest(values: Floats) -> list[float]:
    """In each window, a plain and a randomly weighted mean of the change from the first time."""
    change = values - values[0]
    weighted = change * random_rows(np.arange(len(values)), 1)
    windows = np.array_split(np.hstack([change, weighted]), min(_WINDOWS, len(values)))
    return with_floor(np.array([window.mean(axis=0) for window in windows]), values)
