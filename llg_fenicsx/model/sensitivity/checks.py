"""Refusing a variable by which a model has no gradient, or one that would come out wrong."""

from collections.abc import Iterable
from typing import Any

from ...magnet.readings import Uses, recording
from ...magnet.variable import Variable
from ...support.errors import InputError
from ...support.parallel import Comm, anywhere
from ..contribution import Contribution
from ..model import Model
from ..on_sublattices import parts_of
from ..term import is_built_in, title_of
from .objective import Objective


def checked_variables(model: Model, by: Any, objective: Objective | None = None) -> list[Variable]:
    """The variables that a user names, as a list."""
    variables = [by] if isinstance(by, Variable) or not isinstance(by, Iterable) else list(by)
    if not variables or not all(isinstance(each, Variable) for each in variables):
        raise InputError(f"by must be a Variable or a list of them, but is {by!r:.80}.")
    comm, in_objective = model.magnet.comm, objective.uses if objective else Uses()
    refuse_plain_numbers(comm, variables, _read_as_numbers(model))
    for variable in variables:
        if anywhere(comm, variable in in_objective.as_numbers):
            raise InputError(
                f"There is no gradient by {variable!r}, since `of` turns it into a plain number. "
                "Pass it as in gradient(lambda m, grad_m, x, Ms: Ms * m[0], by, "
                'parameters={"Ms": Ms}).'
            )
        if variable not in model.readings and variable not in in_objective.in_parameters:
            raise InputError(
                f"There is no gradient by {variable!r}, {_why_unused(model, variable)}"
            )
        _require_densities(model, variable)
    return variables


def refuse_plain_numbers(comm: Comm, variables: list[Variable], as_numbers: set[Any]) -> None:
    """Refuse those of the variables that have been read as numbers on any rank."""
    for variable in variables:
        if anywhere(comm, variable in as_numbers):
            raise InputError(
                f"There is no gradient by {variable!r}, since a function or a Term of your own "
                "turns it into a plain number. Give the Variable itself as a parameter of a "
                "material, of a built-in term or of Energy, or multiply the function by it: v * f."
            )


def _why_unused(model: Model, variable: Variable) -> str:
    if any(each.variable in model.readings for each in variable.read().with_sources()):
        return (
            "since it is computed from a Variable that the simulation uses, but is not itself in "
            "a parameter. Take the gradient by that one. For v[0], take the first component of "
            "the gradient by v."
        )
    remedy = "Give that very object as a parameter of a term or a material, in a magnetic region."
    if model.varies_in_time:  # a function may read it only at a later time
        return (
            f"since no parameter holds it. {remedy} If a function of time reads it, multiply the "
            "function by it instead: v * f."
        )
    return f"since the simulation does not use it. {remedy} np.array([v, 0, 0]) loses it."


def _is_users(part: Contribution) -> bool:
    return not all(is_built_in(type(each)) for each in parts_of(part).values())


def _read_as_numbers(model: Model) -> set[Variable]:
    """The set-up has not called the functions of time and users' fields, so that is done here."""
    magnet = model.magnet
    now = magnet.sublattices[0].parameters["Ms"].clock.now / magnet.time_unit
    with recording() as uses:
        for _, part in model.parts:
            if part.varies_in_time or _is_users(part):
                part.prepare()
                part.signals(magnet.random_directions(), now)
        magnet.damping.at(now)
        if model.noise:
            model.noise.T.at(now)
    return uses.as_numbers.union(*(each.as_numbers for each in model.uses))


def _require_densities(model: Model, variable: Variable) -> None:
    """A user's own `Contribution` may depend on the materials in any way."""
    of_materials = variable in model.magnet.uses.in_parameters
    for term, part in model.terms.items():
        if _is_users(part) and (of_materials or variable in part.uses.in_parameters):
            raise InputError(
                f"There is no gradient by {variable!r}, since {title_of(term)} may depend on it, "
                "and has no density that could be differentiated. State that term as an Energy."
            )
