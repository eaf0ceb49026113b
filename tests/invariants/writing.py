"""The ways in which one physical problem can be written down."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    """How a body becomes a mesh."""

    frame: str | None = None  # "turned", "mirrored" or "permuted"
    unit: float = 1e-9
    on_one_rank: bool = False
    renumbered: bool = False
    split: str | None = None  # the side of which a part becomes a region of its own
    far_body: bool = False
    copies: int = 1  # of a periodic cell
    shifted: bool = False


@dataclass(frozen=True)
class Writing:
    """
    Attributes:
        geometry: How the body becomes a mesh.
        form: The form in which parameters are given. By default it is the simplest that fits.
        only: The parameter that takes this form. By default a seeded half of them do.
        far_is_frozen: Whether the far body is held by `Frozen`.
        as_densities: Whether built-in energies are given as the user's own.
        cold: Whether there is noise, at a temperature too low to matter.
        delay: In seconds, of the clock and of all functions of time.
        traits: As for a body.
    """

    geometry: Geometry = Geometry()
    form: str | None = None
    only: str | None = None
    far_is_frozen: bool = False
    as_densities: bool = False
    cold: bool = False
    delay: float = 0.0
    traits: tuple[str, ...] = ()


PLAIN = Writing()
FORMS = "dict", "f(x)", "f(t)", "f(x, t)"
VARIABLE_FORMS = "Variable", "Variable.per_cell", "Variable.pulse"
# The noise at an unknown follows from its number and is not turned with the body.
_OTHER_NOISE = ("other noise",)
_MOVED = "other noise", "moved"

REWRITINGS = {
    "turned": Writing(Geometry("turned"), traits=_MOVED),
    "mirrored": Writing(Geometry("mirrored"), traits=_MOVED),
    "axes permuted": Writing(Geometry("permuted"), traits=_MOVED),
    "in metres": Writing(Geometry(unit=1.0)),
    "on one rank": Writing(Geometry(on_one_rank=True)),
    "renumbered": Writing(Geometry(renumbered=True), traits=_OTHER_NOISE),
    **{form: Writing(form=form) for form in FORMS},
    "a split": Writing(Geometry(split="a"), traits=("split",)),
    "b split": Writing(Geometry(split="b"), traits=("split",)),
    "far body": Writing(Geometry(far_body=True), traits=("other noise", "far")),
    "frozen far body": Writing(
        Geometry(far_body=True), far_is_frozen=True, traits=("other noise", "far")
    ),
    "doubled": Writing(Geometry(copies=2), traits=("other noise", "needs a period")),
    "shifted": Writing(Geometry(shifted=True), traits=("other noise", "needs a period")),
    "as densities": Writing(as_densities=True),
    "nearly 0 K": Writing(cold=True, traits=("Thermal",)),
    "later": Writing(delay=7e-12, traits=_OTHER_NOISE),
}
