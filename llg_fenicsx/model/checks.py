"""Discretising a term, and refusing one that the schemes would ignore or misread."""

import contextlib
import inspect

import numpy as np

from ..magnet.magnet import Magnet
from ..magnet.readings import recording
from ..magnet.stacked import NoSuchSublattice, StackedMagnet
from ..support import checks
from ..support.errors import ConvergenceError, InputError
from ..support.parallel import anywhere, together
from ..support.types import Floats
from .advection import Advection
from .constraints import Pinned
from .contribution import Contribution, LongRange, Role
from .noise import Noise
from .on_sublattices import parts_of
from .term import Term, check_name, chosen_sublattice, defining_class, is_built_in, title_of

_UNWRITTEN = 1.25e-200  # a value that no field has by chance
_SHIFT = 0.2, -0.3, 0.4  # any vector that changes each component of m

# The schemes need more than a field from these roles, so each belongs to one built-in class.
_RESERVED = {
    Role.NOISE: (
        Noise,
        "is reserved for Thermal. For a random field of your own, use Role.APPLIED with "
        "varies_in_time = True",
    ),
    Role.FRAME: (Advection, "is reserved for MovingFrame. Use Role.TORQUE"),
    Role.LONG_RANGE: (LongRange, "is reserved for StrayField. Use Role.LOWER_ORDER"),
    Role.CONSTRAINT: (
        Pinned,
        "is reserved for Frozen. Use Frozen to hold a region, or Role.TORQUE for a field that has "
        "no energy",
    ),
}


def discretised(term: Term, magnet: Magnet) -> Contribution:
    """The term's contribution on a magnet, once it has passed the checks that need no state."""
    with recording() as uses:
        part = _on_its_sublattices(term, magnet)
    part.uses = uses
    return part


def _on_its_sublattices(term: Term, magnet: Magnet) -> Contribution:
    check_name(term)
    is_stacked = isinstance(magnet, StackedMagnet)
    number = term.sublattice if is_stacked else chosen_sublattice(term)
    sees_all = isinstance(number, str) and number in term.named_sublattices
    if number is not None and not sees_all:
        number = magnet.checked_sublattice(f"sublattice of {title_of(term)}", number)
    if not isinstance(magnet, StackedMagnet) or term.spans_sublattices or sees_all:
        return _checked(term, magnet)
    parts = {}
    for each in range(len(magnet.sublattices)) if number is None else [number]:
        with contextlib.suppress(*[NoSuchSublattice] * (number is None)):
            parts[each] = _checked(term, magnet.sublattices[each])
    if any(part.role in _RESERVED for part in parts.values()):
        raise InputError(
            f"{title_of(term)} has {parts[min(parts)].role}, which concerns all sublattices at "
            "once. Give its class the attribute spans_sublattices = True."
        )
    return term.on_sublattices(magnet, parts)


def _checked(term: Term, magnet: Magnet) -> Contribution:
    part = term.discretise(magnet)
    if not isinstance(part, Contribution):
        raise InputError(f"{title_of(term)} must discretise to a Contribution, not {part!r:.80}.")
    _require_density_is_used(term, part)
    _require_usable_role(title_of(term), part)
    return part


def _require_density_is_used(term: Term, part: Contribution) -> None:
    """Refuse a subclass whose own `density` was not used by the `discretise` that it inherits."""
    parent = defining_class(term, "discretise")
    if not (term.overrides_density and is_built_in(parent)):
        return
    used = part.integral and inspect.unwrap(part.integral.density.function)
    if used != inspect.unwrap(term.density):  # type: ignore[attr-defined]
        raise InputError(
            f"{type(term).__name__} defines a density of its own, but {parent.__name__} does not "
            "compute its field from a density, so that would be ignored. Use Energy or "
            "SurfaceEnergy, or write a Term with its own discretise."
        )


def _require_usable_role(title: str, part: Contribution) -> None:
    if not isinstance(part.role, Role):
        raise InputError(
            f"{title} has the role {part.role!r:.80}, but needs one such as llg.Role.LOWER_ORDER."
        )
    if part.role in _RESERVED:
        owner, remedy = _RESERVED[part.role]
        if not isinstance(part, owner):
            raise InputError(f"{title} has {part.role}, which {remedy}.")


def _require_independent_of_m(
    title: str, part: Contribution, m: Floats, t: float, field: Floats
) -> None:
    """An applied field is not computed again when m changes. `field` is that of m."""
    if all(is_built_in(type(each)) for each in parts_of(part).values()):
        return
    again, of_another = np.zeros_like(field), np.zeros_like(field)
    part.field(m, t, again)
    part.field(m / 2 + _SHIFT, t, of_another)
    is_random = anywhere(part.magnet.comm, not np.array_equal(field, again, equal_nan=True))
    differs = not np.allclose(field, of_another, rtol=1e-6, atol=0, equal_nan=True)
    if not is_random and anywhere(part.magnet.comm, differs):
        raise InputError(
            f"{title} has Role.APPLIED, but its field depends on m. Use Role.LOWER_ORDER, or "
            "Role.TORQUE if it has no energy."
        )


def require_finite(term: Term, part: Contribution, m: Floats, t: float) -> None:
    """Refuse a term whose field or energy is NaN or infinite for the state m."""
    if any(type(each).prepare is not Contribution.prepare for each in parts_of(part).values()):
        return  # it is not ready before its set-up
    magnet, field = part.magnet, np.full_like(m, _UNWRITTEN)
    try:
        part.field(m, t, field)
    except ConvergenceError as error:
        raise InputError(str(error)) from error
    if anywhere(magnet.comm, (field == _UNWRITTEN).any()):
        raise InputError(
            f"{title_of(term)} leaves a part of its field unwritten. Its method field must set all "
            "of out, as in out[:] = ..."
        )
    energy = part.energy_at(m, t, field) if part.role.has_energy else 0.0
    if part.role is Role.APPLIED:
        _require_independent_of_m(title_of(term), part, m, t, field)
    with together(magnet.comm):
        broken = ~np.isfinite(field).all(axis=1)
        if broken.any() or not np.isfinite(energy):
            first = np.argmax(broken)
            x, direction = checks.place(magnet.positions()[:, first]), checks.place(m[first])
            where = f": its field is NaN or infinite at x = {x} m, where m = {direction}"
            raise InputError(
                f"{title_of(term)} is not finite in the present state{where * bool(broken.any())}. "
                "Look for a root, a logarithm or a division that meets zero."
            )
