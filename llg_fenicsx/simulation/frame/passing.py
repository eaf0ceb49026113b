"""Which materials and terms depend on the place, and so change when the mesh moves."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...magnet.computed import Computed
from ...magnetostatics.current import CurrentDensity, CurrentFlow
from ...model.contribution import Contribution
from ...model.model import Model
from ...model.on_sublattices import parts_of
from ...model.term import Term, title_of
from ...support.errors import InputError
from ...support.functions import Depends, dependence, evaluated
from ...support.parallel import anywhere
from ...support.types import Floats

type Function = Callable[..., Any]


_MOST_ACROSS = 0.05  # of a current; the facets of a round wire deflect a little of it


def _parameters(value: Any) -> Iterator[Any]:
    """Each value among the parameters of a term or a material, region by region."""
    if dataclasses.is_dataclass(value) and not callable(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _parameters(entry) if key != "density" else ()
    elif isinstance(value, tuple):  # such as the materials of `Sublattices`
        for entry in value:
            yield from _parameters(entry)
    else:
        yield value


def _functions_of_place(owner: Any) -> Iterator[Function]:
    """Each f(x) or f(x, t) among them."""
    for value in _parameters(owner):
        if callable(value) and not isinstance(value, Computed):
            with contextlib.suppress(InputError):  # it has other arguments, so it is no parameter
                if Depends.SPACE in dependence("", value):
                    yield value


def _uses_x(part: Contribution) -> bool:
    """Whether a term's density is written with the coordinate x."""
    densities = [each.integral.density for each in parts_of(part).values() if each.integral]
    return any(density.x in density.inputs for density in densities)


def require_currents_along(terms: Iterable[Term], direction: Floats) -> None:
    """A `CurrentFlow` travels with the mesh. That is right if it runs from end to end."""
    for term in terms:
        found = (
            each.flow if isinstance(each, CurrentDensity) else each for each in _parameters(term)
        )
        for flow in dict.fromkeys(each for each in found if isinstance(each, CurrentFlow)):
            if flow.share_across(direction) > _MOST_ACROSS:
                raise InputError(
                    f"MovingFrame needs a CurrentFlow that runs along its direction, and that of "
                    f"{title_of(term)} does not. Its contacts would travel with the mesh. Give J "
                    "itself, as a constant or as f(x)."
                )


class Passing:
    """Tells what must be set up again when the mesh has moved.

    That spares a function that varies only across the track, or a defect that is far away.
    """

    def __init__(self, model: Model) -> None:
        self._mesh = model.magnet.mesh
        self._of_materials = list(_functions_of_place(model.magnet.materials))
        self._of_terms = {term: list(_functions_of_place(term)) for term in model.terms}
        self._using_x = [term for term, part in model.terms.items() if _uses_x(part)]

    @functools.cached_property
    def _points(self) -> Floats:
        mesh = self._mesh
        return np.vstack([mesh.vertices.points, mesh.cell_centres()]).T * mesh.unit

    def _differs(self, function: Function, offsets: list[Floats]) -> bool:
        if Depends.TIME in dependence("", function):  # it may begin to differ at any time
            return True
        try:
            with np.errstate(all="ignore"):
                values = [evaluated("", function, self._points + x[:, None]) for x in offsets]
            differs = not all(np.array_equal(values[0], other) for other in values[1:])
        except Exception:  # it need not be defined outside its region. A set-up names any fault.
            differs = True
        return anywhere(self._mesh.comm, differs)

    def changes(self, old: Floats, new: Floats, cell: Floats) -> tuple[bool, list[Term]]:
        """Whether the materials change, and which terms, between two offsets of the mesh.

        A `cell` further on is tried too, which finds a jump that has crossed none of the points.
        """
        functions = [*self._of_materials, *(f for some in self._of_terms.values() for f in some)]
        distinct = {id(function): function for function in functions}
        changed = {key for key, f in distinct.items() if self._differs(f, [old, new, new + cell])}
        terms = [
            term
            for term, some in self._of_terms.items()
            if term in self._using_x or changed.intersection(map(id, some))
        ]
        return bool(changed.intersection(map(id, self._of_materials))), terms
