"""What a term is: parameters in SI, which `discretise` turns into a dimensionless contribution."""

import abc
import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..magnet.magnet import Magnet
from ..numerics.arrays import weighted_product
from ..support.errors import InputError
from ..support.types import Floats


class Role(enum.Enum):
    """How the schemes treat a contribution."""

    IMPLICIT = enum.auto()  # it has derivatives, and joins exchange in the predictor's matrix
    LOWER_ORDER = enum.auto()  # the paper's π(m)
    TORQUE = enum.auto()  # treated like π(m), but it has no energy
    APPLIED = enum.auto()  # the paper's f(t)


class Contribution(abc.ABC):
    """A term on one magnet. Arrays have shape (owned vertices, 3)."""

    role = Role.LOWER_ORDER
    varies_in_time = False
    twists: Floats | None = None  # what an implicit contribution adds to the exchange stencil

    def __init__(self, magnet: Magnet) -> None:
        self.magnet = magnet

    def prepare(self) -> None:  # noqa: B027
        """Do any long set-up. It is called only after all input has been checked."""

    @abc.abstractmethod
    def field(self, m: Floats, t: float, out: Floats) -> None:
        """Write the field into `out`. Only an applied field may depend on t."""

    def energy(self, m: Floats, field: Floats) -> float:
        """This rank's share of the energy. The default is right for a field linear in m."""
        return -0.5 * weighted_product(self.magnet.moments, m, field)


class Term(abc.ABC):
    """An energy or a torque. Subclasses are frozen dataclasses with a field called `name`."""

    name: str

    @abc.abstractmethod
    def discretise(self, magnet: Magnet) -> Contribution: ...

    def _check(self, **rules: Callable[[str, Any], Any]) -> None:
        """Check parameters that are constants or dicts by region, and store their plain forms."""
        printable = isinstance(self.name, str) and self.name.isprintable()
        if not printable or self.name in ("", "total", "exchange"):
            raise InputError(
                f"name must be a line of text other than 'total' or 'exchange', not {self.name!r}."
            )
        for key, check in rules.items():
            value = getattr(self, key)
            if isinstance(value, Mapping):
                value = {r: check(f"{key} of region {r!r}", entry) for r, entry in value.items()}
            else:
                value = check(key, value)
            object.__setattr__(self, key, value)

    def _by_region(self, magnet: Magnet, strength: str, *others: str) -> dict[int, tuple[Any, ...]]:
        """The named parameters, in each region where the first is given and is not zero."""
        kind = type(self).__name__
        tables = {
            key: magnet.by_region(f"{key} of {kind}", getattr(self, key))
            for key in (strength, *others)
        }
        regions = [region for region, value in tables[strength].items() if np.any(value)]
        for key in others:
            if missing := [region for region in regions if region not in tables[key]]:
                raise InputError(
                    f"{kind} has {strength} in region {missing[0]}, but no {key} there."
                )
        return {region: tuple(table[region] for table in tables.values()) for region in regions}


def describe(value: Any) -> Any:
    """Parameters as plain JSON values. A user's function is described elsewhere, by a digest."""
    if dataclasses.is_dataclass(value):
        fields = {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {str(key): describe(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [describe(entry) for entry in value]
    return "function" if callable(value) else value
