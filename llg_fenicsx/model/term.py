"""A term as the user states it: an energy or a torque, with its parameters in SI."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..magnet.by_sublattice import BySublattice
from ..magnet.kinds import Kind
from ..magnet.magnet import Magnet
from ..magnet.parameter import Parameter
from ..magnet.stacked import StackedMagnet
from ..magnet.variable import Variable
from ..mesh.regions import region_label
from ..support import checks
from ..support.errors import InputError
from ..support.reprs import short_repr
from .contribution import Contribution
from .on_sublattices import on_sublattices


class Term(abc.ABC):
    """An energy or a torque, as a frozen dataclass of SI parameters with a field called `name`.

    For an energy, `Energy` is much less work. Write a `Term` for a torque, or for a field that has
    no density in UFL. With `Sublattices`, `discretise` is called for each of them as if it were a
    ferromagnet, or only for the one whose number is in a field called `sublattice`.

    Example:
        >>> class Flatten(llg.Contribution):
        ...     def field(self, m, t, out):
        ...         out[:] = -m * (0, 0, 1)
        >>> @dataclass(frozen=True, eq=False)
        ... class ThinFilm(llg.Term):
        ...     name: str = "film"
        ...     def discretise(self, magnet):
        ...         return Flatten(magnet)
        >>> sim = llg.Simulation(mesh, permalloy, [ThinFilm()], m=(0, 0, 1))
        >>> round(sim.energies()["film"] / mesh.volume)  # µ0 Ms² / 2, in J/m³
        402124
    """

    name: str
    kinds: ClassVar[Mapping[str, Kind]] = {}  # the rule for each parameter
    sublattice: Any = None  # the number of the only sublattice on which it acts
    named_sublattices: ClassVar[tuple[str, ...]] = ()  # words that `sublattice` may be instead
    spans_sublattices: ClassVar[bool] = False  # whether `discretise` gets them all at once
    optional: ClassVar[tuple[str, ...]] = ()  # the parameters that may be None

    def __post_init__(self) -> None:
        check_name(self)
        if (number := chosen_sublattice(self)) is not None:
            object.__setattr__(self, "sublattice", number)
        for key, kind, value in self._given():
            if isinstance(value, BySublattice):
                raise InputError(
                    f"by_sublattice is for m, and not for {key}. Give a {type(self).__name__} for "
                    "each sublattice, with sublattice=0, sublattice=1 and so on."
                )
            object.__setattr__(self, key, kind.checked(key, value))

    def __init_subclass__(cls) -> None:
        # A dataclass keeps a repr that its class has already.
        if "__repr__" not in vars(cls):
            cls.__repr__ = short_repr  # type: ignore[method-assign, assignment]

    def _given(self) -> list[tuple[str, Kind, Any]]:
        entries = [(key, kind, getattr(self, key)) for key, kind in self.kinds.items()]
        return [entry for entry in entries if entry[2] is not None or entry[0] not in self.optional]

    @abc.abstractmethod
    def discretise(self, magnet: Magnet) -> Contribution:
        """The term's contribution on this magnet."""

    def on_sublattices(self, magnet: StackedMagnet, parts: dict[int, Contribution]) -> Contribution:
        """Join the contributions that `discretise` has made for the sublattices."""
        return on_sublattices(magnet, parts)

    def bind(self, magnet: Magnet, *strengths: str) -> tuple[dict[str, Parameter], list[int]]:
        """The parameters on this magnet, and the regions where any of the strengths is not zero.

        The strengths are the parameters to which the term is proportional, such as K of an
        anisotropy. A subclass's own density need not vanish with them, so it also gets the regions
        for which a strength is given as zero.
        """
        title = type(self).__name__
        parameters = {
            key: magnet.parameter(f"{key} of {title}", kind, value)
            for key, kind, value in self._given()
        }
        regions = sorted({r for key in strengths for r in parameters[key].nonzero_regions()})
        for key, parameter in parameters.items():
            missing = [region for region in regions if region not in parameter.given]
            if missing and key not in strengths:
                raise InputError(
                    f"{title} has {' or '.join(strengths)} in region "
                    f"{region_label(magnet.mesh, missing[0])}, but no {key} there."
                )
        if self.overrides_density:
            named = {region for key in strengths for region in parameters[key].given}
            needed = [each.given for key, each in parameters.items() if key not in strengths]
            regions = sorted(named.intersection(*needed))
        return parameters, magnet.present_in(regions, title_of(self))

    @property
    def overrides_density(self) -> bool:
        """Whether `density` is the user's, in a subclass of one of the library's terms."""
        return callable(getattr(self, "density", None)) and not is_built_in(
            defining_class(self, "density")
        )


def defining_class(term: Term, attribute: str) -> type:
    """The class from which a term has one of its methods."""
    return next((cls for cls in type(term).__mro__ if attribute in vars(cls)), type(term))


def is_built_in(cls: type) -> bool:
    """Whether a class is the library's own, and not a user's."""
    return cls.__module__.startswith("llg_fenicsx.")


def chosen_sublattice(term: Term) -> int | None:
    """The number of the one sublattice that a term is for, or None.

    A user's term may have a parameter that is called `sublattice` too, and means something else.
    """
    if term.sublattice is None or not is_built_in(defining_class(term, "sublattice")):
        return None
    if isinstance(term.sublattice, str) and term.sublattice in term.named_sublattices:
        return None
    if isinstance(term.sublattice, str) and term.sublattice == "all":
        raise InputError(
            f"{type(term).__name__} takes no 'all'. Leave sublattice out, and it acts on each."
        )
    return checks.whole(f"sublattice of {type(term).__name__}", term.sublattice, 0)


def title_of(term: Term) -> str:
    """How messages name a term, such as ``Zeeman 'bias'``."""
    return f"{type(term).__name__} {term.name!r}"


def check_name(term: Term) -> None:
    name = getattr(term, "name", None)
    if not (isinstance(name, str) and name.isprintable()) or name in ("", "total", "exchange"):
        raise InputError(
            f"name must be a line of text other than 'total' or 'exchange', not {name!r}."
        )


def describe(value: Any) -> Any:
    """Parameters as plain JSON values. A user's function is described elsewhere, by a digest."""
    if isinstance(value, Variable):
        return value.description()
    if dataclasses.is_dataclass(value):
        fields = {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {str(key): describe(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, tuple | list):
        return [describe(entry) for entry in value]
    if callable(value):
        return "function"
    return value if isinstance(value, str | int | float | None) else type(value).__name__
