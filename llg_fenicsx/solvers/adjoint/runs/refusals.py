"""What the gradient of a run cannot work with."""

from collections.abc import Sequence

import numpy as np

from ....integrators.damped_midpoint import DampedMidpoint
from ....integrators.pc2 import PC2
from ....integrators.stepper import Integrator
from ....magnet.variable import Variable
from ....model.contribution import Contribution, Role
from ....model.model import Model
from ....model.on_sublattices import parts_of
from ....model.term import is_built_in, title_of
from ....support.errors import InputError
from ....support.types import Floats
from ....terms.stray import require_symmetric

_MISMATCH = 1e-5  # relative. The default derivative is a central difference, good to about 1e-9.


def checked_scheme(integrator: Integrator) -> DampedMidpoint | PC2:
    """The integrator, if its steps have a backward sweep."""
    if type(integrator) is DampedMidpoint or (type(integrator) is PC2 and integrator.theta == 0.5):
        return integrator
    raise InputError(
        f"gradient cannot differentiate the steps of {integrator!r}. Give no integrator, or "
        "DampedMidpoint(tol), or PC2(dt) with theta=0.5."
    )


def require_reversible(model: Model, m: Floats, t: float) -> None:
    """Refuse terms whose derivative at m cannot be transposed."""
    require_symmetric(model.terms, "gradient")
    if model.frame:
        raise InputError(
            "gradient does not work with MovingFrame, whose speed follows the texture. Take a "
            "longer track without it."
        )
    for term, part in model.terms.items():
        is_users = not all(is_built_in(type(each)) for each in parts_of(part).values())
        if is_users and part.role is not Role.APPLIED and not _has_transpose(part, m, t):
            raise InputError(
                f"gradient needs the transposed derivative of {title_of(term)}, whose field is not "
                "the gradient of an energy. Give its Contribution a method transposed_derivative, "
                "or check the one that it has."
            )


def _has_transpose(part: Contribution, m: Floats, t: float) -> bool:
    """Whether w · (h′ v) = v · (h′* w) for random changes v and w of a state near m."""
    magnet = part.magnet
    v, w, near = magnet.random_vectors(1), magnet.random_vectors(2), magnet.random_vectors(3)
    near = m + near / 10  # in a state of high symmetry, the derivative of a torque may vanish
    part.derivative(near, t, v, of_v := magnet.zeros())
    part.transposed_derivative(near, t, w, of_w := magnet.zeros())
    # For a wrong transpose, the difference is a sum with random signs over the unknowns.
    scale = np.sqrt(magnet.inner(of_v, of_v) * magnet.inner(w, w) / magnet.unknowns.count)
    return not abs(magnet.inner(w, of_v) - magnet.inner(v, of_w)) > _MISMATCH * scale


def require_smooth_noise(model: Model, variables: Sequence[Variable]) -> None:
    """The noise is proportional to √(α T), which has no derivative at zero."""
    if not model.noise:
        return
    dampings = (each.parameters["alpha"] for each in model.magnet.sublattices)
    for parameter in (model.noise.parameter, *dampings):
        for reading in (piece.source.reading for piece in parameter.pieces if piece.source):
            is_wanted = any(each.variable in variables for each in reading.with_sources())
            if is_wanted and not reading.array.all():
                raise InputError(
                    f"There is no gradient by {parameter.name} where it is zero, since the noise "
                    "grows as its square root. Give it a small positive value."
                )
