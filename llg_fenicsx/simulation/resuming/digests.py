"""A few numbers that stand for a field, so that a resumed script can be checked against its run.

A user's function cannot be stored, but what it does to a fixed state can.
"""

from typing import Any

import numpy as np

from ...magnet.magnet import Magnet
from ...model.contribution import Contribution, Role
from ...model.coupling import GradientCoupling, LocalCoupling
from ...model.model import Model
from ...model.noise import Noise
from ...model.term import describe
from ...numerics.random import random_rows
from ...support.types import Floats
from ...terms.stray import Stray

_TIMES = 8
# A digest may differ by a share of its largest number. That of a change in time includes this share
# of the whole value, so that the round-off of a steady value does not count as a change.
_FLOOR = 1e-2


def digest(magnet: Magnet, values: Floats) -> list[float]:
    """A few averages that tell one vector field from another, on any number of ranks."""
    unknowns = magnet.unknowns
    noise = random_rows(unknowns.ids[: unknowns.owned], 1)
    # Sublattices get the factors 1, −1/2 and 1/4, so that opposite vectors do not cancel.
    signed = ((-0.5) ** np.arange(len(magnet.sublattices))).repeat(magnet.mesh.unknowns.owned)
    return magnet.mean(np.hstack([signed[:, None] * values, noise * values, values**2])).tolist()


def linear_digest(magnet: Magnet, values: Floats) -> list[float]:
    """A digest whose numbers all grow in proportion to the values."""
    return _linear(digest(magnet, values))


def _linear(plain: list[float]) -> list[float]:
    numbers = np.nan_to_num(plain, posinf=0, neginf=0)
    return [*numbers[:6].tolist(), *np.sqrt(numbers[6:]).tolist()]


def with_floor(change: Floats, whole: Floats) -> list[float]:
    """The digest of a change in time, which a strong steady part of the whole does not hide."""
    numbers = np.append(change, _FLOOR * abs(whole).max())
    return np.nan_to_num(numbers, posinf=0, neginf=0).tolist()


def _change_digest(digests: list[list[float]]) -> list[float]:
    """From a digest for each time. Only its first six numbers are linear in the field."""
    linear = np.array(digests)[:, :6]
    return with_floor(linear[1:] - linear[0], np.array(digests))


def describe_physics(model: Model) -> dict[str, Any]:
    terms = describe(list(model.terms))
    for entry, part in zip(terms, model.terms.values(), strict=True):
        if isinstance(part, Stray) and "method" in entry:
            entry["method"] = part.method  # in place of "auto"
    return {"materials": describe(model.magnet.materials), "terms": terms}


def adopt_methods(model: Model, stored: dict[str, Any]) -> bool:
    """Let `StrayField()` carry on with a stored stage's method. Return whether any has changed."""
    pairs = zip(model.terms.values(), stored.get("terms", ()), strict=False)
    changes = [part.prefer(entry.get("method")) for part, entry in pairs if isinstance(part, Stray)]
    return any(changes)


def _has_function(description: Any) -> bool:
    if isinstance(description, dict):
        return any(map(_has_function, description.values()))
    return description in ("function", "CurrentFlow")


def _couplings(model: Model) -> list[Contribution]:
    return [part for _, part in model.parts if isinstance(part, LocalCoupling | GradientCoupling)]


def function_digests(model: Model, start: float, end: float) -> dict[str, Any]:
    """Digests of all that users' functions define, between two times in seconds."""
    magnet, terms = model.magnet, model.terms
    times = (np.linspace(start, end, _TIMES) / magnet.time_unit).tolist()
    m, values = magnet.random_directions(), magnet.zeros()
    applied: list[float] = []
    others: dict[str, list[float]] = {}
    for number, (term, part) in enumerate(terms.items(), start=1):
        if isinstance(part, Noise):
            numbers = [linear_digest(magnet, part.T.at(t)[:, None] * m) for t in times]
            others["temperature_digest"] = np.ravel(numbers).tolist()
        elif part.varies_in_time or _has_function(describe(term)):
            plain = []
            for t in times if part.varies_in_time else times[:1]:
                part.field(m, t, values)
                plain.append(digest(magnet, values))
            numbers = [_linear(each) for each in plain]
            if part.role is Role.APPLIED and part.varies_in_time:
                applied += np.ravel(plain).tolist()
            else:
                name = f"field of term {number}, {term.name!r},_digest"
                others[name] = np.ravel(numbers).tolist()
        else:
            continue
        if len(numbers) > 1:
            name = f"change in time of term {number}, {term.name!r},_digest"
            others[name] = _change_digest(numbers)
    if any(_has_function(describe(each.materials)) for each in (magnet, *magnet.sublattices)):
        for number, part in enumerate(_couplings(model), start=1):
            numbers = []
            for t in times if part.varies_in_time else times[:1]:
                part.field(m, t, values)
                numbers += [linear_digest(magnet, values)]
            others[f"field of J, A12 or d ({number})_digest"] = np.ravel(numbers).tolist()
        magnet.exchange.apply(m, values)
        others["exchange field_digest"] = linear_digest(magnet, values)
        scales = [magnet.field_unit * magnet.total_moment, magnet.time_unit, *magnet.mean(m * m)]
        others["Ms or gamma_digest"] = [*np.log(scales), *digest(magnet, magnet.gamma[:, None] * m)]
        others["damping_digest"] = [
            number
            for t in times
            for number in linear_digest(magnet, magnet.damping.at(t)[:, None] * m)
        ]
    return {"applied_field_digest": applied, **others}
