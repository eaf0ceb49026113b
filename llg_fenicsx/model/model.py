"""The model: all terms on one magnet. Its effective field is h = A(m) + π(m) + f(t).

This is the paper's splitting. A is the stiff part, which the schemes take implicitly. π has the
other terms that depend on m, with the torques, and f has the applied fields.
"""

import copy
from collections.abc import Mapping
from typing import Any

from ..magnet.magnet import Magnet
from ..support.errors import InputError
from ..support.parallel import anywhere, total
from ..support.types import Bools, Floats
from .constraints import Constraints, Pinned
from .contribution import DEFAULT_RTOL, Contribution, Role
from .exchange import material_parts
from .implicit import ImplicitField
from .term import Term
from .twist import Parts, twist_parts

type Known = Mapping[Contribution, Floats]  # fields of m that need not be computed again


class Model:
    """Gives the field, the energy and their derivative for any m and t. Its terms never change.

    It does not know the simulation's state; `FieldCache` has that. To change the terms, make a new
    model. An `rtol` is the tolerance of the iterative solves within terms.

    Args:
        terms: The contribution of each of the user's terms. Exchange and the coupling of
            sublattices are added to them.

    Attributes:
        parts: All contributions, each with the name under which its energy counts.
        energy_parts: Those of them that have an energy.
        implicit: A.
        long_range, explicit: The two parts of π: the costly stray field, and all the rest.
        applied: The parts of f.
        noise: The thermal noise, or None.
        frame: The `Advection` of a moving frame, or None.
        uses: The variables that the magnet and then each term have read.
        readings: For each `Variable` in a parameter, the value that the model has.
    """

    def __init__(self, magnet: Magnet, terms: Mapping[Term, Contribution]) -> None:
        self.magnet, self.terms, self._scratch = magnet, dict(terms), magnet.zeros()
        named = [(term.name, part) for term, part in terms.items()]
        self._sort([*material_parts(magnet), *named])
        self._sort([*self.parts, *twist_parts(magnet, named, self.constraints.is_free)])
        self.implicit = ImplicitField(magnet, self._having(Role.IMPLICIT))
        self.uses = [magnet.uses, *(part.uses for part in terms.values())]
        self.readings = {v: r for each in self.uses for v, r in each.in_parameters.items()}
        self.has_variables = anywhere(magnet.comm, any(each.readings for each in self.uses))
        if self.frame:
            self.refuse_per_cell("MovingFrame")

    def refuse_per_cell(self, what: str) -> None:
        """For a feature that moves or replaces the cells."""
        if any(variable.columns is not None for variable in self.readings):
            raise InputError(
                f"{what} does not work with a Variable.per_cell, whose values belong to fixed "
                "cells. Give that parameter as f(x)."
            )

    def _having(self, *roles: Role) -> list[Any]:
        return [part for _, part in self.parts if part.role in roles]

    def _sort(self, parts: Parts) -> None:
        self.parts = tuple(parts)
        self.long_range, self.applied = self._having(Role.LONG_RANGE), self._having(Role.APPLIED)
        self.explicit = self._having(Role.LOWER_ORDER, Role.TORQUE, Role.FRAME)
        self.energy_parts = [(name, part) for name, part in parts if part.role.has_energy]
        self.noise = next(iter(self._having(Role.NOISE)), None)
        self.frame: Any = next(iter(self._having(Role.FRAME)), None)
        self.constraints = Constraints(self.magnet, self._having(Role.CONSTRAINT))
        self.driven = [part for _, part in parts if part.varies_in_time]
        self.varies_in_time = bool(self.driven) or self.magnet.damping.varies_in_time

    def with_part(self, name: str, part: Contribution) -> "Model":
        """A model with one more contribution, which is not implicit. It needs no new set-up."""
        other = copy.copy(self)
        other._sort([*self.parts, (name, part)])
        return other

    def with_frozen(self, is_frozen: Bools) -> "Model":
        return self.with_part("frozen", Pinned(self.magnet, ~is_frozen))

    def require_energies(self, what: str) -> None:
        """Refuse torques and noise, for a method that works with the energy alone."""
        for term, part in self.terms.items():
            if part.role in (Role.TORQUE, Role.NOISE):
                raise InputError(
                    f"{what} works with the energy, and {type(term).__name__} has none. Add that "
                    "term afterwards, or use run."
                )

    def add_fields(
        self,
        parts: list[Contribution],
        m: Floats,
        t: float,
        out: Floats,
        rtol: float = DEFAULT_RTOL,
    ) -> None:
        for part in parts:
            part.within(rtol).field(m, t, self._scratch)
            out += self._scratch

    def field(self, m: Floats, t: float, out: Floats, rtol: float = DEFAULT_RTOL) -> None:
        """The whole field, without noise."""
        self.local_field(m, t, out)
        self.add_fields(self.long_range + self.applied, m, t, out, rtol)

    def local_field(self, m: Floats, t: float, out: Floats) -> None:
        """A(m) + π(m), without the stray field."""
        self.implicit.field(m, t, out)
        self.add_fields(self.explicit, m, t, out)

    def lower_order(self, m: Floats, t: float, out: Floats, rtol: float = DEFAULT_RTOL) -> None:
        """π(m)."""
        if parts := self.long_range + self.explicit:
            parts[0].within(rtol).field(m, t, out)
            self.add_fields(parts[1:], m, t, out, rtol)
        else:
            out[:] = 0

    def derivative(
        self, m: Floats, t: float, v: Floats, out: Floats, rtol: float = DEFAULT_RTOL
    ) -> None:
        """The derivative of the whole field at m, applied to v."""
        self.implicit.derivative(m, t, v, out)
        for part in self.long_range + self.explicit:
            part.within(rtol).derivative(m, t, v, self._scratch)
            out += self._scratch

    def add_transposed(
        self, parts: list[Contribution], m: Floats, t: float, w: Floats, out: Floats
    ) -> None:
        """Add the `Contribution.transposed_derivative` of some parts at m, applied to w."""
        for part in parts:
            part.transposed_derivative(m, t, w, self._scratch)
            out += self._scratch

    def transposed_local_derivative(self, m: Floats, t: float, w: Floats, out: Floats) -> None:
        """The same for `local_field`."""
        self.implicit.stencil.apply(w, out)
        self.add_transposed(self.implicit.others + self.explicit, m, t, w, out)

    def field_of(self, part: Contribution, m: Floats, t: float, known: Known) -> Floats:
        """The field of one part, in an array that the next call may overwrite."""
        if part in known:
            return known[part]
        part.field(m, t, self._scratch)
        return self._scratch

    def energy_shares(self, m: Floats, t: float, known: Known) -> dict[str, float]:
        """This rank's share of the energies, by name."""
        shares: dict[str, float] = {}
        for name, part in self.energy_parts:
            energy = part.energy_at(m, t, self.field_of(part, m, t, known))
            shares[name] = shares.get(name, 0.0) + energy
        return shares

    def energies(self, m: Floats, t: float, known: Known | None = None) -> dict[str, float]:
        """The energies by name, with their total."""
        shares = self.energy_shares(m, t, known or {})
        sums = total(self.magnet.comm, list(shares.values())).tolist()
        return {**dict(zip(shares, sums, strict=True)), "total": sum(sums)}
